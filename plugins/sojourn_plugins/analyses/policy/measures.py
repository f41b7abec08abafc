"""Gathers the numbers of each stratum and draw into results, and describes a policy."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sojourn.components import Array, Result
from sojourn_plugins._shared import growth_reference
from sojourn_plugins.analyses.policy.problem import Followed
from sojourn_plugins.analyses.policy.steps import expected
from sojourn_plugins.analyses.policy.treatment_choice import Subproblem, TreatmentChoice
from sojourn_plugins.engines.density.normal_moves import dot

_NEGLIGIBLE = 1e-9
"""A share of the cohort."""
_NEARLY = 0.01
"""A policy has no threshold at an age if it passes over more than this share of those it treats."""


@dataclass(frozen=True)
class Ledger:
    """Enters one policy's numbers for one stratum and draw. What is never put gives no row."""

    results: dict[str, Result]
    """By measure, for all the policies. Their first axis is `strategies`."""
    strategies: Sequence[str]
    policy: str
    cell: Subproblem

    def put(
        self,
        measure: str,
        values: Any,
        unit: str = "",
        axes: Mapping[str, Any] | None = None,
        *,
        weight: Any = None,
        error: Any = None,
        total: bool = False,
        pooled: bool = True,
    ) -> None:
        cell, scenario = self.cell, self.cell.choice.scenario
        if measure not in self.results:
            axes = {"strategy": self.strategies, **(axes or {})}
            shape = (*map(len, axes.values()), len(scenario.strata), scenario.draw_count)
            self.results[measure] = Result(
                measure,
                axes,
                np.full(shape, np.nan),
                unit,
                total,
                pooled,
                weight=None if weight is None else np.ones(shape),
                mc_error=None if error is None else np.zeros(shape),
                sparse=True,
            )
        result = self.results[measure]
        place = self.strategies.index(self.policy), ..., cell.stratum, cell.draw
        result.values[place] = values
        if result.weight is not None:
            result.weight[place] = weight
        if result.mc_error is not None:
            result.mc_error[place] = error


def objective_unit(choice: TreatmentChoice) -> str:
    """That of an outcome with weight 1: the other weights convert to it."""
    plain = [name for name, weight in choice.options.weights.items() if abs(weight) == 1]
    return (choice.scenario.outcomes[plain[0]].label or plain[0]) if plain else "weighted sum"


def _ratio(part: Array, whole: Array) -> Array:
    return np.asarray(np.divide(part, whole, out=np.full(part.shape, np.nan), where=whole > 0))


def describe(ledger: Ledger, followed: Followed) -> None:
    """What every policy gives, whether it was given or found."""
    cell, choice, policy, mass = ledger.cell, ledger.cell.choice, followed.policy, followed.mass
    scenario, options, ages = choice.scenario, choice.options, choice.ages
    objective = options.sign * followed.objective
    ledger.put("objective", objective, objective_unit(choice), total=True)
    ledger.put("treated", followed.treated, "share", total=True)
    referred, steps = mass[:-1] * policy, {"age": ages[:-1]}
    ledger.put("treated_by_age", referred.sum(axis=1), "share", steps)
    live = {"state": scenario.states.live}
    occupancy = np.einsum("ti,ci->tc", mass, cell.classes)
    ledger.put("occupancy_by_policy", occupancy, "share", {"age": ages} | live)
    shares = _ratio(np.einsum("ti,ci->tc", referred, cell.classes), occupancy[:-1])
    ledger.put("policy", shares, "share", steps | live, weight=occupancy[:-1])
    for outcome, about in scenario.outcomes.items():
        if scenario.wants(measure := f"{outcome}_by_policy"):
            ledger.put(measure, _total(cell, followed, outcome), about.label)
    wanted = [risk for risk in options.risks if scenario.wants(risk)]
    for risk, (mean, error) in cell.risks(followed, wanted).items():
        ledger.put(risk, mean, "share", error=error, weight=mass[-1].sum())
    if choice.grid:
        trait, alive = cell.own(choice.grid.trait), mass.sum(axis=1)
        means = _ratio((mass * trait).sum(axis=1), alive)
        measure = f"mean_{choice.grid.name}_by_policy"
        ledger.put(measure, means, choice.grid.unit, {"age": ages}, weight=alive)
        if options.density_bins and scenario.wants("density"):
            _density(ledger, mass, options.density_bins)


