"""Starts each person's clocks, and reads them as `stepping.Timeline` reads a cohort's."""

from __future__ import annotations

import numpy as np

from sojourn.components import Array, Held, Indices, Mask, clock_key, event_key
from sojourn.stepping import Timeline
from sojourn_plugins.engines.microsim.crowd import Crowd


class Clocks:
    def __init__(self, timeline: Timeline) -> None:
        scenario, self._times = timeline.scenario, timeline.times
        self._of_states = {variable: clock_key(variable) for variable in scenario.clocks}
        self._of_events = {
            event_key(event): variable
            for variable, (function, event) in scenario.history.items()
            if function == "time_since"
        }
        self.variables = (*self._of_states, *self._of_events.values())
        self._rounds = bool((self._times * 1024 % 1).any())

    def start(self, crowd: Crowd) -> None:
        held = crowd.held
        for variable, name in self._of_states.items():
            inside = np.where(held.holds(name), 0, np.nan) if name else np.zeros(())
            crowd.entered[variable], crowd.counted[variable] = (
                crowd.full(inside),
                crowd.full(inside),
            )

    def moved(self, crowd: Crowd, before: Held, after: Held, time: Array, counted: Array) -> None:
        """`counted` is the start of the next step, or of this one for a shift."""
        for variable, name in self._of_states.items():
            if name is None:
                self._begin(crowd, variable, before.differs(after), time, counted)
            elif any(before.codes[p] is not after.codes[p] for p in before.states.meaning(name)):
                inside = after.holds(name)
                self._begin(crowd, variable, inside & ~before.holds(name), time, counted)
                for column in (crowd.entered, crowd.counted):
                    column[variable] = np.where(inside, column[variable], np.nan)

    def happened(self, crowd: Crowd, event: str, who: Mask, time: Array, counted: Array) -> None:
        if event in self._of_events:
            self._begin(crowd, self._of_events[event], who, time, counted)

    def _begin(self, crowd: Crowd, variable: str, who: Mask, time: Array, counted: Array) -> None:
        crowd.entered[variable] = np.where(who, time, crowd.entered[variable])
        crowd.counted[variable] = np.where(who, counted, crowd.counted[variable])

    def truly(self, crowd: Crowd, time: Array) -> dict[str, Array]:
        return {v: np.maximum(time - crowd.entered[v], 0) for v in self.variables}

    def by_steps(self, crowd: Crowd, step: int | Indices, at_end: bool = False) -> dict[str, Array]:
        """0 in the first step begun in a state. Those who entered during a step are a step further
        on when they are counted at a step's end."""
        found = {}
        for variable in self.variables:
            counted = crowd.counted[variable]
            years = self._times[step] - counted
            if at_end:
                late = (crowd.entered[variable] < counted).view(np.uint8).astype(float)
                years += late * (self._times[step + 1] - self._times[step])
            else:
                years.clip(0, np.inf, out=years)
            found[variable] = years.round(12, out=years) if self._rounds else years
        return found
