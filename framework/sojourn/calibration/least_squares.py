"""Fits the parameters under `[[calibration]]` to the `fitted` targets, by least squares."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from sojourn.calibration.targets import CalibrationStage
from sojourn.calibration.validation import Comparison, by_run, comparisons, study_for
from sojourn.components import Array
from sojourn.components.values.options import parse_options
from sojourn.errors import InputError, RunError, located, unknown
from sojourn.model.overrides import split_cell
from sojourn.model.schema import as_spec
from sojourn.model.source import ModelSource
from sojourn.observer import Progress
from sojourn.registry import Registry

_STEP = 1e-6
"""Of the finite differences, as a share of each parameter's range."""
_MOST_EVALUATIONS = 300
_DRAWS = attrgetter("draws")


@dataclass(frozen=True)
class Calibration:
    source: ModelSource
    """The model with the fitted values."""
    parameters: pd.DataFrame
    targets: pd.DataFrame
    notes: tuple[str, ...]


def calibrate(
    source: ModelSource, registry: Registry, seed: int, progress: Progress
) -> Calibration:
    """Stages run in order. Each miss counts in units of its tolerance."""
    stages = source.at("calibration", [])
    if not stages:
        raise InputError(f"{source.place} has nothing to calibrate; add [[calibration]] to it")
    every = comparisons(source)
    parameters, targets, notes = [], [], []
    for number, given in enumerate(stages, 1):
        with located(source.place):
            stage = parse_options(CalibrationStage, given, f"calibration.{number}")
            with located(f"calibration.{number}"):
                problem = _Problem(source, stage, _fitted_rows(stage, every), registry, seed)
                values, computed, warnings = problem.solve(progress)
        notes += warnings
        used = {row.target.name for row in problem.rows}
        notes += [
            f'calibration.{number} leaves out {name}, which has no row with role = "fitted"'
            for name in stage.targets
            if name not in used
        ]
        targets += [row.record(value) for row, value in zip(problem.rows, computed, strict=True)]
        for key, before, value in zip(stage.parameters, problem.start, values, strict=True):
            low, high = stage.parameters[key]
            parameters.append(
                {"parameter": key, "before": before, "value": value, "low": low, "high": high}
            )
            name = split_cell(key)[0]
            old = as_spec(source.parameters[name])
            source = _with_value(source, key, float(value), problem.rows)
            if lost := [
                k for k in ("dist", "low") if k in old and k not in source.parameters[name]
            ]:
                what = "distribution; one with `se` is kept" if "dist" in lost else "low and high"
                notes.append(f"the calibrated {name} loses its {what}")
    return Calibration(source, pd.DataFrame(parameters), pd.DataFrame(targets), tuple(notes))


def _fitted_rows(stage: CalibrationStage, every: list[Comparison]) -> list[Comparison]:
    names = dict.fromkeys(row.target.name for row in every)
    for name in stage.targets:
        if name not in names:
            raise InputError(unknown("target", name, names))
    chosen = stage.targets or names
    rows = [row for row in every if row.target.role == "fitted" and row.target.name in chosen]
    if not rows:
        raise InputError('no target is there to fit; give some role = "fitted"')
    for row in rows:
        if row.target.statistic != "value" or row.target.compare != "equal" or row.target.draws:
            raise InputError(f"only point values can be fitted, and '{row.target.name}' is none")
    return rows


class _Problem:
    """Parameters are scaled to run from 0 to 1 between their bounds."""

    def __init__(
        self,
        source: ModelSource,
        stage: CalibrationStage,
        rows: list[Comparison],
        registry: Registry,
        seed: int,
    ) -> None:
        self.keys = list(stage.parameters)
        self.low, self.high = np.array(list(stage.parameters.values())).reshape(-1, 2).T
        if not self.keys or (self.low >= self.high).any():
            raise InputError("give each parameter its bounds as [low, high], with low below high")
        self.runs = [
            (study_for(source, group, registry, seed, lambda *_: None), group)
            for group in by_run(rows)
        ]
        self.rows = [row for _, group in self.runs for row in group]
        self.start = np.array([self.runs[0][0].point_value(key) for key in self.keys])
        self.published = np.array([row.published for row in self.rows])
        self.units = np.array([row.tolerance or 1.0 for row in self.rows])

    def _evaluate(self, *scaled: float) -> tuple[Array, Array]:
        """The results and their derivatives, from one run whose draws are the perturbed values."""
        point = np.array(scaled)
        steps = np.where(point + _STEP > 1, -_STEP, _STEP)
        points = np.column_stack([point, point[:, None] + np.diag(steps)])
        values = self.low[:, None] + points * (self.high - self.low)[:, None]
        results = []
        for study, group in self.runs:
            measures = {measure for row in group for measure in row.measures}
            tables = study.evaluate(dict(zip(self.keys, values, strict=True)), measures)
            results += [row.computed(tables.__getitem__, _DRAWS)[0] for row in group]
        at = np.array(results)
        return at[:, 0], (at[:, 1:] - at[:, :1]) / steps

    def solve(self, progress: Progress) -> tuple[Array, Array, list[str]]:
        from scipy.optimize import least_squares

        evaluations, evaluate = iter(range(_MOST_EVALUATIONS)), lru_cache(1)(self._evaluate)

        def misses(scaled: Array) -> Array:
            progress("Calibrating", next(evaluations, _MOST_EVALUATIONS), _MOST_EVALUATIONS)
            return np.asarray((evaluate(*scaled)[0] - self.published) / self.units)

        def jacobian(scaled: Array) -> Array:
            return np.asarray(evaluate(*scaled)[1] / self.units[:, None])

        fit = least_squares(
            misses,
            np.clip((self.start - self.low) / (self.high - self.low), 1e-3, 1 - 1e-3),
            jacobian,
            bounds=(0, 1),
            max_nfev=_MOST_EVALUATIONS,
        )
        if not fit.success:
            raise RunError(f"the fit did not converge ({fit.message}); narrow the bounds")
        computed, slopes = evaluate(*fit.x)[0], jacobian(fit.x)
        notes = [
            f"{key} ended at a bound; a better fit may lie beyond it"
            for key, scaled in zip(self.keys, fit.x, strict=True)
            if min(scaled, 1 - scaled) < 1e-4
        ]
        norms = np.linalg.norm(slopes, axis=0)
        notes += [f"{key} moves no target" for key in np.array(self.keys)[norms == 0]]
        directions = slopes[:, norms > 0] / norms[norms > 0]
        if directions.size and np.linalg.matrix_rank(directions, 1e-6) < directions.shape[1]:
            notes.append("the targets do not determine every parameter; other values fit as well")
        return self.low + fit.x * (self.high - self.low), computed, notes


def _with_value(source: ModelSource, key: str, value: float, rows: list[Comparison]) -> ModelSource:
    """The fitted value becomes the centre of any distribution that has a standard error."""
    names = ", ".join(dict.fromkeys(row.target.name for row in rows))
    said: dict[str, Any] = {"value": value, "origin": "calibrated", "source": f"Fitted to {names}"}
    name, cell = split_cell(key)
    old = source.parameters[name]
    if cell is not None:
        said["fixed"] = False
    elif isinstance(old, dict):
        if "table" in old or "rows" in old or isinstance(old.get("value"), dict):
            raise InputError(f"{key} is a table; calibrate its cells, as {key}[label]")
        said |= {"dist": old["dist"], "se": old["se"]} if "se" in old else {}
    return source.overridden({key: said}, "calibration")