def _total(cell: Subproblem, followed: Followed, outcome: str) -> float:
    taking = followed.mass[:-1] * followed.policy * cell.problem.compliance
    total = 0.0
    for steps, masses in zip(cell.steps, (followed.mass[:-1] - taking, taking), strict=True):
        for step, mass in zip(steps, masses, strict=True):
            if mass.any():
                total += dot(mass, expected(step.kernel, step.now[outcome], step.later[outcome]))
    return total


def _density(ledger: Ledger, mass: Array, width: float) -> None:
    cell, grid = ledger.cell, ledger.cell.choice.grid
    assert grid is not None
    lower = np.arange(grid.low, grid.high - 1e-9, width)
    inner = cell.own(grid.position(lower[1:, None, None]))
    cuts, tops = np.array([-0.5, *inner, grid.size]), np.arange(grid.size + 1) - 0.5
    below = [np.interp(cuts, tops, np.append(0, np.cumsum(each))) for each in mass]
    axes = {"age": cell.choice.ages, grid.name: lower}
    ledger.put("density", np.diff(below) / width, f"share per {grid.unit}", axes)


def describe_thresholds(ledger: Ledger, followed: Followed) -> None:
    """Where treatment begins and ends at each age, and how far it is from a threshold rule."""
    cell, choice, policy = ledger.cell, ledger.cell.choice, followed.policy
    if (grid := choice.grid) is None:
        return
    steps, points = np.arange(len(policy)), np.arange(grid.size)
    screening = policy.any(axis=1)
    axes: dict[str, Any] = {"age": choice.ages[:-1]}
    lowest, highest = (policy > 0).argmax(axis=1), points[-1] - (policy[:, ::-1] > 0).argmax(axis=1)
    lower, upper = lowest + 0.5 - policy[steps, lowest], highest - 0.5 + policy[steps, highest]
    lower, upper = cell.own(grid.trait_at(np.array([lower, upper])[..., None, None]))
    passed_over = (points > lowest[:, None]) * (1 - policy) * followed.mass[:-1]
    off = passed_over.sum(axis=1) * screening
    ledger.put("off_threshold", off, "share", axes)
    ends = np.where(off > _NEGLIGIBLE, [lower, upper], np.nan).T
    ends_axes = axes | {"end": ("lowest", "highest")}
    ledger.put("treated_range", ends, grid.unit, ends_axes, pooled=False)
    if choice.scenario.inputs.draws is None:
        near = off <= _NEARLY * (policy * followed.mass[:-1]).sum(axis=1)
        lower = np.where(screening & near, lower, np.nan)
    else:  # a draw must give a number wherever the point values do
        lower = np.where(screening, lower, grid.high)
    ledger.put("threshold", lower, grid.unit, axes, pooled=False)


def note_departures(choice: TreatmentChoice, off: Result) -> None:
    worst = np.nan_to_num(off.values).max(axis=(1, 2, 3))
    names = [
        name for name, share in zip(off.axes["strategy"], worst, strict=True) if share > _NEGLIGIBLE
    ]
    if names and choice.scenario.inputs.draws is None:
        choice.scenario.note(
            f"the best policy is not a threshold for {', '.join(names)}: at one age, up to "
            f"{100 * worst.max():.3g}% of a stratum is passed over for people below them; "
            "see the measures off_threshold and treated_range"
        )


def percentiles(choice: TreatmentChoice, thresholds: Result) -> Result:
    values = np.full(thresholds.values.shape, np.nan)
    for step in range(choice.step_count):
        if not np.isnan(own := thresholds.values[:, step]).all():
            values[:, step] = growth_reference.percentile(*choice.reference(step), own)
    return replace(thresholds, measure="threshold_percentile", values=values, unit="percentile")
