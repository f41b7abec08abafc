"""The models in tests/cases, which once gave wrong numbers without a word."""

import math

import numpy as np
import pytest

import sojourn
from helpers import ROOT, rows, value

AVERAGE = {"time.within_step": "average"}
PEOPLE = {"engine.use": "microsim", "engine.people": 20_000}
WEIGHTED = PEOPLE | {"engine.deaths": "weights"}
each_engine = pytest.mark.parametrize(
    "engine", [{}, PEOPLE, WEIGHTED], ids=["cohort", "compiled", "weighted"]
)


@pytest.fixture
def case(db):
    return lambda name, overrides=None: sojourn.run(
        ROOT / f"tests/cases/{name}.toml", overrides=overrides
    )


def noted(run, words):
    return any(words in note for note in run.notes)


def assert_near(run, measure, expected, rel=1e-9, **where):
    error = value(run, measure, "mc_error", **where) if run.engine == "microsim" else 0
    assert abs(value(run, measure, **where) - expected) <= 4 * error + rel * expected


@each_engine
def test_seven_months_are_seven(case, engine):
    assert_near(case("month7", engine), "cost", 7 * 1000 + 17 * 100)


@each_engine
def test_a_first_month_is_paid_once(case, engine):
    assert_near(case("first_month", engine), "cost", 1000)


@pytest.mark.parametrize("doses", [3, 4, 8, 12, 17, 35])
def test_n_doses_are_n(case, doses):
    assert_near(case("doses", {"n": doses}), "cost", 1000 * doses)


def test_a_key_that_is_a_steps_start_to_its_digits_is_that_start(case):
    run = case("cycle_table")
    dead = 1 - math.prod(1 - p for p in (0.02, 0.05, 0.3, 0.04, 0.03, 0.25))
    assert value(run, "occupancy", state="dead", age=0.5) == pytest.approx(dead, rel=1e-12)
    assert not run.notes


def test_rows_that_no_step_reads_are_noted_and_are_read_under_average(case):
    coarse = case("cycle_table", {"time.step": "2 months", "time.steps": 3})
    assert noted(coarse, "p for time 0.0833, 0.25, 0.4167")
    run = case("cycle_table", AVERAGE | {"time.step": "6 months", "time.steps": 1})
    months = 12 * np.diff([0, 0.0833, 0.1667, 0.25, 0.3333, 0.4167, 0.5])  # no step starts there
    dead = 1 - np.prod(np.array([0.98, 0.95, 0.7, 0.96, 0.97, 0.75]) ** months)
    assert value(run, "occupancy", state="dead", age=0.5) == pytest.approx(dead, rel=1e-8)


@each_engine
def test_a_price_for_three_months_in_yearly_steps(case, engine):
    assert_near(case("loading_table", engine | AVERAGE), "cost", 5100)
    assert noted(case("loading_table", engine), "cost by 61.4%, from 13,200 to 5,100")


@pytest.mark.parametrize(
    ("name", "cumulative"),
    [
        ("weibull", lambda t: (t / 3) ** 1.8),
        ("gompertz_neg", lambda t: 1.2 * -np.expm1(-0.5 * t)),
        ("weibull_falling", lambda t: (t / 3) ** 0.7),
    ],
)
@pytest.mark.parametrize("engine", [{}, WEIGHTED | {"engine.people": 2}], ids=["cohort", "people"])
def test_survival_is_exact_at_each_steps_end(case, name, cumulative, engine):
    run = case(name, AVERAGE | engine)
    alive = rows(run, "occupancy", state="alive")
    np.testing.assert_allclose(alive["value"], np.exp(-cumulative(alive["age"])), atol=1e-7)
    assert not run.notes


@pytest.mark.parametrize(("name", "life"), [("weibull", 2.668), ("gompertz_neg", 10.05)])
def test_a_run_says_when_the_step_matters(case, name, life):
    exact = case(name, AVERAGE | {"engine.correction": "exact", "time.step": 0.0625})
    assert value(exact, "life_years") == pytest.approx(life, rel=4e-4)
    (note,) = case(name).notes
    assert "the step matters" in note and "within_step" in note
    assert not case(name, {"time.within_step": "start"}).notes


def test_a_hazard_that_is_infinite_at_first_points_to_average(case):
    with pytest.raises(sojourn.InputError, match=r'infinite at time 0 under.*"average"'):
        case("weibull_falling")


@pytest.mark.parametrize("clock", ["state_time", "time_in('sick')"])
def test_those_who_enter_during_a_step_have_their_own_clock(case, clock):
    hazard = {"transitions.course.rates.sick.dead": f"0.7 * {clock} ** -0.3", "time.years": 25}
    sick = value(case("clock_reset", AVERAGE | hazard), "years", state="sick")
    assert sick == pytest.approx(math.gamma(1 + 1 / 0.7), rel=0.003)


@each_engine
def test_a_stopping_rule_acts_at_its_own_time(case, engine):
    run = case("stopping_rule", engine | AVERAGE)
    assert_near(run, "cost", 800)
    assert list(run.table("cost_by_age")["age"]) == [0]
    assert noted(case("stopping_rule", engine), "the step matters")


@each_engine
def test_a_shift_is_paid_for(case, engine):
    run = case("cost_of_shift", engine)
    assert_near(run, "cost", 2700)
    assert not run.notes


@each_engine
def test_another_factors_moves_do_not_reset_a_clock(case, engine):
    own = {"stop": 0.3, "costs.first_year.values.cvd": "where(time_in('cvd') < 1, 10000, 0)"}
    run = case("shared_clock", own | engine | ({"engine.people": 100} if engine else {}))
    assert_near(run, "cost", 10_000)
    assert not run.notes


def test_a_product_that_reads_state_time_is_noted(case):
    assert noted(case("shared_clock", {"stop": 0.3}), "whenever any factor")


@pytest.mark.parametrize("correction", ["start", "end", "trapezoid", "simpson", "exact"])
def test_diabetes_does_not_restart_the_regain(case, correction):
    regain = "-bmi0*loss*max(0, 1 - time_in('off')/regain_years)"
    overrides = {"disc": 0, "time.years": 15, "d_off": regain, "engine.correction": correction}
    icer = value(case("obesity_drug", overrides), "icer", strategy="drug", grp="all", sex="all")
    assert icer == pytest.approx(31_453, abs=0.5 if correction == "start" else 600)
