"""Where each person is, and since when."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sojourn.components import Array, Indices, Mask, Scenario
from sojourn.stepping import Reading


class Crowd:
    """The dead keep their last state, with no weight."""

    def __init__(self, scenario: Scenario, state: Indices, weight: Array) -> None:
        self.state, self.weight = state, weight
        live = scenario.states.live
        self._members = {v: np.isin(live, held) for v, held in scenario.clocks.items()}
        self.readings = {
            variable: Reading(np.zeros_like(state), np.zeros(state.shape, bool), members[state])
            for variable, members in self._members.items()
        }
        """Of each clock. A new dictionary takes its place whenever one changes."""

    def wait_a_step(self) -> None:
        self.readings = {v: replace(r, waited=r.waited + 1) for v, r in self.readings.items()}

    def move(self, state: Indices, moved: Mask, punctual: bool) -> None:
        """`punctual` moves are made at the step's very start."""
        self.state = state
        if not self.readings or not moved.any():
            return
        readings = {}
        for variable, old in self.readings.items():
            inside = self._members[variable][state]
            begun = moved if variable == "state_time" else inside & ~old.inside
            waited = np.where(begun, 0 if punctual else -1, old.waited)
            readings[variable] = Reading(waited, np.where(begun, not punctual, old.late), inside)
        self.readings = readings
