"""Composes the components that act at the same ages, and checks what each returns."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from sojourn.components.contracts.kinds import (
    Component,
    Cost,
    Mortality,
    MortalityModifier,
    Scoped,
    TransitionModifier,
    Transitions,
)
from sojourn.components.running.array_checks import (
    by_move,
    by_state,
    checked,
    checked_dynamics,
    checked_hazard,
    without_staying,
)
from sojourn.components.running.context import Context
from sojourn.components.values.arrays import DEAD, Array, Move
from sojourn.components.values.flows import (
    Amounts,
    Change,
    Conversion,
    Dynamics,
    Hazards,
    Probabilities,
)
from sojourn.errors import InputError, RunError, SojournError, located

C = TypeVar("C", bound=Component, covariant=True)
K = TypeVar("K", bound=Component)


@dataclass(frozen=True)
class Section(Generic[C]):
    """A component with its place in the model file and the package that it came from."""

    key: str
    component: C
    package: str = ""
    version: str = ""

    def __str__(self) -> str:
        outside = "" if self.package in ("", "sojourn") else f" from {self.package}"
        return f"{self.key} ({self.component.name}{outside})"

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Name this section in any error, and turn a plugin's crash into a message."""
        with located(str(self)):
            try:
                yield
            except (SojournError, MemoryError):
                raise
            except Exception as error:
                raise RunError(
                    f"the component failed with {type(error).__name__}: {error}; "
                    f"run with --debug, and report it to the authors of {self.package}"
                ) from error


@dataclass(frozen=True)
class Stage:
    """A span of ages over which the same components act. Give it contexts within those ages."""

    ages: tuple[float, float]
    sections: tuple[Section[Scoped], ...]

    def of(self, kind: type[K]) -> list[Section[K]]:
        return [s for s in self.sections if isinstance(s.component, kind)]  # type: ignore[misc]

    @property
    def conversion(self) -> Conversion | None:
        """The conversion that a transitions section sets for these ages."""
        chosen = [s for s in self.of(Transitions) if s.component.conversion]  # type: ignore[type-abstract]
        if len({section.component.conversion for section in chosen}) > 1:
            raise InputError(
                f"{' and '.join(map(str, chosen))} set different conversions; keep one"
            )
        return chosen[0].component.conversion if chosen else None

    def deaths(self, context: Context) -> dict[str, Array]:
        """The mortality sections' hazard in each state that they cover."""
        hazards: dict[str, Array] = {}
        owners: dict[str, Section[Scoped]] = {}
        for section in self.sections:
            if isinstance(source := section.component, Mortality):
                with section.blamed():
                    own = _scoped(context, source)
                    given = source.hazard(own)
                    if isinstance(given, Mapping):
                        hazard = own.states.spread(
                            {s: checked_hazard(own, (s, DEAD), h) for s, h in given.items()}
                        )
                    else:
                        shared = checked_hazard(own, ("", DEAD), given)
                        hazard = dict.fromkeys(own.states.covered, shared)
                    for state in hazard:
                        if owners.setdefault(state, section) is not section:
                            raise InputError(
                                f"{owners[state]} also gives the death hazard of {state}; to "
                                "replace it use its name, or give each its own ages or states"
                            )
                    hazards |= hazard
        for section in self.sections:
            if isinstance(modifier := section.component, MortalityModifier):
                with section.blamed():
                    if not hazards:
                        raise InputError(
                            f"there is no death hazard to modify at age {context.age.min():g}; "
                            "add a mortality source, or limit this section with `ages`"
                        )
                    own = _scoped(context, modifier)
                    covered = {s: hazards[s] for s in own.states.covered if s in hazards}
                    for state, value in modifier.modify(own, covered).items():
                        if state not in covered:
                            raise InputError(f"{state} has no death hazard to modify; give it one")
                        if value is not covered[state]:
                            hazards[state] = checked_hazard(own, (state, DEAD), value)
        return hazards

    def dynamics(self, context: Context) -> Dynamics:
        """Every transition source and mortality together, after the modifiers."""
        dynamics = self._sources(context)
        hazards = dict(dynamics.hazards)
        for state, hazard in self.deaths(context).items():
            move = state, DEAD
            hazards[move] = hazards[move] + hazard if move in hazards else hazard
        dynamics = replace(dynamics, hazards=hazards)
        for section in self.sections:
            if isinstance(modifier := section.component, TransitionModifier):
                with section.blamed():
                    modified = modifier.modify(_scoped(context, modifier), dynamics)
                    dynamics = checked_dynamics(context, modified)
        return dynamics

    def _sources(self, context: Context) -> Dynamics:
        hazards: dict[Move, Array] = {}
        change: Change | None = None
        layers: list[Probabilities] = []
        earlier: list[tuple[Section[Scoped], Hazards | Probabilities]] = []
        for section in self.sections:
            if not isinstance(source := section.component, Transitions):
                continue
            with section.blamed():
                own = _scoped(context, source)
                given = source.transitions(own)
                if isinstance(given, Change):
                    change = _added(context, change, given)
                    continue
                if not isinstance(given, Hazards | Probabilities):
                    raise RunError("transitions() must return Hazards, Probabilities or Change")
                given = replace(given, moves=by_move(own, given.moves, single=True))
                if isinstance(given, Probabilities):
                    given = without_staying(context, given)
                for other, theirs in earlier:
                    _refuse_clash(context, given, other, theirs)
                earlier.append((section, given))
                if isinstance(given, Hazards):
                    hazards |= {m: checked_hazard(own, m, h) for m, h in given.moves.items()}
                    continue
                for index, layer in enumerate(layers):
                    if _compete(context, layer, given):
                        merged = replace(layer, moves={**layer.moves, **given.moves})
                        layers[index] = without_staying(context, merged)
                        break
                else:
                    layers.append(given)
        return Dynamics(hazards=hazards, probabilities=tuple(layers), change=change)

    def amounts(self, context: Context) -> list[tuple[Section[Cost], Amounts]]:
        """What each cost section pays, by live state and move."""
        paid = []
        for section in self.of(Cost):  # type: ignore[type-abstract]
            with section.blamed():
                own = _scoped(context, section.component)
                given = section.component.amounts(own)
                if not isinstance(given, Amounts):
                    raise RunError("amounts() must return Amounts")
                if staying := [origin for origin, to in given.per_move if origin == to]:
                    raise InputError(f"staying in {staying[0]} is no move; pay for it per state")
                spread = Amounts(
                    by_state(own, given.per_year),
                    by_move(own, given.per_move, single=False),
                    by_state(own, given.once),
                )
                paid.append((section, spread))
        return paid


