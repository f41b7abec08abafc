from collections.abc import Callable, Iterator, Sequence
from typing import Any

from sojourn.components import (
    Analysis,
    Footprint,
    Headline,
    InputError,
    Result,
    Scenario,
)
from sojourn_plugins._shared.idle import note_idle
from sojourn_plugins.analyses.policy.figures import by_age
from sojourn_plugins.analyses.policy.measures import (
    Ledger,
    describe,
    describe_thresholds,
    note_departures,
    percentiles,
)
from sojourn_plugins.analyses.policy.options import PolicyOptions
from sojourn_plugins.analyses.policy.problem import Followed
from sojourn_plugins.analyses.policy.treatment_choice import (
    Subproblem,
    TreatmentChoice,
    untreated_strategy,
)
from sojourn_plugins.engines.density.grid import MATRIX_ENTRY_BYTES, extent

Finder = Callable[[Subproblem, dict[str, Ledger], dict[str, Followed]], None]
"""Adds a cell's further policies, given those that the model file states."""

_PATH_STEP_BYTES = 50
_TAKEN = (
    *("objective", "treated", "policy", "threshold", "density", "bound", "gap", "price"),
    *("saving", "improvement", "years", "occupancy"),
)


class PolicyEvaluation(Analysis, PolicyOptions):
    """Follows a population under given rules for whom to treat at which age.

    In each step, those whom a rule refers and who comply follow the model's `treated` form, and
    all others its untreated one. Each rule becomes a strategy, with its `objective`, the share
    `treated` (the share of the starters who are referred, averaged over all the steps), and the
    `risks` of simulated people, who meet the same random numbers under every rule.
    """

    name = "policy-evaluation"
    variables = ("state", "objective")
    example = """
        [analyses.policy]
        use = "policy-evaluation"
        treated = "treat"
        maximise = "qaly"
        policies.early = { treat = { healthy = 1 }, ages = [40, 41] }
        risks.sickness = "state == 'sick'"
        paths = 1000
    """

    def strategies(self) -> list[str]:
        return list(self.policies)

    def check(self, scenario: Scenario) -> None:
        if scenario.strategy != untreated_strategy(self, scenario):
            return
        if not self.strategies():
            raise InputError("there is no policy; add one under `policies`")
        for risk in self.risks:
            if risk in (*_TAKEN, *scenario.outcomes):
                raise InputError(f"risks.{risk}: another measure has this name; rename it")
        choice = TreatmentChoice(self, scenario)
        for grid in choice.grids:
            _ = grid.evaluated
        if not choice.grid and (self.reference or self.density_bins):
            raise InputError("named states have no trait; remove `reference` and `density_bins`")
        if self.reference:
            choice.reference(0)
        if not self.risks:
            note_idle(scenario, self, "without `risks`", "paths")
        for name, rule in self.policies.items():
            choice.given(name, rule)
        self.finder(choice)

    def memory_footprint(self, scenario: Scenario, draws: int) -> Footprint:
        """Both forms of the model at every step, and the paths of one stratum."""
        steps, states = max(scenario.timing.step_counts()), len(scenario.states.live)
        paths = _PATH_STEP_BYTES * self.paths * steps * bool(self.risks)
        if not scenario.states.trait:
            return Footprint(paths + 64 * steps * states**2 * len(scenario.strata) * draws)
        low, high, points = extent(scenario, scenario.engine.component)
        bins = int(min((high - low) / self.density_bins, 1e15)) if self.density_bins else 0
        rows = bins * steps * len(scenario.strata.groups) * len(self.strategies())
        # Both forms' matrices, for the stratum in hand and the one before it.
        matrices = 2 * steps * min(len(scenario.strata), 2) * MATRIX_ENTRY_BYTES * points**2
        return Footprint(paths + matrices, rows={"density": rows})

    def finder(self, choice: TreatmentChoice) -> Finder:
        return lambda cell, ledgers, given: None

    def extend(self, scenario: Scenario, results: Sequence[Result]) -> Iterator[Result]:
        if scenario.strategy != untreated_strategy(self, scenario):
            return
        choice = TreatmentChoice(self, scenario)
        names, find = self.strategies(), self.finder(choice)
        found: dict[str, Result] = {}
        policies = {name: choice.given(name, rule) for name, rule in self.policies.items()}
        for cell in choice.cells():
            ledgers = {name: Ledger(found, names, name, cell) for name in names}
            given = {name: cell.problem.follow(cell.own(each)) for name, each in policies.items()}
            for name, followed in given.items():
                describe(ledgers[name], followed)
                if self.policies[name].treat is None:
                    describe_thresholds(ledgers[name], followed)
            find(cell, ledgers, given)
        yield from found.values()
        if "threshold" in found:
            note_departures(choice, found["off_threshold"])
            if self.reference:
                yield percentiles(choice, found["threshold"])

    def headlines(self) -> Iterator[Headline]:
        measures = ("treated", "objective", *self.risks)
        yield Headline(measure=measures, title="Policies", rows=("strategy",))

    def figures(self, run: Any) -> Iterator[tuple[str, Any]]:
        yield from by_age(run, self.labels, self.strategies())
