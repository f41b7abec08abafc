"""The steps of those who start at one age, and the context in which each is evaluated."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from sojourn.components import (
    Array,
    Context,
    Declaration,
    Indices,
    InputError,
    Scenario,
    Stage,
    Transitions,
)
from sojourn.components.values.evaluation import SAME_TIME
from sojourn.components.values.options import snap
from sojourn.components.values.syntax import clock_in
from sojourn.stepping.averaging import Paces
from sojourn.stepping.block import Block
from sojourn.stepping.cells import Cells, Reading
from sojourn.stepping.measures import Measures

_NO_CELLS = Cells(1)


class Timeline:
    """By default it counts as the engine declares.

    Under `average`, a step of the model is cut wherever a section begins, ends or does something
    once, in any strategy, so that all are counted alike. The pieces are the steps here, and
    `cycles` says to which of the model's each belongs.
    """

    def __init__(
        self, scenario: Scenario, start_age: float, declaration: Declaration | None = None
    ) -> None:
        self.scenario, self.start_age = scenario, start_age
        self.declaration = declaration or scenario.declaration
        self.averaged = scenario.timing.within_step == "average"
        whole, self._whole_lengths = (
            scenario.timing.times(start_age),
            scenario.timing.lengths(start_age),
        )
        self.times = np.union1d(whole, self._cuts(whole)) if self.averaged else whole
        """At the start of each step, and at the end of the last."""
        self.ages = np.round(start_age + self.times, 12)
        self.cycles = np.searchsorted(whole, self.times[:-1], side="right") - 1
        self.bounds = np.searchsorted(self.times, whole)
        """Where each of the model's steps begins among `times`, and where the last ends."""
        uncut = np.diff(self.bounds)[self.cycles] == 1
        self.lengths = np.where(uncut, self._whole_lengths[self.cycles], snap(np.diff(self.times)))
        self._even = bool((self.lengths[:-1] == self.lengths[0]).all())
        sources = (s.component for s in scenario.sections if isinstance(s.component, Transitions))
        self.integrates = any(each.integrates for each in sources)
        """Whether anything reads the clocks that people really have, whatever `within_step` is."""
        corrections = [self.declaration.correction, *(s.correction for s in scenario.sections)]
        self.is_exact = "exact" in corrections
        """Whether anything is counted by the time at risk within a step."""
        if self.is_exact and scenario.states.trait:
            raise InputError(
                f"the correction `exact` needs the times of moves, and the classes of "
                f"{scenario.states.trait} change only between steps; use `trapezoid`"
            )

    def _cuts(self, whole: Array) -> list[float]:
        scenario, cuts = self.scenario, list[float]()
        cache, key = scenario.inputs.cache, ("moments", self.start_age)
        if key not in cache:
            others = (each for name in scenario.strategies for each in scenario.state_models(name))
            cache[key] = [time for other in others for time in self._moments(other)]
        for time in (*cache[key], *self._moments(scenario)):
            if 0 < time < whole[-1] and abs(np.append(whole, cuts) - time).min() > SAME_TIME:
                cuts.append(float(snap(time)))
        return cuts

    def _moments(self, scenario: Scenario) -> Iterator[float]:
        for section in scenario.sections:
            with section.blamed():
                moments = list(section.component.moments(scenario.timing, self.start_age))
            yield from (*moments, *(age - self.start_age for age in section.component.ages))

    @property
    def is_cut(self) -> bool:
        return len(self.bounds) < len(self.times)

    def refuse_cuts(self) -> None:
        """For what acts on the model's steps as wholes."""
        if self.is_cut:
            age = np.delete(self.ages, self.bounds)[0]
            raise InputError(
                f"it needs whole steps, and under `average` one is cut at age {age:g}; take a "
                "step that meets that age"
            )

    def one_length(self) -> float:
        """For what needs every step, but a shorter last one, to be as long as the others."""
        self.refuse_cuts()
        return self.scenario.timing.one_length()

    def measures(self, starts: Sequence[str | None] = (None,)) -> Measures:
        ages = self.ages[self.bounds]
        return Measures(self.scenario, self.start_age, starts, ages, self.declaration)

    def context(self, steps: Indices, age: Array | None = None) -> Context:
        """As steps of one length begin, with no clocks. People of several ages give their `age`."""
        length, cycle = float(self.lengths[steps.flat[0]]), self.cycles[steps]
        age = self.ages[steps] if age is None else age
        plain = self.scenario.context(age, self.times[steps], step_length=length)
        whole = self._whole_lengths[cycle] if self.is_cut else np.array(length)
        earlier = self.lengths[np.maximum(steps - 1, 0)]
        return plain.changed(whole_step=(cycle.astype(float), whole), earlier_length=earlier)

    def individuals(
        self, steps: range, stage: Stage, context: Context, ending: Context | None, paces: Paces
    ) -> Block:
        """For people whose contexts the engine has made."""
        conversion = stage.conversion or self.declaration.conversion
        return Block(steps, stage, context, conversion, _NO_CELLS, ending, paces, self.is_exact)

    def block(
        self,
        steps: range,
        readings: Mapping[str, Reading],
        *,
        cells: Cells | None = None,
        capped: bool = False,
        values: Mapping[str, Array] | None = None,
    ) -> Block:
        """Steps of one length in one stage, for clocks with these readings.

        `capped` holds each clock to the time that has passed. `values` are those of a trait.
        """
        scenario, index = self.scenario, np.array(steps).reshape(-1, 1, 1, 1)
        stage = scenario.stages[int(scenario.stage_index(self.ages[steps.start]))]
        plain = replace(self.context(index), values=values) if values else self.context(index)
        paces = {name: _pace(each) for name, each in readings.items()}
        return Block(
            steps,
            stage,
            self.with_clocks(plain, index, readings, capped=capped),
            stage.conversion or self.declaration.conversion,
            cells or self._plain_cells,
            self.with_clocks(plain, index, readings, True, capped)
            if readings and not self.averaged
            else None,
            paces,
            self.is_exact,
        )

    def with_clocks(
        self,
        context: Context,
        step: Indices,
        readings: Mapping[str, Reading],
        at_end: bool = False,
        capped: bool = False,
    ) -> Context:
        given: dict[str, Array] = {}
        spans: dict[str, tuple[Array, Array]] = {}

        def read(reading: Reading, truly: bool, outside: float) -> Array:
            years = self._years(step, reading, at_end, truly)
            years = snap(np.minimum(years, context.time) if capped else years)
            return np.where(reading.inside, years, outside)

        for variable, reading in readings.items():
            given[clock_in(variable) or ""] = read(reading, self.averaged, np.nan)
            if self.integrates:
                spans[variable] = read(reading, True, 0), _pace(reading) * context.step_length
        if not given:
            return context
        state_time = given.pop("", context.state_time)
        clocks = {**context.clocks, **given}
        return replace(context, state_time=state_time, clocks=clocks, spans=spans)

    @cached_property
    def _plain_cells(self) -> Cells:
        return Cells(len(self.scenario.states.live))

    def _years(self, step: Indices, reading: Reading, at_end: bool, truly: bool) -> Array:
        """A clock as a step begins.

        Read at the start, it is 0 in the first step begun in the state, and for those counted at
        a step's end, it is what it will be in the next. So a first year's amount is paid once
        under every correction. Read `truly`, the late entered in the middle of their step.
        """
        waited, moved = np.maximum(reading.waited, 0), reading.late & (reading.waited >= 0)
        if self._even:
            return np.asarray((waited + moved * (0.5 if truly else at_end)) * self.lengths[0])
        entered = step - waited
        since = self.times[np.maximum(entered, 0)] + np.minimum(entered, 0) * self.lengths[0]
        more = (
            self.lengths[np.maximum(entered - 1, 0)] / 2
            if truly
            else self.lengths[step]
            if at_end
            else 0
        )
        return np.asarray(self.times[step] - since + moved * more)


def _pace(reading: Reading) -> Array:
    """Those who enter during a step spend half of it in the state."""
    return np.where(reading.waited < 0, 0.5, 1)
