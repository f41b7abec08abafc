"""Turns the sums over all people into results, with the cohort engine's measures and dimensions."""

from __future__ import annotations

import ast
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sojourn.components import DEAD, Array, Expr, InputError, Result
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
        live = scenario.states.live
        yield self._total("years", "years", {"state": live}, total=True)
        for outcome, about in scenario.outcomes.items():
            yield self._total(outcome, about.label, {}, total=True)
            if scenario.wants(measure := f"{outcome}_by_state"):
                yield self._total(measure, about.label, {"state": live})
            parts = [c.partition(".")[2] for c, own in roster.channels.items() if own == outcome]
            if any(parts) and scenario.wants(measure := f"{outcome}_by_component"):
                yield self._total(measure, about.label, {"component": parts})
            if scenario.wants(measure := f"{outcome}_by_age"):
                axes = {"age": roster.ages[:-1]}
                yield self._along(measure, about.label, axes, *self._per_starter(measure))
        if scenario.wants("occupancy"):
            yield self._occupancy()
        for measure in means(roster):
            if scenario.wants(measure):
                yield from self._means(measure)
        if "qx/a" in self.sums:
            axes = {"age": roster.ages[:-1], "state": live}  # type: ignore[dict-item]
            yield self._along("qx", "probability", axes, *self._ratio("qx"))
        if "history/state" in self.sums:
            yield from self._histories()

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
        measure: str,
        unit: str,
        axes: Mapping[str, Any],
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
        shape = (*map(len, axes.values()), *values.shape[-2:])
        error, weight = (None if each is None else each.reshape(shape) for each in (error, weight))
        values = values.reshape(shape)
        return Result(measure, axes, values, unit, weight=weight, mc_error=error, sparse=sparse)

    def _total(self, measure: str, unit: str, axes: dict[str, Any], total: bool = False) -> Result:
        roster = self.roster
        first = {} if roster.own_ages else {"age": [roster.start_age]}
        axes = first | {"start_state": roster.starts} | axes
        return replace(self._result(measure, unit, axes, *self._per_starter(measure)), total=total)

    def _along(self, measure: str, unit: str, axes: Mapping[str, Any], *arrays: Any) -> Result:
        roster = self.roster
        several = len(roster.scenario.timing.start_age) > 1
        first: dict[str, Any] = {"start_age": [roster.start_age]} if several else {}
        return self._result(measure, unit, {**first, "start_state": roster.starts, **axes}, *arrays)

    def _occupancy(self) -> Result:
        axes = {"age": self.roster.ages, "state": (*self.roster.scenario.states.live, DEAD)}
        shares, error = self._per_starter("occupancy")
        if not self.roster.own_ages:
            return self._along("occupancy", "share", axes, shares, error)
        followed = np.broadcast_to(shares.sum(axis=2, keepdims=True), shares.shape)
        divisor = np.where(followed > 0, followed, np.nan)
        error = None if error is None else error / divisor
        return self._along("occupancy", "share", axes, shares / divisor, error, followed)

    def _means(self, measure: str) -> Iterator[Result]:
        roster, year = self.roster, self.roster.scenario.inputs.start_year
        by_age = self._ratio(measure)
        own = roster.settings.means.get(measure)
        unit = _unit(own) if own else self._trait_unit
        yield self._along(measure, unit, {"age": roster.ages}, *by_age)
        if year is None:
            return
        axes = {"year": np.round(year + roster.times, 9)}
        if roster.survey:
            yield self._along(measure, unit, axes, *self._ratio(f"{measure} by time"))
            return
        # A stratum has one age at a time, so its years are its ages, shifted.
        rows = np.arange(len(roster.times)).reshape(-1, 1, 1, 1) + roster.first_rows
        rows = np.minimum(rows, len(roster.ages))[None]

        def shifted(values: Array | None, absent: float) -> Array | None:
            if values is None:
                return None
            padded = np.concatenate([values, np.full(values[:, :1].shape, absent)], axis=1)
            return np.take_along_axis(padded, rows, axis=1)

        yield self._along(measure, unit, axes, *map(shifted, by_age, (np.nan, np.nan, 0)))

    def _histories(self) -> Iterator[Result]:
        states = (*self.roster.scenario.states.live, DEAD)
        state, weight = self.sums["history/state"], self.sums["history/weight"]
        dead = state == len(states) - 1
        state = np.where(dead & (dead.cumsum(axis=1) > 1), np.nan, state)  # a life ends once
        axes = {"age": self.roster.ages, "person": range(1, state.shape[2] + 1)}

        def history(measure: str, unit: str, axes: Mapping[str, Any], values: Array) -> Result:
            # Sums have a row and a state before the strata, so people and states share an axis.
            flat = values.reshape(*values.shape[:2], -1, *values.shape[-2:])
            result = self._along(measure, unit, axes, flat)
            return replace(result, pooled=False, sparse=True, weight=None)

        here = state[:, :, :, None] == np.arange(len(states)).reshape(-1, 1, 1)
        values = np.where(here, np.where(dead, 1, weight)[:, :, :, None], np.nan)
        yield history("history", "share of the weight", axes | {"state": states}, values)
        if trait := self.roster.scenario.states.trait:
            values = np.where(dead, np.nan, self.sums["history/trait"])
            yield history(f"history_{trait}", self._trait_unit, axes, values)

    @property
    def _trait_unit(self) -> str:
        scenario = self.roster.scenario
        return str(getattr(scenario.space.component, "unit", scenario.states.trait))
