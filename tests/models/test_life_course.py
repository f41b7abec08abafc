import numpy as np
import pytest
from pytest import approx

import sojourn
from helpers import rows, value

KEYS = ["race", "sex", "start_state"]
GIRL = {"race": "white", "sex": "female", "smoking": "never", "start_state": "obese"}


@pytest.fixture
def life_course(db):
    # The long tables are not looked at here, and storing them takes most of the time.
    omit = ["occupancy", "cost_by_age", "qaly_by_age", "life_years_by_age"]
    return lambda overrides: sojourn.run(
        "life-course", overrides={"results.omit": omit} | overrides, db=db
    )


def by_stratum(result, measure, keys, **where):
    found = rows(result, measure, **where).query("race != 'all' and sex != 'all'")
    return found.set_index(keys)["value"]


def test_childhood_is_denvers(life_course, db):
    keys = [*KEYS, "state"]
    result = life_course({"time.years": 13})
    ours = by_stratum(result, "years", keys, strategy="usual", smoking="never")
    theirs = by_stratum(sojourn.run("denver", db=db), "years", keys, age=3)
    theirs = theirs.loc[["black", "white"]]
    assert len(theirs) == 4 * 3 * 3
    np.testing.assert_allclose(ours[theirs.index], theirs, rtol=1e-12)
    assert not ours.xs("underweight", level="state").any()


def test_from_18_the_cost_is_lifetime_costs(life_course, db):
    start = {"time.start_age": 18}
    ours = by_stratum(life_course(start), "cost", KEYS, strategy="usual", smoking="never")
    parent = sojourn.run("lifetime-cost", overrides=start, db=db)
    theirs = by_stratum(parent, "cost", KEYS, method="expected", smoking="never")
    assert len(theirs) == 4 * 4
    np.testing.assert_allclose(ours[theirs.index], theirs, rtol=1e-12)


def test_a_treatment_without_effect_costs_its_price_for_each_obese_child(life_course):
    settings = {"treatment_effect": 0, "treatment_price": 500, "results.omit": ["qaly_by_age"]}
    result = life_course(settings | {"time.end_age": 20})
    obese = value(result, "occupancy", strategy="usual", age=6, state="obese", **GIRL)
    usual, treat = rows(result, "cost", **GIRL)["value"]
    assert treat - usual == approx(500 * obese / 1.03**3)
    assert rows(result, "qaly", **GIRL)["value"].nunique() == 1


def test_a_sure_treatment_at_the_start_gives_the_life_of_an_overweight_child(life_course):
    result = life_course({"treatment_effect": 1, "treatment_age": 3})
    lighter = GIRL | {"start_state": "overweight", "strategy": "usual"}
    cost, qaly = (
        value(result, measure, **lighter) - value(result, measure, strategy="usual", **GIRL)
        for measure in ("cost", "qaly")
    )
    assert value(result, "icer", strategy="treat", **GIRL) == approx((1000 + cost) / qaly)
    parameters = result.parameters().drop_duplicates("name").set_index("name")["origin"]
    bridges = ["adult_age", "reclassified", "underweight_adults", "child_cost", "obese_loss"]
    assert set(parameters[bridges]) == {"assumed"}
