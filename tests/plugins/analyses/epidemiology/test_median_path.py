import math
import re

import pytest
from pytest import approx

from helpers import model, rows, value
from sojourn import InputError

MOVES = "{ use = 'probabilities', probabilities = { a = { b = 0.15, c = 0.1 }, b.c = 0.6 } }"
LINES = (
    f"transitions.course = {MOVES}",
    "mortality.background = { use = 'hazard', rate = { a = 0.02, b = 0.05, c = 0.1 } }",
    "costs.care = { use = 'per-state', values = { a = 1, b = 10, c = 100 } }",
    "analyses.path = { use = 'median-path', fixed = 'still' }",
)
# 0.75³ < 0.5, so three years in a; one in b; and then c until the hazards add up to log 2.
YEARS_IN_C = (math.log(2) - 3 * 0.02 - 0.05) / 0.1


@pytest.fixture
def path(run):
    return lambda overrides=None, *lines, **options: run(
        model("a b c", 40, *LINES, *lines), overrides, **options
    )


def of(result, measure, method="median-path", **where):
    return value(result, measure, method=method, **{"start_state": "a", **where})


def entries(result):
    return rows(result, "age_at_entry", start_state="a").set_index("state")["value"].to_dict()


def test_the_path_its_median_and_its_cost(path):
    result = path()
    assert entries(result) == {"b": 3, "c": 4}
    assert of(result, "median_age_at_death") == approx(4 + YEARS_IN_C)
    assert of(result, "cost") == approx(3 + 10 + 100 * YEARS_IN_C)
    assert of(result, "median_age_at_death", "still") == approx(math.log(2) / 0.02)
    assert of(result, "cost", "still", start_state="b") == approx(10 * math.log(2) / 0.05)


def test_a_period_of_several_steps_moves_at_its_end(path):
    """Over two years a stays with 0.5625, and goes to b with 0.1725 and to c with 0.265."""
    assert entries(path({"analyses.path.period": 2})) == {"c": 4}


def test_a_product_of_exactly_a_half_stays(path):
    assert entries(path({"transitions.course.probabilities.a": {"b": 0.5}}))["b"] == 2


def test_the_return_to_the_starting_state(path):
    result = path({"analyses.path.return_age": 6})
    assert of(result, "median_age_at_death") == approx(6 + (YEARS_IN_C - 2) * 0.1 / 0.02)


def test_rates_and_monthly_steps(path):
    rates = {"use": "rates", "rates": {"a": {"b": 0.2}}}
    result = path({"transitions.course": rates, "time.step": "1 month"})
    assert entries(result) == {"b": 3.5}  # log 2 ÷ 0.2 is 41.6 months


def test_deaths_among_the_probabilities_count_for_survival_alone(run):
    moves = "{ use = 'probabilities', probabilities.a = { b = 0.27, dead = 0.1 }, per = 1 }"
    dying = "{ use = 'hazard', rate.b = 1 }"
    lines = f"transitions.course = {moves}", f"mortality.background = {dying}"
    result = run(model("a b", 9, *lines, "analyses.path.use = 'median-path'"))
    assert entries(result) == {"b": 2}  # the survivors stay with 0.7
    assert of(result, "median_age_at_death") == approx(2 + math.log(0.81 / 0.5))


def test_discounting_moves_and_one_off_amounts(path):
    result = path(
        {"engine.correction": "start", "costs.care.values": {"b": 10}},
        "outcomes.cost.discount = 0.1",
        "costs.entry = { use = 'one-off', value = 7 }",
        "costs.events = { use = 'per-transition', values = { a.b = 50, a.c = 1, c.dead = 900 } }",
    )
    assert of(result, "cost") == approx(7 + 50 / 1.1**2 + 10 / 1.1**3 + 900 / 1.1**9)


@pytest.mark.parametrize(("share", "entry"), [(0.6, 1), (0.2, 2)])
def test_a_shift_joins_the_product(path, share, entry):
    shift = f"transitions.once = {{ use = 'shift', age = 1, shares.a.b = {share} }}"
    assert entries(path(None, shift))["b"] == entry


def test_the_mortality_factor_varies_by_draw_and_leaves_the_engine_alone(path):
    factor = "parameters.k = { value = 2, dist = 'uniform', low = 1, high = 3 }"
    result = path({"analyses.path.mortality_factor": "k"}, factor, draws=300)
    for column, k in {"value": 2, "upper": 1.05, "lower": 2.95}.items():
        found = of(result, "median_age_at_death", "still", column=column)
        assert found == approx(math.log(2) / 0.02 / k, rel=0.04)
    assert value(result, "life_years") == value(path(), "life_years")


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"time.years": 20}, "outlive the run, which ends at age 20"),
        ({"analyses.path.period": 1.5}, "no whole number of steps"),
        ({"analyses.path.mortality_factor": 0}, "mortality_factor is 0"),
        ({"analyses.path.fixed": "median-path"}, "other names"),
        ({"costs.care.values.a": "state_time"}, "state_time"),
    ],
)
def test_what_has_no_median_path_is_refused(path, overrides, message):
    with pytest.raises(InputError, match=re.escape(message)):
        path(overrides)
