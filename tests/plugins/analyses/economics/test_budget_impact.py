import numpy as np
import pytest

from helpers import model, rows
from sojourn.errors import InputError

TEXT = model(
    "alive",
    10,
    'parameters = { fee = 0, setup = 0, price = { value = 30, dist = "gamma", se = 3 } }',
    'strategies = { usual = {}, new = { fee = "price", setup = 5 } }',
    'outcomes.cost = { discount = 0.05, currency = "AUD", price_year = 2024 }',
    'costs.care = { use = "per-state", values.alive = "100 + fee" }',
    'costs.setup = { use = "one-off", value = "setup" }',
    'analyses.b = { use = "budget-impact", people = 10, years = 3 }',
)


def impact(done, measure="budget_impact", column="value", **where):
    return rows(done, measure, **where)[column].tolist()


def test_cohorts_stack_undiscounted(run):
    overrides = {
        "transitions.death": {"use": "probabilities", "probabilities": {"alive": {"dead": 0.1}}},
        "engine.correction": "start",
        "time.start_year": 2030,
        "analyses.b.people": [10, 20, 0],
        "analyses.b.uptake": [0.5, 1, 1],
    }
    done = run(TEXT, overrides)
    expected = [5 * 35, 5 * 27 + 20 * 35, 5 * 24.3 + 20 * 27]
    usual = [1000, 900 + 2000, 810 + 1800]
    assert impact(done, column="year") == ["2030", "2031", "2032"]
    assert impact(done) == pytest.approx(expected)
    assert impact(done, "cumulative_budget_impact") == pytest.approx(np.cumsum(expected))
    assert impact(done, "budget", strategy="usual") == pytest.approx(usual)
    assert impact(done, "budget", strategy="new") == pytest.approx(np.add(usual, expected))
    assert done.measures["budget_impact"] == "AUD (2024 prices)"


@pytest.mark.parametrize(
    "overrides",
    [
        {"time.step": "1 month"},
        {"time.step": "6 weeks"},
        {"engine.correction": "simpson"},
        {"engine.use": "life-table"},
        {"strata": {"sex": ["female", "male"]}},
    ],
)
def test_the_years_do_not_depend_on_how_they_are_counted(run, overrides):
    assert impact(run(TEXT, overrides)) == pytest.approx([350, 650, 950])


def test_each_start_age_has_its_budget(run):
    done = run(TEXT, {"time.start_age": [20, 21], "costs.setup.value": "setup * age"})
    assert impact(done, age=21) == pytest.approx([1350, 1650, 1950])


def test_intervals_come_from_the_runs_own_draws(run):
    done = run(TEXT, {"outcomes.cost.discount": 0}, draws=50)
    totals = done.draws_of("cost").query("strategy == 'new'")["value"].to_numpy()
    prices = (totals - 5) / 10 - 100
    third = done.draws_of("budget_impact").query("year == '3'")["value"]
    assert third.tolist() == pytest.approx(10 * (3 * prices + 5))


def test_a_later_cohort_lives_in_later_calendar_years(run):
    dated = {"time.start_year": 2030, "strategies.new.fee": "where(year >= 2031, 1, 30)"}
    assert impact(run(TEXT, dated)) == pytest.approx([350, 70, 80])


def test_a_cohort_costs_nothing_after_the_horizon(run):
    done = run(TEXT, {"time.years": 1.5})
    assert impact(done) == pytest.approx([350, 500, 500])
    assert any("cost nothing after" in note for note in done.notes)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"analyses.b.uptake": [0.1, 0.2]}, "one a year"),
        ({"analyses.b.uptake": 20}, "uptake"),
        ({"analyses.b.cost": "costs"}, "did you mean 'cost'"),
        ({"time.step": 2}, "a year or less"),
        ({"strategies.new.outcomes.cost.discount": 0.1}, "make the rate a parameter"),
    ],
)
def test_bad_options_are_refused(run, overrides, message):
    with pytest.raises(InputError, match=message):
        run(TEXT, overrides)


@pytest.mark.parametrize("own", [{"start_age": "2"}, {"survey": {"table": "people.csv"}}])
def test_people_with_ages_of_their_own_are_refused(run, write, own):
    write("age,weight\n0,1\n5,1\n", "people.csv")
    with pytest.raises(InputError, match=r"ages of their own.*time\.start_age"):
        run(TEXT, {"engine": {"use": "microsim", "people": 4, **own}})


def test_a_strategy_has_its_own_uptake_but_not_its_own_people(run):
    text = TEXT.replace("fee = 0,", "fee = 0, u = 1,").replace("setup = 5", "setup = 5, u = 0.2")
    assert impact(run(text, {"analyses.b.uptake": "u"})) == pytest.approx([70, 130, 190])
    with pytest.raises(InputError, match="strategy new sets a parameter that `people` reads"):
        run(text, {"analyses.b.people": "10 * u"})
