import math

import pytest

from helpers import value

MODEL = """
time = { years = 2 }
parameters.onset = { value = 0.3, dist = "gamma", se = 0.05 }
strata = { sex = ["female", "male"] }
states.use = "product"
states.factors = { drug = ["on", "off"], heart = ["well", "ill"] }
states.start = { on = 1, well = 1 }
transitions.course = { use = "rates", rates = { on.off = 0.5, well.ill = "onset" } }
costs.care = { use = "per-state", values = { ill = 100 } }
results.intervals = ["cost_by_factor"]
engine.correction = "exact"
"""


@pytest.mark.parametrize("engine", ["cohort", "life-table"])
def test_results_are_summed_by_each_factor(run, engine):
    done = run(MODEL, {"engine.use": engine}, draws=20)
    where = {"sex": "all", "start_state": None}
    ill = 2 - (1 - math.exp(-0.6)) / 0.3
    found = value(done, "years_by_factor", factor="heart", state="ill", age=0, **where)
    assert found == pytest.approx(ill)
    on = value(done, "occupancy_by_factor", factor="drug", state="on", age=2, **where)
    assert on == pytest.approx(math.exp(-1))
    for column in ("value", "mean"):
        spent = value(done, "cost_by_factor", column, factor="heart", state="ill", **where)
        assert spent == pytest.approx(value(done, "cost", column, **where))
