import math

import pytest
from sojourn_glp1 import SEEDS
from sojourn_glp1.components import Course, Drug, ExcessMortality, TreatmentStates

import sojourn
from sojourn.testing import check_component

MODEL = SEEDS / "models" / "glp1.toml"
COMPONENTS = [TreatmentStates, Course, ExcessMortality, Drug]


@pytest.mark.parametrize("component", COMPONENTS)
def test_each_keeps_its_contract(component):
    check_component(component, model=MODEL, components=COMPONENTS)


@pytest.fixture
def treated(tmp_path):
    """One measure of the strategy `treat`, pooled, under a flat death hazard."""

    def table(measure, rate, **overrides):
        overrides["mortality.background"] = {"use": "hazard", "rate": rate}
        run = sojourn.run(MODEL, overrides=overrides, components=COMPONENTS, db=tmp_path / "t.db")
        return run.table(measure).query("strategy == 'treat' and sex == 'all'")

    return table


def test_the_drug_is_paid_for_until_people_stop(treated):
    costs = treated("cost_by_component", 0, discount=0, **{"engine.correction": "start"})
    yearly = [math.exp(-0.35 * year) * (6000 if year < 6 else 1200) for year in range(50)]
    assert costs.query("component == 'drug'")["value"].item() == pytest.approx(400 + sum(yearly))


def test_mortality_rises_by_class(treated):
    shares = treated("occupancy", 0.1, loss=0, stopping=0).query("age == 51").set_index("state")
    expected = 0.3 * math.exp(-0.1 * 1.25**2 * 0.85)
    assert shares.loc["severe_treated", "value"] == pytest.approx(expected)


def test_regain_fades_with_the_time_since_stopping(treated):
    """All stop at once. Each year's hazard is half the last, and the first is 0.7."""
    stop = {"use": "shift", "shares": {"treated": {"stopped": 1}}}
    shares = treated("occupancy", 0, gain=0, **{"transitions.stop": stop})
    obese = shares.query("age == 53 and state == 'obese_stopped'")["value"].item()
    assert obese == pytest.approx(0.7 * math.exp(-0.7 * (1 + 1 / 2 + 1 / 4)))
