"""Gives people their first state and traits, changes the traits, and finds their classes."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sojourn.components import (
    Array,
    Change,
    Context,
    Indices,
    InputError,
    Scenario,
    Section,
    Trait,
    TraitSpace,
    as_array,
    may_hold,
)
from sojourn_plugins.engines.microsim.chance import Keys, Position, place_for, two_normals, uniform
from sojourn_plugins.engines.microsim.crowd import Crowd
from sojourn_plugins.engines.microsim.people import People, classes_at


def _name(section: Section[Any]) -> str:
    return section.key.partition(".")[2]


class Traits:
    """Those under `[traits]`, and that of the state space if it has one."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, states = scenario, scenario.states_with_classes
        self.names = (*filter(None, [states.trait]), *states.traits)
        self._sections = {_name(s): s for s in scenario.start_order if s is not scenario.space}
        self.followers = [
            n for n, each in self._sections.items() if each.component.follows_others()
        ]
        self.classed = {p.trait: place for place, p in enumerate(states.parts) if p.trait}
        """Each one's place among the states' parts."""
        fixed = {*scenario.inputs.parameters, *scenario.strata.columns}
        self.drifting = [
            name
            for name, section in self._sections.items()
            if any(
                scenario.inputs.reach(cut.names) - fixed
                for cut in section.component.classes.values()
            )
        ]
        """Those whose classes' limits change, as with age, even where the trait does not."""
        ranges = {name: each.component.plausible for name, each in self._sections.items()}
        self._ranges = {name: ends for name, ends in ranges.items() if np.isfinite(ends).any()}
        self._drawn_for: dict[str, int] = {}

    def start(
        self, crowd: Crowd, people: People, start: int, context: Callable[[], Context]
    ) -> None:
        """`context()` gives that of the people as they are so far."""
        scores = self._scores(crowd.keys, people.surveyed)
        for section in self._scenario.start_order:
            if section is self._scenario.space:
                self._start_states(crowd, people, start, context)
                continue
            name, trait = _name(section), section.component
            with section.blamed():
                score = scores.get(name, np.zeros((1, 1, 1)))
                first = people.surveyed.get(name)
                first = trait.start(context(), score) if first is None else first
                if first is None:
                    raise InputError(
                        f"give it a `dist`, a `value`, or a column {name} in engine.survey's table"
                    )
            crowd.firsts[name], crowd.traits[name] = crowd.full(first), crowd.full(first)
            self._settle(crowd, name, context)
        for name in self.followers:  # some may have been found before the states were
            crowd.traits[name] = crowd.full(crowd.firsts[name])
            self._settle(crowd, name, context)

    def _settle(self, crowd: Crowd, name: str, context: Callable[[], Context]) -> None:
        if name in self.followers:
            crowd.traits[name] = crowd.full(self.followed(crowd, name, context()))
        if self.is_watched(name):
            self.refuse_implausible(name, crowd.traits[name], now := context())
            if name in self.classed:
                crowd.codes[self.classed[name]] = self.classes(name, crowd.traits[name], now)

    def _scores(self, keys: Keys, surveyed: Mapping[str, Array]) -> dict[str, Array]:
        traits = {_name(section): section for section in self._scenario.traits}
        drawn = [n for n, each in traits.items() if each.component.is_drawn() and n not in surveyed]
        if drawn:
            from scipy.special import ndtri
        scores = {name: ndtri(uniform(keys, place_for(f"trait {name}"))) for name in drawn}
        pairs: dict[frozenset[str], float] = {}
        for name, section in traits.items():
            with section.blamed():
                for other, value in section.component.correlations.items():
                    if not {name, other} <= scores.keys():
                        raise InputError(
                            f"correlations.{other}: both traits must be drawn from a `dist`; else "
                            "let the `mean` of one read the other"
                        )
                    if pairs.setdefault(frozenset({name, other}), value) != value:
                        raise InputError(f"traits.{other} gives another correlation; keep one")
        related = [name for name in drawn if any(name in pair for pair in pairs)]
        matrix = [[pairs.get(frozenset({a, b}), float(a == b)) for b in related] for a in related]
        try:
            root = np.linalg.cholesky(matrix) if related else np.zeros((0, 0))
        except np.linalg.LinAlgError:
            raise InputError(
                f"no people can have these correlations of {', '.join(related)}; keep each between "
                "-1 and 1, and weaken them until they agree"
            ) from None
        mixed = (
            np.tensordot(root, np.array([scores[name] for name in related]), 1) if related else ()
        )
        return scores | dict(zip(related, mixed, strict=True))

    def _start_states(
        self, crowd: Crowd, people: People, start: int, context: Callable[[], Context]
    ) -> None:
        scenario = self._scenario
        if people.trait is not None:
            crowd.traits[str(scenario.states.trait)] = crowd.full(people.trait)
        if people.states is not None:
            index = people.states[start]
            # Not by np.unravel_index, which in NumPy 2.4 miscounts a column past 8,192 rows.
            for place, part in reversed(list(enumerate(scenario.states.parts))):
                index, code = np.divmod(index, len(part.live))
                crowd.codes[place] = crowd.full(code.astype(np.int16))
            return
        with scenario.space.blamed():
            own = context()
            shares = scenario.space.component.shares(own) or {}
            by_parts: dict[tuple[int, ...], list[str]] = {}
            for name in shares:
                (meant,) = own.states.model_names(name)
                by_parts.setdefault(tuple(own.states.meaning(meant)), []).append(name)
            for places, names in by_parts.items():
                self._draw(crowd, own, places, {name: shares[name] for name in names})

    def _draw(
        self, crowd: Crowd, context: Context, places: tuple[int, ...], shares: dict[str, Array]
    ) -> None:
        chance, bound = uniform(crowd.keys, place_for(f"start {places}")), np.zeros(())
        for name, share in shares.items():
            context.refuse(share < -1e-9, "a start share is {}", share, "make it 0 or more")
            for place, own in crowd.states.meaning(name).items():
                part = crowd.states.parts[place]
                if part.trait or own not in part.live:
                    raise InputError(f"start: {name} is no state or level; name those")
                code = np.int16(part.live.index(own))
                crowd.codes[place] = np.where(chance >= bound, code, crowd.codes[place])
            bound = bound + share
        context.refuse(
            abs(bound - 1) > 1e-9, "the start shares sum to {}", bound, "make them sum to 1"
        )

    def followed(self, crowd: Crowd, name: str, context: Context) -> Array:
        section: Section[Trait] = self._sections[name]
        with section.blamed():
            value = section.component.follow(context, crowd.firsts[name], crowd.traits[name])
            return context.sound(
                value := as_array(value, float),
                np.isfinite(value),
                "it is {}",
                "it must be a finite number",
            )

    def is_watched(self, name: str) -> bool:
        """Whether a new value must be checked or classed."""
        return name in self.classed or name in self._ranges

    def refuse_implausible(self, name: str, value: Array, context: Context) -> None:
        if name in self._ranges:
            low, high = self._ranges[name]
            remedy = (
                f"its `plausible` range is {low:g} to {high:g}, so narrow its distribution, or "
                "limit its change"
            )
            with self._sections[name].blamed():
                context.refuse((value < low) | (value > high), "it becomes {}", value, remedy)

    def classes(self, name: str, value: Array, context: Context) -> Indices:
        if name not in self._sections:
            return classes_at(value, self._scenario.states.cuts)
        with (section := self._sections[name]).blamed():
            cuts = [context.value(each) for each in section.component.classes.values()]
            for lower, upper in itertools.pairwise(cuts):
                remedy = "list the classes from the lowest, each with the value where it begins"
                context.refuse(
                    upper <= lower, "a class begins at {}, not above the last", upper, remedy
                )
        return classes_at(value, cuts[1:])

    def increment(
        self,
        crowd: Crowd,
        change: Change,
        context: Context,
        step: int | Indices,
        position: Position,
    ) -> Array:
        """Over a step. The state space's trait takes its random number from `position`."""
        share = context.step_length / change.per
        increment = change.mean * share
        if may_hold(change.sd):
            noise = self._noise(crowd, change.trait, step, position)
            increment = noise * (change.sd * math.sqrt(share)) + increment
        space = self._scenario.space
        if change.trait or not isinstance(space.component, TraitSpace):
            return increment
        trait, length = crowd.traits[str(context.states.trait)], context.step_length
        later = context.changed(age=context.age + length, time=context.time + length)
        with space.blamed():
            scaled = space.component.to_scale(context, trait) + increment
            return as_array(space.component.from_scale(later, scaled) - trait)

    def _noise(
        self, crowd: Crowd, name: str | None, step: int | Indices, position: Position
    ) -> Array:
        """Normal numbers come two at a time, and so serve two steps."""
        if name is None:
            from scipy.special import ndtri

            return as_array(ndtri(uniform(crowd.keys, position)))
        place, columns = place_for(f"change {name}"), (f"even noise {name}", f"odd noise {name}")
        if isinstance(step, int):
            if self._drawn_for.get(name) != step // 2:
                self._drawn_for[name], pair = step // 2, two_normals(crowd.keys, place + step // 2)
                crowd.own.set_all(dict(zip(columns, pair, strict=True)))
            return as_array(crowd.own[columns[step % 2]])
        for _ in crowd.if_any((step % 2 == 0) | (step == step.min())):
            pair = two_normals(crowd.keys, place + (step // 2).astype(object))
            crowd.own.set_all(dict(zip(columns, pair, strict=True)))
        return as_array(np.where(step % 2 == 0, *(crowd.own[each] for each in columns)))
