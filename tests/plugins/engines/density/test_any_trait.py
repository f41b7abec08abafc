"""Blood pressure under `density` and the policy analyses, against closed forms."""

import math

import numpy as np
import pytest
from scipy.stats import norm

from helpers import value
from sojourn import InputError, figures
from sojourn.components import States, TraitSpace

MODEL = """
parameters = { rise = 2 }
time = { start_age = 50, years = 4 }
transitions.ageing = { use = "normal-increments", mean = "rise", sd = 3 }
costs.care = { use = "per-state", values = "10 * sbp" }
outcomes.cost.discount = 0
engine.use = "density"
"""
GRID = """
[states]
use = "trait-grid"
trait = "sbp"
unit = "mmHg"
classes = { normal = 0, high = 140 }
mean = 125
sd = 12
low = 40
high = 230
"""


class Pressure(TraitSpace):
    """Lognormal at the start, with a median of 120, and no grid."""

    name = "pressure"

    def states(self):
        return States(("normal", "high"), trait="sbp", cuts=(140,))

    def quantile(self, context, probability):
        return 120 * np.exp(0.1 * norm.ppf(probability))


def test_blood_pressure_stays_normal(run):
    done = run(MODEL + GRID)
    assert done.measures["mean_sbp"] == "mmHg"
    assert value(done, "mean_sbp", age=54) == pytest.approx(133, rel=1e-9)
    high = norm.sf(140, 133, math.sqrt(12**2 + 4 * 3**2))
    assert value(done, "occupancy", age=54, state="high") == pytest.approx(high, abs=1e-5)
    assert value(done, "cost") == pytest.approx(10 * (125 + 127 + 129 + 131), rel=1e-9)


def test_a_trait_may_be_negative(run):
    scores = {"mean": -1, "sd": 1, "low": -9, "high": 9, "classes": {"normal": -9, "high": -0.5}}
    overrides = {f"states.{key}": each for key, each in scores.items()}
    done = run(MODEL + GRID, overrides | {"rise": 0, "transitions.ageing.sd": 0.1})
    assert value(done, "occupancy", age=50, state="high") == pytest.approx(norm.sf(0.5), abs=1e-4)


def test_an_outsiders_trait_runs_on_the_engines_grid(run):
    text = MODEL + 'states.use = "pressure"'
    with pytest.raises(InputError, match="`low` and a greater `high`"):
        run(text, components=[Pressure])
    done = run(text, {"engine.low": 40, "engine.high": 260}, components=[Pressure])
    assert value(done, "mean_sbp", age=54) == pytest.approx(120 * math.exp(0.005) + 8, rel=1e-7)
    high = norm.sf(math.log(140 / 120) / 0.1)
    assert value(done, "occupancy", age=50, state="high") == pytest.approx(high, abs=1e-4)


def test_two_grids_are_refused(run):
    with pytest.raises(InputError, match="has a grid of its own; give `low` there"):
        run(MODEL + GRID, {"engine.low": 60})


def test_the_best_policy_treats_the_highest_pressures(run):
    policy = """
        [analyses.policy]
        use = "policy-optimisation"
        treated = { rise = -8 }
        minimise = "cost"
        terminal = "sbp ** 2"
        budget = 0.2
        density_bins = 10
        policies.guideline = { threshold = 140 }
    """
    done = run(MODEL + GRID + policy, {"time.years": 1})
    best = value(done, "threshold", strategy="optimal")
    assert best == pytest.approx(norm.isf(0.2, 125, 12), abs=0.01)
    treated = norm.sf(140, 125, 12)
    assert value(done, "treated", strategy="guideline") == pytest.approx(treated, abs=1e-4)
    mean = value(done, "mean_sbp_by_policy", strategy="optimal", age=51)
    assert mean == pytest.approx(127 - 0.2 * 10, rel=1e-9)
    assert done.measures["density"] == "share per mmHg"
    assert "sbp" in done.table("density")
    drawn = figures(done)["Sbp above which people are treated"]
    assert drawn.axes[0].get_ylabel() == "Threshold (mmHg)"
