"""The screening model's optimiser on 800 points, against its own forward pass."""

import tempfile
from dataclasses import replace
from pathlib import Path

import sojourn
from benchmarks.timing import Row, fastest
from sojourn.api.preparing import prepare
from sojourn.pipeline.pipeline import Pipeline
from sojourn.registry import Registry
from sojourn_plugins.analyses.policy.optimisation import PolicyOptimisation
from sojourn_plugins.analyses.policy.options import Rule
from sojourn_plugins.analyses.policy.pricing import Frontier
from sojourn_plugins.analyses.policy.trade_offs import TOLERANCE
from sojourn_plugins.analyses.policy.treatment_choice import TreatmentChoice


def measure() -> list[Row]:
    """For boys. All three reuse the step matrices; each solve starts from nothing else."""
    with tempfile.TemporaryDirectory() as folder, sojourn.open_store(Path(folder, "b.db")) as store:
        scenario = Pipeline(prepare(store, "screening").source, Registry(), 1).scenario("none")
    analysis = scenario.analyses[0].component
    assert isinstance(analysis, PolicyOptimisation)
    setting = TreatmentChoice(analysis, scenario)
    cell = next(setting.cells())
    budget, steps = float(cell.own(analysis.budget_in(setting))), range(setting.step_count)
    screened = cell.own(setting.given("all ages", Rule.model_validate({"percentile": 95})))

    def solve(budgets: tuple[float, ...], tolerance: float) -> None:
        problem = replace(cell.problem)  # without what the last solve cached
        frontier = Frontier(problem, steps)
        for each in budgets:
            problem.follow(frontier.solve(each, tolerance).policy)

    forward, one, curve = fastest(
        lambda: cell.problem.follow(screened),
        lambda: solve((budget,), 0),
        lambda: solve(analysis.budgets, TOLERANCE),
    )
    return [
        ("The best policy for all ages, against one forward pass", one, forward),
        (f"A trade-off curve of {len(analysis.budgets)} budgets, against one solve", curve, one),
    ]
