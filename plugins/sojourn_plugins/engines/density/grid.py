"""A scenario's steps on the points of its grid."""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from sojourn.components import DEAD, Array, Context, Dynamics, Expr, InputError, Scenario
from sojourn.stepping import Counting
from sojourn.stepping.tally import LIFE_YEARS
from sojourn_plugins.analyses.policy.steps import (
    Later,
    Step,
    by_live_state,
    correction_of,
    countings,
    whole,
)
from sojourn_plugins.engines.density.normal_moves import (
    SHARING_VARIANCE,
    NormalMoves,
    narrowed,
    normal_weights,
)
from sojourn_plugins.states.bmi_grid import BmiGrid

_KEPT_ENTRIES = 25_000_000
"""Bounds the memory of the matrices that the engine and the analyses share."""

YEARS = ("", "")
"""Stands for undiscounted time, where an outcome and a cost section are expected."""


class Amount(NamedTuple):
    key: tuple[str, str]
    """The outcome and the cost section."""
    kind: str
    """The field of `Amounts`."""
    states: tuple[str, ...]
    values: Array


class Payment(NamedTuple):
    key: tuple[str, str]
    state: int
    """The class to which it is put down."""
    start: Array
    """The discounted amount, by the point at the step's start."""
    end: Array | None = None
    """If given, it goes only to survivors, times this factor by the point that they reach."""


class _Kept(dict[bytes, NormalMoves]):
    """Matrices by a hash of what defines them, the last used last."""

    def __reduce__(self) -> tuple[type[_Kept], tuple[()]]:
        return _Kept, ()  # a worker builds them faster than it could be sent them


@dataclass(frozen=True)
class GridStep:
    """One step for every stratum and draw. Arrays end in [point, stratum, draw]."""

    index: int
    context: Context
    """At the points, after any shift."""
    position: Array
    """Of the points after any shift, in spacings from the first."""
    centre: Array
    sd: Array
    survival: Array  # [class, ...]
    amounts: list[Amount]


