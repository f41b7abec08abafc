"""Turns the sums over all people into results, with the cohort engine's measures and dimensions."""

from __future__ import annotations

import ast
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sojourn.components import DEAD, Array, Expr, InputError, Result, TraitSpace
from sojourn.stepping import Measure, Measures
from sojourn_plugins.engines.microsim.people import Roster
from sojourn_plugins.engines.microsim.recording import means


def _unit(expr: Expr) -> str:
    condition = isinstance(ast.parse(expr.text, mode="eval").body, ast.Compare | ast.BoolOp)
    return "share" if condition else f"that of {expr.text}"


@dataclass(frozen=True)
class Means:
    """`sums` are those that `Sums` describes, with a first axis for the start."""

    roster: Roster
    sums: Mapping[str, Array]

    def results(self) -> Iterator[Result]:
        roster, scenario = self.roster, self.roster.scenario
        for measure in self._measures.standard(roster.accounts):
            values, error = self._per_starter(measure.name)
            followed = None
            if measure.name == "occupancy" and roster.own_ages:  # a share of those at each age
                followed = np.broadcast_to(values.sum(axis=2, keepdims=True), values.shape)
                divisor = np.where(followed > 0, followed, np.nan)
                values, error = values / divisor, None if error is None else error / divisor
            yield self._result(measure, values, error, followed)
        for name in filter(scenario.wants, means(roster)):
            yield from self._means(name)
        if "qx/a" in self.sums:
            axes = {"age": roster.ages[:-1], "state": scenario.states.live}
            yield self._result(Measure("qx", "probability", axes), *self._ratio("qx"))
        if "history/state" in self.sums:
            yield from self._histories()

    @property
    def _measures(self) -> Measures:
        roster = self.roster
        declaration = roster.settings.declaration()
        return Measures(roster.scenario, roster.start_age, roster.starts, roster.ages, declaration)

    def _per_starter(self, measure: str) -> tuple[Array, Array | None]:
        total, squares = self.sums[f"{measure}/a"], self.sums.get(f"{measure}/aa")
        if squares is not None and not self.roster.paired:
            squares = squares - total**2 / self.roster.count
        return total, self._error(squares)

    def _ratio(self, key: str) -> tuple[Array, Array | None, Array]:
        """Σ a ÷ Σ b, its error by the delta method, and Σ b."""
        weight = self.sums[f"{key}/b"]
        divisor = np.where(weight > 0, weight, np.nan)
        mean = self.sums[f"{key}/a"] / divisor
        if f"{key}/aa" not in self.sums:
            return mean, None, weight
        aa, ab, bb = (self.sums[f"{key}/{name}"] for name in ("aa", "ab", "bb"))
        error = self._error(aa - 2 * mean * ab + mean**2 * bb)
        return mean, None if error is None else error / divisor, weight

    def _error(self, squares: Array | None) -> Array | None:
        if squares is None:
            return None
        count = self.roster.count
        return np.sqrt(np.maximum(squares, 0) * (1 if self.roster.paired else count / (count - 1)))

    def _result(
        self,
        measure: Measure,
        values: Array,
        error: Array | None = None,
        weight: Array | None = None,
    ) -> Result:
        survey, sparse = self.roster.survey, weight is not None
        if survey:
            given = np.array([self.roster.scenario.weights(s) for s in self.roster.starts])
            if not given.all():
                raise InputError("the survey's weights replace the strata's; make none of those 0")
            values = np.where(survey.totals[:, None] > 0, values, np.nan)
            share = survey.totals[:, None] / given[:, None, None]
            weight, sparse = np.ones(values.shape) * share * (1 if weight is None else weight), True
        shape = (len(values), *map(len, measure.axes.values()), *values.shape[-2:])
        error, weight = (None if each is None else each.reshape(shape) for each in (error, weight))
        values = values.reshape(shape)
        return self._measures.result(measure, values, weight=weight, mc_error=error, sparse=sparse)

    def _means(self, measure: str) -> Iterator[Result]:
        roster, year = self.roster, self.roster.scenario.inputs.start_year
        by_age = self._ratio(measure)
        own = roster.settings.means.get(measure)
        unit = _unit(own) if own else self._trait_unit
        yield self._result(Measure(measure, unit, {"age": roster.ages}), *by_age)
        if year is None:
            return
        axes = {"year": np.round(year + roster.times, 9)}
        if roster.survey:
            yield self._result(Measure(measure, unit, axes), *self._ratio(f"{measure} by time"))
            return
        # A stratum has one age at a time, so its years are its ages, shifted.
        rows = np.arange(len(roster.times)).reshape(-1, 1, 1, 1) + roster.first_rows
        rows = np.minimum(rows, len(roster.ages))[None]

        def shifted(values: Array, absent: float) -> Array:
            padded = np.concatenate([values, np.full(values[:, :1].shape, absent)], axis=1)
            return np.take_along_axis(padded, rows, axis=1)

        mean, error, weight = by_age
        error = None if error is None else shifted(error, np.nan)
        yield self._result(
            Measure(measure, unit, axes), shifted(mean, np.nan), error, shifted(weight, 0)
        )

    def _histories(self) -> Iterator[Result]:
        states = (*self.roster.scenario.states.live, DEAD)
        state, weight = self.sums["history/state"], self.sums["history/weight"]
        dead = state == len(states) - 1
        state = np.where(dead & (dead.cumsum(axis=1) > 1), np.nan, state)  # a life ends once
        axes = {"age": self.roster.ages, "person": range(1, state.shape[2] + 1)}

        def history(measure: str, unit: str, axes: Mapping[str, Any], values: Array) -> Result:
            # Sums have a row and a state before the strata, so people and states share an axis.
            flat = values.reshape(*values.shape[:2], -1, *values.shape[-2:])
            result = self._result(Measure(measure, unit, axes), flat)
            return replace(result, pooled=False, sparse=True, weight=None)

        here = state[:, :, :, None] == np.arange(len(states)).reshape(-1, 1, 1)
        values = np.where(here, np.where(dead, 1, weight)[:, :, :, None], np.nan)
        yield history("history", "share of the weight", axes | {"state": states}, values)
        if trait := self.roster.scenario.states.trait:
            values = np.where(dead, np.nan, self.sums["history/trait"])
            yield history(f"history_{trait}", self._trait_unit, axes, values)

    @property
    def _trait_unit(self) -> str:
        space = self.roster.scenario.space.component
        return space.trait_unit() if isinstance(space, TraitSpace) else ""