def _scoped(context: Context, component: Scoped) -> Context:
    if not component.states:
        return context
    return replace(context, states=context.states.as_named(component.states))


def _added(context: Context, earlier: Change | None, given: Change) -> Change:
    if context.states.trait is None:
        raise InputError("it changes a continuous trait, and the [states] section has none")
    mean, sd = checked(context, "the mean change", given.mean), checked(context, "the SD", given.sd)
    context.refuse(sd < 0, "the SD of the change is {}", sd, "it must be 0 or more")
    if earlier is None:
        return Change(mean, sd, given.per)
    if not math.isclose(earlier.per, given.per):
        raise InputError("another section changes the trait over another period; use one `per`")
    return Change(earlier.mean + mean, np.hypot(earlier.sd, sd), given.per)


def _compete(context: Context, a: Hazards | Probabilities, b: Hazards | Probabilities) -> bool:
    """Whether two sources act on the same factor. Those on different factors act in turn."""
    first, second = (
        frozenset().union(*map(context.states.factors_changed, each.moves)) for each in (a, b)
    )
    return bool(first & second) or not first or not second


def _refuse_clash(
    context: Context,
    given: Hazards | Probabilities,
    other: Section[Scoped],
    theirs: Hazards | Probabilities,
) -> None:
    if shared := [move for move in given.moves if move in theirs.moves]:
        raise InputError(
            f"{other} also gives the move from {shared[0][0]} to {shared[0][1]} at age "
            f"{context.age.min():g}; to replace it use its name, or give each its own ages"
        )
    if not _compete(context, given, theirs):
        return
    if type(given) is not type(theirs):
        raise InputError(
            f"hazards and probabilities cannot compete for the same people, here and in {other}; "
            "give both as rates or both as probabilities, or give each its own ages"
        )
    if isinstance(given, Probabilities) and isinstance(theirs, Probabilities):  # noqa: SIM102
        if not math.isclose(given.per, theirs.per):
            raise InputError(f"{other} has probabilities for another period; use one `per`")