class GridCourses:
    """Implements `Courses`. A point stands for the cell around it, which classes may divide."""

    def __init__(self, scenario: Scenario, age: float, shared: Scenario | None = None) -> None:
        """Matrices are kept with the scenario `shared`, for its variants to use as well."""
        space = scenario.space.component
        if not isinstance(space, BmiGrid):
            raise InputError(f'it needs a grid, and {scenario.space} is none; use "bmi-grid"')
        if "state_time" in scenario.reads:
            raise InputError("a density has no state_time; remove it, or use a microsimulation")
        for section in scenario.sections:
            if section.component.uses_population():
                raise InputError(
                    f"{section} reads the model's own prevalence, which a grid does not keep; "
                    "give it a prevalence"
                )
        self.scenario, self.space, self.size = scenario, space, space.points
        self._times, self._lengths = scenario.timing.times(age), scenario.timing.lengths(age)
        self.ages = np.round(age + self._times, 12)
        self._first = scenario.context(age)
        self._kept = (shared or scenario).context(age).cached("grid matrices", _Kept)
        with scenario.space.blamed():
            self._low, high = space.ends(self._first)
            always = scenario.context(self.ages[:, None, None], self._times[:, None, None])
            if not np.allclose(space.ends(always)[0], self._low, rtol=1e-12):
                raise InputError("box_cox varies with age, but a grid is fixed; give one value")
            self._spacing = (high - self._low) / (self.size - 1)
            scaled = np.linspace(np.atleast_2d(self._low), np.atleast_2d(high), self.size)
            self.trait = whole(scenario, space.from_scale(self._first, scaled), self.size)
            """[point, stratum, draw]"""
            mean, sd = space.start(self._first)
        self._start = whole(scenario, (mean - self._low) / self._spacing, 1)
        self._start_sd = whole(scenario, narrowed(sd / self._spacing), 1)
        cuts = np.clip(scenario.states.cuts, (1 + space.low) / 2, None).reshape(-1, 1, 1)
        self._cuts = whole(scenario, self.position(cuts), len(cuts))
        correction = correction_of(scenario)
        self._weights = countings(scenario, age, correction)
        self._weights[YEARS[0]] = Counting.of(scenario, age, correction, None)

    def position(self, trait: Array) -> Array:
        """A trait [..., stratum, draw] in spacings from the first point."""
        return np.asarray((self.space.to_scale(self._first, trait) - self._low) / self._spacing)

    def trait_at(self, position: Array) -> Array:
        """The inverse of `position`, within the ends of the grid."""
        scaled = self._low + self._spacing * position
        return self.space.from_scale(self._first, np.clip(scaled, *self.space.ends(self._first)))

    def context(self, index: int, trait: Array | None = None) -> Context:
        return self.scenario.context(
            np.full((1, 1, 1), self.ages[index]),
            self._times[index],
            step_length=float(self._lengths[min(index, len(self._lengths) - 1)]),
        ).with_values(bmi=self.trait if trait is None else trait)

    def value(self, expr: Expr, index: int) -> Array:
        context = self.context(index)
        values = by_live_state(self.scenario, context, lambda c: c.value(expr), self.size)
        own = np.searchsorted(self.scenario.states.cuts, self.trait, side="right")
        return np.asarray(np.take_along_axis(values, own[None], axis=0)[0])

    @cached_property
    def evaluated(self) -> list[GridStep]:
        return [self._evaluate(index) for index in range(len(self._lengths))]

    def _evaluate(self, index: int) -> GridStep:
        scenario, length = self.scenario, self._lengths[index]
        stage = scenario.stages[scenario.stage_index(self.ages[index : index + 1])[0]]
        arriving = context = self.context(index)
        dynamics = stage.dynamics(context)
        position = np.arange(self.size, dtype=float)[:, None, None]
        if dynamics.trait_shift is not None and dynamics.trait_shift.any():
            shifted = np.clip(self.trait + dynamics.trait_shift, self.space.low, self.space.high)
            context, position = self.context(index, shifted), self.position(shifted)
            dynamics = stage.dynamics(context)
        centre, sd = position, np.zeros(())
        if change := dynamics.change:
            if not math.isclose(length, change.per):
                scenario.note(
                    f"a change over {change.per:g} years is fitted to a step of {length:g} by "
                    "scaling its mean and variance, which is exact only if neither depends on bmi"
                )
            drift = change.mean * (length / change.per) / self._spacing
            sd = change.sd * math.sqrt(length / change.per) / self._spacing
            if ((sd**2 < SHARING_VARIANCE) & ((drift != 0) | (sd != 0))).any():
                scenario.note(
                    "the SD of a change is too small for the grid, which keeps its mean but "
                    "widens its spread; more points lessen that"
                )
            centre = position + drift
        always = self._whole(np.ones(()))
        amounts = [
            Amount(key, "per_year", (state,), always)
            for key in (YEARS, (LIFE_YEARS, ""))
            for state in scenario.states.live
        ]
        paid = stage.amounts(context)
        unshifted = paid if context is arriving else stage.amounts(arriving)
        for (section, own), (_, plain) in zip(paid, unshifted, strict=True):
            key = section.component.outcome, section.key.partition(".")[2]
            for kind, values in {"per_year": own.per_year, "once": plain.once}.items():
                amounts += [Amount(key, kind, (s,), self._whole(v)) for s, v in values.items()]
            amounts += [Amount(key, "per_move", m, self._whole(v)) for m, v in own.per_move.items()]
        survival = self._survival(context, dynamics, stage.conversion)
        position, centre, sd = map(self._whole, (position, centre, narrowed(sd)))
        return GridStep(index, context, position, centre, sd, survival, amounts)

    def _whole(self, values: Array) -> Array:
        return whole(self.scenario, values, self.size)

    def _survival(self, context: Context, dynamics: Dynamics, conversion: str | None) -> Array:
        moving = [move for move in dynamics.hazards if move[1] != DEAD]
        if moving or dynamics.probabilities or dynamics.shifts:
            raise InputError(
                "on a grid, people change class only as their bmi changes; use normal-increments "
                "in place of moves between states, and give deaths as hazards"
            )
        conversion = conversion or getattr(self.scenario.engine.component, "conversion", "exact")
        if conversion != "exact":
            raise InputError("on a grid, hazards are converted exactly; remove `conversion`")
        hazards = (dynamics.hazards.get((s, DEAD), 0.0) for s in self.scenario.states.live)
        return np.array([self._whole(np.exp(-h * context.step_length)) for h in hazards])

    def start(self, stratum: int, draw: int) -> Array:
        at = slice(None), stratum, draw
        first, weights = normal_weights(self._start[at], self._start_sd[at], self.size)
        mass = np.zeros(self.size)
        mass[first[0] : first[0] + weights.shape[1]] = weights[0]
        return mass

    def classes(self, stratum: int, draw: int, step: GridStep | None = None) -> Array:
        """With a step, after its shift."""
        position = np.arange(self.size) if step is None else step.position[:, stratum, draw]
        above = np.clip(position + 0.5 - self._cuts[:, stratum, draw, None], 0, 1)
        return np.asarray(-np.diff(above, axis=0, prepend=1, append=0))

    def kernel(self, step: GridStep, stratum: int, draw: int) -> NormalMoves:
        at = ..., stratum, draw
        dying = (self.classes(stratum, draw, step) * (1 - step.survival[at])).sum(axis=0)
        parts = np.array([step.centre[at], step.sd[at], 1 - dying])
        key = hashlib.sha256(parts.tobytes()).digest()
        kernel = self._kept[key] = self._kept.pop(key, NormalMoves(*parts))
        while len(self._kept) > max(_KEPT_ENTRIES // self.size**2, 1):
            del self._kept[next(iter(self._kept))]
        return kernel

    def paid(self, step: GridStep, stratum: int, draw: int) -> list[Payment]:
        """A value holds through the step, so those counted at its end keep that of their start."""
        live = self.scenario.states.live
        plain, shifted = self.classes(stratum, draw), self.classes(stratum, draw, step)

        @cache
        def weight(outcome: str, moment: str) -> float:
            weights = getattr(self._weights[outcome], moment)[step.index]
            return float(whole(self.scenario, weights, 1)[0, stratum, draw])

        payments = []
        for key, kind, names, values in step.amounts:
            state, value = live.index(names[0]), values[:, stratum, draw]
            if kind == "per_year":
                payments.append(
                    Payment(key, state, shifted[state] * value * weight(key[0], "start"))
                )
                payments.append(Payment(key, state, value * weight(key[0], "end"), plain[state]))
            elif kind == "once":
                payments.append(Payment(key, state, plain[state] * value * weight(key[0], "once")))
            elif names[1] == DEAD:  # everyone pays, and the survivors are paid back
                amount = shifted[state] * value * weight(key[0], "move")
                payments.append(Payment(key, state, amount))
                payments.append(Payment(key, state, -amount, np.ones(self.size)))
            else:
                amount = shifted[state] * value * weight(key[0], "move")
                payments.append(Payment(key, state, amount, plain[live.index(names[1])]))
        return [payment for payment in payments if payment.start.any()]

    def steps(self, stratum: int, draw: int) -> list[Step]:
        steps = []
        for step in self.evaluated:
            now = {name: np.zeros(self.size) for name in self._weights}
            later: dict[str, list[Later]] = {name: [] for name in self._weights}
            for (outcome, _), _, start, end in self.paid(step, stratum, draw):
                if end is None:
                    now[outcome] += start
                else:
                    later[outcome].append((start, end))
            steps.append(Step(self.kernel(step, stratum, draw), now, later))
        return steps
