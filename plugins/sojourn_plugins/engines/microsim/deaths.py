"""Finds the death hazards of the states by age, where no person has one of their own.

That spares evaluating the mortality sections for every person, and often for every step.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from sojourn.components import Array, Context, InputError, Mask, Move, Population, Stage
from sojourn_plugins.engines.microsim.listing import own_moves
from sojourn_plugins.engines.microsim.people import Roster


@dataclass(frozen=True)
class KnownDeaths(Stage):
    """A stage whose death hazards have been found already."""

    hazards: Mapping[Move, Array]
    """[row, stratum, draw]."""
    rows: Array | None
    """Their ages, if there are several."""

    def deaths_by_cause(self, context: Context) -> dict[Move, Array]:
        hazards = dict(self.hazards)
        if self.rows is not None:
            rows = np.searchsorted(self.rows, context.age - 1e-9)
            for move, each in hazards.items():
                hazards[move] = each if len(each) == 1 else np.take_along_axis(each, rows, axis=0)
        return own_moves(context, hazards) if context.held else hazards


_FEW = 256
Stages = Callable[[int], Iterable[tuple[int, Mask, Array]]]
"""Gives a step's stages, with their people and ages."""


class ClassDeaths:
    """`by_step` is for a population that is known only as each step comes."""

    def __init__(self, roster: Roster, by_step: bool) -> None:
        self._roster, scenario = roster, roster.scenario
        even = (roster.lengths == roster.lengths[0]).all()
        states = scenario.states_with_classes
        plain = not roster.timeline.averaged and states.is_listed and len(states.live) <= _FEW
        self._possible = even and plain and bool(roster.survey or not by_step)
        self._by_stage: dict[int, tuple[list[int], dict[Move, Array] | None]] = {}

    def known(
        self,
        step: int | range,
        index: int,
        age: Array,
        population: Population | None,
        stages: Stages,
    ) -> Stage | None:
        """The stage, with its hazards for people of these ages, if they go by state alone."""
        roster, stage = self._roster, self._roster.scenario.stages[index]
        if not self._possible:
            return None
        if roster.survey:
            ages = np.unique(age)
            found = self._by_state(stage, ages.reshape(-1, 1, 1, 1), roster.times[step], population)
            return KnownDeaths(stage.ages, stage.sections, found, ages) if found else None
        if index not in self._by_stage:  # a stratum has one age at a time, so the steps go together
            steps = range(np.min(step), len(roster.lengths))
            met = {k: own for k in steps for each, _, own in stages(k) if each == index}
            times = roster.times[list(met)].reshape(-1, 1, 1, 1)
            found = self._by_state(stage, np.array(list(met.values())), times, population)
            self._by_stage[index] = list(met), found
        steps_met, found = self._by_stage[index]
        if found is None:
            return None
        rows = np.searchsorted(steps_met, step)
        now = {m: np.expand_dims(v.take(rows, axis=0, mode="clip"), -3) for m, v in found.items()}
        return KnownDeaths(stage.ages, stage.sections, now, None)

    def _by_state(
        self, stage: Stage, age: Array, time: Array, population: Population | None
    ) -> dict[Move, Array] | None:
        """Hazards for a row of ages each, or None if people differ.

        The second axis holds two people who differ in every trait, count and clock. It has length
        1 in the result only if no section read any.
        """
        scenario, two = self._roster.scenario, np.array([0.0, 1.0]).reshape(1, 2, 1, 1)
        states = scenario.states_with_classes
        context = scenario.context(age, time, two, step_length=float(self._roster.lengths[0]))
        names = [*filter(None, [states.trait]), *states.traits, *scenario.history]
        context = replace(
            context,
            states=states,
            values=dict.fromkeys(names, two + max(states.cuts, default=1.0)),
            clocks=dict.fromkeys(context.clocks, two),
            population=population,
        )
        try:
            hazards = stage.deaths_by_cause(context)
        except InputError:
            return None  # if anyone really meets the fault, their own evaluation will name it
        if any(each.shape[1] > 1 for each in hazards.values()):
            return None
        return {move: each[:, 0] for move, each in hazards.items()}
