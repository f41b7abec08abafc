"""Finds the death hazards of a trait's classes by age, where no person has one of their own.

That spares evaluating the mortality sections for every person, and often for every step.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from sojourn.components import Array, Context, Indices, InputError, Population, Stage
from sojourn_plugins.engines.microsim.people import Roster


@dataclass(frozen=True)
class KnownDeaths(Stage):
    """A stage whose death hazards have been found already."""

    hazards: Mapping[str, Array]

    def deaths(self, context: Context) -> dict[str, Array]:
        return dict(self.hazards)


def by_class(
    roster: Roster, stage: Stage, age: Array, time: Array, population: Population | None
) -> dict[str, Array] | None:
    """Hazards as [row, 1, stratum, draw] for a row of ages each, or None if people differ.

    The second axis holds two people who differ in the trait and in their time in a class. It has
    length 1 in the result only if no section read either.
    """
    scenario, two = roster.scenario, np.array([0.0, 1.0]).reshape(1, 2, 1, 1)
    if (roster.lengths != roster.lengths[0]).any():
        return None
    context = scenario.context(age, time, two, step_length=float(roster.lengths[0]))
    trait = {str(scenario.states.trait): two + max(scenario.states.cuts, default=1.0)}
    try:
        hazards = stage.deaths(replace(context, values=trait, population=population))
    except InputError:
        return None  # if anyone really meets the fault, their own evaluation will name it
    return None if any(each.shape[1] > 1 for each in hazards.values()) else hazards


def of_rows(hazards: Mapping[str, Array], rows: Indices) -> dict[str, Array]:
    """The hazards at `rows`, which is [person, 1, stratum, 1] or has length 1 there."""
    return {
        state: each if len(each) == 1 else np.take_along_axis(each, rows, axis=0)
        for state, each in hazards.items()
    }
