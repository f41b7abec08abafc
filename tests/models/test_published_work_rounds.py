"""Two published models, written with no copied states and no adjusted costs."""

import pytest

from helpers import value

# Green et al. (2023), Health economic evaluation using Markov models in R for Microsoft Excel users
GREEN = """
time = { start_age = 55, steps = 45, within_step = "start" }
states = { live = ["asymptomatic", "progressive"], start = "asymptomatic" }
strategies = { without = {}, drug = { effect = 0.5, price = 1000 } }
outcomes = { cost.discount = 0.06, qaly.discount = 0.06 }
engine.correction = "end"
analyses.decision.use = "cost-effectiveness"

[parameters]
effect = 1
price = 0
other = { by = "age", value = { 55 = 0.0138, 65 = 0.0379, 75 = 0.0912, 85 = 0.1958 } }

[transitions.disease]
use = "probabilities"
cause = "disease"
probabilities.asymptomatic.progressive = "0.01 * (cycle + 1) * effect"
probabilities.progressive.dead = 0.15

[transitions.other]
use = "probabilities"
probabilities = { asymptomatic.dead = "other", progressive.dead = "other" }

[costs.care]
use = "per-state"
values = { asymptomatic = "500 + price", progressive = 3000 }

[costs.quality]
use = "per-state"
outcome = "qaly"
values = { asymptomatic = 0.95, progressive = 0.75 }

[costs.dying]
use = "per-transition"
cause = "disease"
correction = "start"
values.progressive.dead = 1000
"""

# Krijkamp et al. (2018), Microsimulation modeling for health decision sciences using R, appendix B
KRIJKAMP = """
time = { steps = 31, within_step = "start" }
states = { live = ["healthy", "s1", "s2"], groups.sick = ["s1", "s2"], start = "healthy" }
strategies = { usual = {}, drug.treated = 1 }
outcomes = { cost.discount = 0.03, qaly.discount = 0.03 }
engine.correction = "start"

[parameters]
treated = 0
dying = "1 - 0.995 ** (where(state == 's1', 3, 10) * (1 + 0.2 * (time_in('sick') + 1)))"

[transitions.course]
use = "probabilities"
probabilities.healthy = { s1 = 0.15, dead = 0.005 }
probabilities.s1 = { healthy = 0.5, s2 = 0.105 }
probabilities.sick.dead = "dying"

[costs.care]
use = "per-state"
values = { healthy = 2000, s1 = 4000, s2 = 15000, sick = "12000 * treated" }

[costs.quality]
use = "per-state"
outcome = "qaly"
values = { healthy = 1, s1 = "where(treated, 0.95 - 0.03 * time_in('sick'), 0.75)", s2 = 0.5 }
"""


def test_greens_model_pays_for_deaths_from_the_disease_alone(run):
    done = run(GREEN)
    for strategy, cost, years in (("without", 9265, 13.7), ("drug", 16155, 15.9)):
        assert value(done, "cost", strategy=strategy) == pytest.approx(cost, abs=0.5)
        assert value(done, "life_years", strategy=strategy) == pytest.approx(years, abs=0.05)
    assert value(done, "icer", strategy="drug") == pytest.approx(7931, abs=0.5)


@pytest.mark.parametrize("engine", ["cohort", "microsim"])
def test_krijkamps_model_remembers_the_time_in_either_sick_state(run, engine):
    """Against the exact values of a separate calculation. The paper's have simulation error."""
    done = run(KRIJKAMP, {"engine.use": engine})
    exact = {"usual": (62_706.6, 15.2977), "drug": (117_544.6, 15.8056)}
    for strategy, numbers in exact.items():
        for measure, number, digit in zip(("cost", "qaly"), numbers, (0.05, 5e-5), strict=True):
            error = value(done, measure, "mc_error", strategy=strategy) if engine != "cohort" else 0
            found = value(done, measure, strategy=strategy)
            assert found == pytest.approx(number, abs=digit + 4 * error)
