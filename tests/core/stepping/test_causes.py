"""Causes of death, against competing constant hazards."""

import math

import pytest

from helpers import model, value
from sojourn import InputError
from sojourn.components import Mortality

MODEL = model(
    "a",
    10,
    'mortality.heart = { use = "hazard", rate = 0.02, cause = "heart" }',
    'mortality.rest = { use = "hazard", rate = 0.03 }',
    'mortality.frail = { use = "hazard-ratios", ratios = 2 }',
    'mortality.smoking = { use = "hazard-ratios", ratios = 3, cause = "heart" }',
    'transitions.cancer = { use = "rates", rates.a.dead = 0.04, cause = "cancer" }',
    'transitions.drug = { use = "effect", ratios.a.dead = 0.5, cause = "cancer" }',
    'costs.hospice = { use = "per-transition", values.a.dead = 1000, cause = "cancer" }',
    'costs.burial = { use = "per-transition", values.a.dead = 10 }',
    "outcomes.cost = {}",
)
RATES = {"heart": 0.12, "cancer": 0.02, "other": 0.06}
DEAD = 1 - math.exp(-2)
TRAIT = {"states": {"use": "bmi-grid", "mean": 25, "sd": 2, "points": 20, "classes": {"a": 0}}}


@pytest.mark.parametrize(
    "own",
    [
        {},
        {"engine.correction": "exact"},
        {"engine": {"use": "microsim", "people": 2, "deaths": "weights"}},
        {"engine": {"use": "microsim", "people": 50_000}},
        {"engine.use": "density"} | TRAIT,
        {"engine": {"use": "microsim", "people": 2, "deaths": "weights"}} | TRAIT,
    ],
)
def test_causes_add_and_are_modified_paid_and_reported_apart(run, own):
    done = run(MODEL, own)

    def near(measure, expected, **where):
        error = value(done, measure, "mc_error", **where) if done.engine == "microsim" else 0
        return value(done, measure, **where) == pytest.approx(expected, abs=4 * error + 1e-9)

    for cause, rate in RATES.items():
        assert near("deaths_by_cause", DEAD * rate / 0.2, cause=cause)
    assert near("cost", DEAD * (10 + 1000 * 0.1))


def test_a_median_life_shares_its_death_among_the_causes(run):
    done = run(MODEL, {"analyses.path.use": "median-path"})
    assert value(done, "cost", method="median-path") == pytest.approx(10 + 1000 * 0.1)


@pytest.mark.parametrize(
    ("key", "cause", "message"),
    [
        ("mortality.rest", "heart", "also gives the death hazard of a"),
        ("costs.hospice", "cancre", "did you mean 'cancer'"),
        ("mortality.smoking", "hart", "no death hazard of the cause hart"),
        ("transitions.drug", "cancre", "no section gives a move from a to dead"),
    ],
)
def test_a_repeated_or_unknown_cause_is_refused(run, key, cause, message):
    with pytest.raises(InputError, match=message):
        run(MODEL, {f"{key}.cause": cause})


def test_a_cause_without_a_death_is_refused(run):
    with pytest.raises(InputError, match="no move to dead"):
        run(MODEL + '\ncosts.care = { use = "per-state", values = 1, cause = "heart" }')


def test_a_plugins_own_option_of_that_name_keeps_its_meaning(run):
    class Deleted(Mortality):
        name = "deleted"
        cause: str = "cancer"

        def hazard(self, context):
            return 0.1

    done = run(model("a", 1, 'mortality.all.use = "deleted"'), components=[Deleted])
    assert "deaths_by_cause" not in done.measures


def test_the_deaths_without_a_name_are_picked_as_other(run):
    text = model(
        "alive",
        400,
        'mortality.heart = { use = "hazard", rate = 0.1, cause = "heart" }',
        'mortality.rest = { use = "hazard", rate = 0.1 }',
        'mortality.excess = { use = "hazard-ratios", ratios = 3, cause = "other" }',
        'costs.inquest = { use = "per-transition", values.alive.dead = 100, cause = "other" }',
    )
    found = run(text)
    assert value(found, "deaths_by_cause", cause="other") == pytest.approx(0.75)
    assert value(found, "cost") == pytest.approx(75)
