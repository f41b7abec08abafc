"""Finds the death hazards of a trait's classes by age, where no person has one of their own.

That spares evaluating the mortality sections for every person, and often for every step.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from sojourn.components import Array, Context, InputError, Mask, Move, Population, Stage
from sojourn_plugins.engines.microsim.people import Roster


@dataclass(frozen=True)
class KnownDeaths(Stage):
    """A stage whose death hazards have been found already."""

    hazards: Mapping[Move, Array]

    def deaths_by_cause(self, context: Context) -> dict[Move, Array]:
        return dict(self.hazards)


Stages = Callable[[int], Iterable[tuple[int, Mask, Array]]]
"""Gives a step's stages, with their people and ages."""


class ClassDeaths:
    """`by_step` is for a population that is known only as each step comes."""

    def __init__(self, roster: Roster, by_step: bool) -> None:
        self._roster, scenario = roster, roster.scenario
        even = (roster.lengths == roster.lengths[0]).all()
        plain = not roster.timeline.averaged and set(scenario.clocks) <= {"state_time"}
        self._possible = even and plain and bool(roster.survey or not by_step)
        self._by_stage: dict[int, tuple[list[int], dict[Move, Array] | None]] = {}

    def known(
        self, step: int, index: int, age: Array, population: Population | None, stages: Stages
    ) -> Stage:
        """The stage, with its hazards for people of these ages if they go by class alone."""
        roster, stage = self._roster, self._roster.scenario.stages[index]
        if not self._possible:
            return stage
        if roster.survey:
            ages, rows = np.unique(age, return_inverse=True)
            found = self._by_class(stage, ages.reshape(-1, 1, 1, 1), roster.times[step], population)
            rows = rows.reshape(age.shape)[:, None]
        else:
            if (
                index not in self._by_stage
            ):  # a stratum has one age at a time, so all steps go together
                steps = range(step, len(roster.lengths))
                met = {k: own for k in steps for each, _, own in stages(k) if each == index}
                times = roster.times[list(met)].reshape(-1, 1, 1, 1)
                found = self._by_class(stage, np.array(list(met.values())), times, population)
                self._by_stage[index] = list(met), found
            places, found = self._by_stage[index]
            rows = np.full((1, 1, 1, 1), places.index(step))
        if found is None:
            return stage
        own = {
            m: h if len(h) == 1 else np.take_along_axis(h, rows, axis=0) for m, h in found.items()
        }
        return KnownDeaths(stage.ages, stage.sections, own)

    def _by_class(
        self, stage: Stage, age: Array, time: Array, population: Population | None
    ) -> dict[Move, Array] | None:
        """Hazards as [row, 1, stratum, draw] for a row of ages each, or None if people differ.

        The second axis holds two people who differ in the trait and in their time in a class. It
        has length 1 in the result only if no section read either.
        """
        scenario, two = self._roster.scenario, np.array([0.0, 1.0]).reshape(1, 2, 1, 1)
        context = scenario.context(age, time, two, step_length=float(self._roster.lengths[0]))
        trait = {str(scenario.states.trait): two + max(scenario.states.cuts, default=1.0)}
        try:
            hazards = stage.deaths_by_cause(replace(context, values=trait, population=population))
        except InputError:
            return None  # if anyone really meets the fault, their own evaluation will name it
        return None if any(each.shape[1] > 1 for each in hazards.values()) else hazards
