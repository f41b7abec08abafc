from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from sojourn.components import (
    Analysis,
    Expr,
    Headline,
    InputError,
    Number,
    Options,
    Scenario,
    Study,
    Table,
    unknown,
)
from sojourn_plugins.analyses.policy.optimisation import PolicyOptimisation
from sojourn_plugins.analyses.policy.treatment_choice import (
    Subproblem,
    TreatmentChoice,
    untreated_strategy,
)

_PRECISION = 1e-3
"""Of a break-even value, as a share of its range."""


class Case(Options):
    set: dict[str, Any]
    """Overrides, as with `--set`."""
    measures: tuple[str, ...] = ("treated_by_age", "policy")
    """The measures to keep."""


class EffectRatio(Options):
    """The mean change in the trait from treatment in one group, over that in another."""

    of: Expr
    """A condition on age and the trait."""
    to: Expr
    """The group that it is compared with."""
    top: Number = Field(default=1, gt=0, le=1)
    """Count only this share, the heaviest, of the untreated population at each age."""

    def value(self, cell: Subproblem) -> float:
        untreated, treated = cell.choice.grids
        sums = np.zeros((2, 2))
        for step, mass in enumerate(cell.problem.natural[0][:-1]):
            heavier = np.cumsum(mass[::-1])[::-1] - mass
            counted = np.clip(self.top * mass.sum() - heavier, 0, mass)
            effect = treated.evaluated[step].centre - untreated.evaluated[step].centre
            moved = untreated.trait_at(np.arange(untreated.size)[:, None, None] + effect)
            change = cell.own(moved - untreated.trait)
            for row, group in zip(sums, (self.of, self.to), strict=True):
                members = counted * cell.own(cell.choice.share("the group", group, step))
                row += (members * change).sum(), members.sum()
        if not sums[:, 1].all() or not sums[1, 0]:
            raise InputError("a group of `ratio` is empty, or `to` has no effect; widen them")
        return float(sums[0, 0] / sums[0, 1] / (sums[1, 0] / sums[1, 1]))


class BreakEven(Options):
    parameter: str
    """The parameter to vary."""
    range: tuple[Number, Number]
    """The values between which to search."""
    between: tuple[str, str]
    """Two policies. Against a given one, an optimised one has what that treats as its budget."""
    ratio: EffectRatio | None = None
    """On a grid: also state the result as a ratio of the treatment's effects."""

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if self.range[0] >= self.range[1] or self.between[0] == self.between[1]:
            raise ValueError("give `range` as [low, high], and two different policies")
        return self


class PolicySensitivity(Analysis):
    """Solves a `policy-optimisation` again under other assumptions.

    Each of `cases` gives its results with the dimension `case`. Each `break_even` gives, at the
    point values, the value of a parameter at which two policies have the same objective.
    """

    name = "policy-sensitivity"
    variables = ("state",)
    example = """
        [analyses]
        policy = { use = "policy-optimisation", treated = "treat", maximise = "qaly", budget = 0.2 }
        cases = { use = "policy-sensitivity", cases.risky.set = { risk = 0.3 } }
    """

    analysis: str | None = None
    """The name of the `policy-optimisation` section, if there are several."""
    cases: dict[str, Case] = {}
    """Variants of the model, each solved again, by name."""
    break_even: dict[str, BreakEven] = {}
    """By the name that each gets in the dimension `comparison`."""
    enabled: Number = 1
    """0 leaves it all out, so that a parameter can switch it on."""

    def _optimisation(self, scenario: Scenario) -> PolicyOptimisation:
        found = {
            section.key.partition(".")[2]: section.component
            for section in scenario.analyses
            if isinstance(section.component, PolicyOptimisation)
        }
        if self.analysis is None and len(found) != 1:
            raise InputError("it needs a policy-optimisation; add one, or name it as `analysis`")
        name = self.analysis or next(iter(found))
        if name not in found:
            raise InputError(unknown("policy-optimisation", name, found))
        return found[name]

    def check(self, scenario: Scenario) -> None:
        if not self.enabled:
            return
        known = self._optimisation(scenario).strategies()
        for case in self.cases.values():
            scenario.variant(scenario.strategy, case.set)
        for name, each in self.break_even.items():
            scenario.variant(scenario.strategy, {each.parameter: each.range[0]})
            for policy in set(each.between) - set(known):
                raise InputError(f"break_even.{name}: {unknown('policy', policy, known)}")
            if each.ratio and not scenario.states.trait:
                raise InputError(f"break_even.{name}: named states have no trait; remove `ratio`")

    def conclude(self, study: Study) -> Iterator[Table]:
        if not self.enabled:
            return
        for name, case in self.cases.items():
            for table in study.rerun(case.set, case.measures).values():
                column = np.full(len(table), name, object)
                yield replace(table, cells={**table.cells, "case": column})
        first = study.scenario(study.strategies[0])
        options = self._optimisation(first)
        scenario = study.scenario(untreated_strategy(options, first))
        rows = [
            {"measure": measure, "comparison": name, "value": value}
            | dict(zip(scenario.strata.dims, labels, strict=True))
            for name, each in self.break_even.items()
            for stratum, labels in enumerate(list(scenario.strata.groups)[: len(scenario.strata)])
            for measure, value in _break_even(options, scenario, stratum, name, each)
        ]
        for measure, part in pd.DataFrame(rows).groupby("measure", sort=False) if rows else ():
            unit = "as the parameter" if measure == "break_even" else "ratio"
            yield Table.from_frame(str(measure), part.drop(columns="measure"), unit=unit)

    def headlines(self) -> Iterator[Headline]:
        measures = ("break_even", "effect_ratio", "break_even_ratio")
        yield Headline(measure=measures, title="Where two policies break even")


def _break_even(
    options: PolicyOptimisation, scenario: Scenario, stratum: int, name: str, wanted: BreakEven
) -> Iterator[tuple[str, float]]:
    from scipy.optimize import brentq

    def cell_at(**further: float) -> Subproblem:
        return Subproblem(TreatmentChoice(options, scenario, further), stratum, 0, [])

    @cache
    def difference(value: float) -> float:
        cell = cell_at(**{wanted.parameter: value})
        choice, problem = cell.choice, cell.problem
        found = {
            policy: problem.follow(cell.own(choice.given(policy, options.policies[policy])))
            for policy in wanted.between
            if policy in options.policies
        }
        budgets = [each.treated for each in found.values()]
        budget = budgets[0] if budgets else float(cell.own(options.budget_in(choice)))
        for policy in set(wanted.between) - set(found):
            best = options.searches[policy].searched(choice, policy, problem, budget)
            found[policy] = problem.follow(best)
        return found[wanted.between[0]].objective - found[wanted.between[1]].objective

    low, high = wanted.range
    if wanted.ratio:
        yield "effect_ratio", wanted.ratio.value(cell_at())
    if difference(low) * difference(high) >= 0:
        cell_at().note(
            f"{name} has no break-even, as the better policy is not a different one at "
            f"{wanted.parameter} = {low:g} and at {high:g}"
        )
        return
    value = float(brentq(difference, low, high, xtol=_PRECISION * (high - low)))
    yield "break_even", value
    if wanted.ratio:
        yield "break_even_ratio", wanted.ratio.value(cell_at(**{wanted.parameter: value}))
