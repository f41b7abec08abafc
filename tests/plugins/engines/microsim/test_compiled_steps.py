"""Compiled steps change nothing but the time. The loop in NumPy, which the other files hold to
closed forms and to cohorts, is what they are held to."""

import gc
import logging
import math
import tracemalloc

import numpy as np
import pytest
from pytest import approx

import sojourn
from helpers import ROOT, install_plugin, value
from people_helpers import near, people
from sojourn import InputError
from sojourn.components import Amounts, Cost, Hazards, Transitions, as_array
from sojourn_plugins.engines.microsim import compiled_steps

COURSE = """
parameters.risk = { value = 0.1, dist = "gamma", se = 0.02 }
parameters.utility = { by = "state", value = { well = 0.9, ill = 0.6 } }
parameters.price = { by = "state_time", value = { 0 = 900, 1 = 300, "2.5" = 100 } }
parameters.slope = { by = "term", value = { constant = 0.3, age = -0.004, size = 0.01 } }
time = { start_age = 60, years = 6, step = "4 months", within_step = "start" }
engine = { use = "microsim", people = 150 }
states = { live = ["well", "ill"], start = { well = 0.8, ill = 0.2 } }
traits.size = { dist = "lognormal", mean = 30, sd = 4, classes = { small = 0, large = 31 } }
transitions.growth = { use = "normal-increments", trait = "size", mean = 0.2, sd = 1 }
transitions.course = { use = "rates", rates = { well.ill = "risk * size / 9", ill.well = 1.5 } }
mortality.all = { use = "hazard", rate = "0.03 * exp(0.1 * time)" }
outcomes = { cost.discount = 0.03, qaly.discount = 0.01 }
costs.care = { use = "per-state", values = { ill = "100 + size ** 1.5", large = 50 } }
"""
ATTACK = {
    "use": "event",
    "rate": "0.8 / (1 + count('attack')) * where(time_since('attack') < 1, 3, 1)",
    "fatal": 0.1,
    "cause": "heart",
    "moves": {"well": {"ill": 0.5}},
    "changes": {"size": "-0.1 * size"},
}
EVENTS = {
    "transitions.attack": ATTACK,
    "costs.attack": {"use": "per-event", "values": {"attack": "10 * size"}},
    "costs.fall": {"use": "per-transition", "values": {"well": {"ill": 70, "dead": 500}}},
}
WOMEN = {"year": 2015, "race": "all", "sex": "female"}
LIFE_TABLE = {"mortality.all": {"use": "life-table", "table": "us-life-tables", "select": WOMEN}}
RATIOS = {"use": "hazard-ratios", "ratios": {"ill": 3}}


def cure(**when):
    return {"use": "shift", "shares": {"ill": {"well": 0.5}}, **when}


CHANGES = {
    "events": EVENTS,
    "weights": EVENTS | {"engine.deaths": "weights"},
    "exact": EVENTS | {"engine.correction": "exact"},
    "exact weights": EVENTS | {"engine.correction": "exact", "engine.deaths": "weights"},
    "simpson": {"engine.correction": "simpson"},
    "the step's trial": EVENTS | {"time": {"start_age": 60, "years": 6, "step": 0.5}},
    "strata": EVENTS | {"strata.sex": ["female", "male"], "engine.people": 37},
    "two lengths": {"time.step": [{"until": 1.25, "length": 0.25}, {"length": 0.5}]},
    "stages": {"transitions.attack": ATTACK | {"ages": [61.3, 64]}},
    "shifts": {
        "transitions.first": cure(time=1),
        "transitions.second": cure(time=3),
        "transitions.third": cure(time=3),
        "transitions.diet": {"use": "shift", "change": "-2 * (size > 30)", "time": 2},
        "costs.once": {"use": "one-off", "value": "size", "time": 2},
    },
    "probabilities": {
        "transitions.course": {
            "use": "probabilities",
            "per": "2 months",
            "probabilities": {"well": {"ill": "size / 200"}, "ill": {"well": 0.2}},
        }
    },
    "effect": {
        "transitions.drug": {
            "use": "effect",
            "ratios": {"well": {"ill": "size / 60"}},
            "measure": "odds-ratio",
            "duration": 2,
            "waning": 2,
        }
    },
    "past a life table": {
        "mortality.all": LIFE_TABLE["mortality.all"] | {"beyond": "die"},
        "mortality.excess": RATIOS,
        "time.start_age": 97,
        "time.years": 25,
        "time.step": 1,
    },
    "apportioned": LIFE_TABLE | {"mortality.excess": RATIOS | {"prevalence": 0.25}},
    "tables": {
        "costs.care.values": {"ill": "price"},
        "costs.quality": {"use": "per-state", "outcome": "qaly", "values": "utility"},
    },
    "regression": {
        "transitions.growth": {"use": "growth-equations", "trait": "size", "coefficients": "slope"}
    },
    "own prevalence beside a clock": {
        "mortality.excess": RATIOS | {"prevalence": "own"},
        "transitions.course.rates.ill.well": "1 + time_in('ill')",
    },
    "subgroups": {
        "engine.start_classes": "size",
        "engine.time_in": ["ill"],
        "engine.means": {"load": "size * (state == 'ill')"},
    },
    "continuous BMI": {
        "states": {"use": "continuous-bmi", "mean": 27, "sd": 5, "above": 14},
        "traits.size": {"dist": "normal", "mean": 1, "sd": 1},
        "transitions.course": {"use": "normal-increments", "trait": "bmi", "mean": 0.2, "sd": 0.6},
        "costs.care.values": {"obese": "10 * bmi"},
    },
}


@pytest.fixture
def both_ways(monkeypatch, caplog):
    """both_ways(work) gives what it gives compiled, what it gives in NumPy, and the log."""

    def twice(work):
        found = []
        for least in (0, math.inf):
            monkeypatch.setattr(compiled_steps, "_WORTHWHILE", least)
            with caplog.at_level(logging.DEBUG, "sojourn.microsim"):
                found.append(work())
        return *found, caplog.text

    return twice


def assert_compiled_alike(ours, plain, log):
    assert "are compiled" in log
    assert "NumPy" not in log
    assert (ours.digest, ours.notes) == (plain.digest, plain.notes)


@pytest.mark.parametrize("name", CHANGES)
def test_each_feature_compiles_to_the_same_digest(run, both_ways, name):
    assert_compiled_alike(*both_ways(lambda: run(COURSE, CHANGES[name])))


@pytest.mark.parametrize("resample", [False, True])
def test_draws_compile_to_the_same_digest(run, both_ways, resample):
    changes = CHANGES["strata"] | {"engine.resample": resample}
    assert_compiled_alike(*both_ways(lambda: run(COURSE, changes, draws=5, seed=1)))


@pytest.mark.parametrize("path", ["benchmarks/people.toml", "examples/weight-loss-drug.toml"])
def test_whole_models_compile_to_the_same_digest(db, both_ways, path):
    fewer = {"engine.people": 500}
    assert_compiled_alike(*both_ways(lambda: sojourn.run(ROOT / path, db=db, overrides=fewer)))


def test_a_large_run_is_compiled_and_a_small_one_is_not(run, caplog):
    attack = 'transitions.attack = { use = "event", rate = "risk" }'
    lines = (
        'traits.risk = { dist = "gamma", mean = 2, sd = 1 }',
        'states = { live = ["well"], start = "well" }',
        attack,
    )
    with caplog.at_level(logging.DEBUG, "sojourn.microsim"):
        run(people(*lines, count=2000, years=10))
        assert not caplog.text
        large = run(people(*lines, count=80_000, years=10, step=0.5))
    assert "steps 0 to 19 are compiled" in caplog.text
    near(large, "events", 2 * 10)


@pytest.mark.parametrize(
    "changes",
    [
        {"engine.conversion": "linear"},
        {"time.within_step": "average", "time.years": 1},
        {"engine.histories": 3},
        {"engine.start_age": "60 + (sex == 'male')", "strata.sex": ["female", "male"]},
        {"engine.people": 4},
        {"engine.compile_steps": False},
    ],
)
def test_what_cannot_be_compiled_is_left_to_numpy(run, both_ways, changes):
    ours, plain, log = both_ways(lambda: run(COURSE, changes))
    assert "are compiled" not in log
    assert ours.digest == plain.digest


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transitions.course.rates.well.ill": "(42 - size) / 50"}, "is negative or undefined"),
        ({"costs.care.values": "log(42 - size)"}, "gives nan"),
        ({"traits.size.plausible": [0, 44], "transitions.growth.sd": 2}, "it becomes 4"),
        (
            {"transitions.attack": ATTACK | {"fatal": "size / 42", "changes": {}, "rate": 0.01}},
            "the fatal share is 1",
        ),
    ],
)
def test_a_fault_that_few_meet_is_told_in_the_same_words(run, both_ways, changes, message):
    def fault():
        with pytest.raises(InputError, match=message) as caught:
            run(COURSE, changes)
        return str(caught.value)

    ours, plain, log = both_ways(fault)
    assert "begins again" in log
    assert ours == plain


def outsiders(rate, changes=None):
    class Onset(Transitions):
        name = "onset"
        reads = ("size",)

        def transitions(self, context):
            return Hazards({("well", "ill"): rate(context.variable("size"), context)})

    overrides = {"transitions.course": {"use": "onset"}, **(changes or {})}
    return {"overrides": overrides, "components": [Onset]}


@pytest.mark.parametrize("name", ["events", "exact", "shifts", "strata", "two lengths"])
def test_an_outsiders_component_is_compiled(run, both_ways, name):
    def rate(size, context):
        return as_array(np.tanh(size / 40) * np.interp(context.age, [60, 63], [0.1, 0.4]))

    assert_compiled_alike(*both_ways(lambda: run(COURSE, **outsiders(rate, CHANGES[name]))))


HILL = """
import sojourn

def compiled_hill(dose, half):
    return dose**2 / (half**2 + dose**2)

@sojourn.hookimpl
def sojourn_functions():
    return [compiled_hill]
"""


def test_an_outsiders_function_is_compiled(run, both_ways, tmp_path, monkeypatch):
    install_plugin(tmp_path / "hills", "hills", HILL)
    monkeypatch.syspath_prepend(tmp_path / "hills")
    changes = {"transitions.course.rates.well.ill": "compiled_hill(size, age)"}
    assert_compiled_alike(*both_ways(lambda: run(COURSE, changes)))


def forgiving(size, context):
    try:
        return np.asarray(size) / 100
    except BaseException:
        return np.minimum(size, 60) / 100


def capped(size, context):
    return np.minimum(size, 38) / 100 if (size > 38).any() else size / 100


@pytest.mark.parametrize(
    ("rate", "reason"),
    [
        (lambda size, context: np.asarray(size) / 100, "needs the numbers themselves"),
        (lambda size, context: size / 100 * (context.age.max() - 59), "fares otherwise"),
        (lambda size, context: size / 100 * (context.age.flat[0] - 59), "fares otherwise"),
        (capped, "left to NumPy"),
        (forgiving, "needs the numbers themselves"),
        (lambda size, context: 1e-9 * (context.age.flat[0] - 59), "fares otherwise"),
        (lambda size, context: 1e-9 * (62 < context.age.max() < 62.5), "fares otherwise"),
    ],
)
def test_an_outsiders_component_that_a_trace_would_misread_is_not(run, both_ways, rate, reason):
    ours, plain, log = both_ways(lambda: run(COURSE, **outsiders(rate)))
    assert reason in log
    assert ours.digest == plain.digest


def test_an_outsiders_note_is_said_if_anyone_brings_it_on(run, both_ways):
    class Rare(Cost):
        name = "rare"
        reads = ("size",)

        def amounts(self, context):
            if (context.variable("size") > 51).any():
                context.note("someone is very large")
            return Amounts({"well": np.array(1.0)})

    changes = {"costs.care": {"use": "rare"}, "engine.people": 40_000}
    ours, plain, log = both_ways(lambda: run(COURSE, changes, components=[Rare]))
    assert "begins again" in log
    assert "someone is very large" in ours.notes
    assert ours.digest == plain.digest


@pytest.mark.parametrize(
    "note",
    [
        lambda size, age: (age > 64).any() and f"extrapolated from age {age.min():g}",
        lambda size, age: not (size > 5).any() and "nobody is above 5",
    ],
)
def test_a_trace_leaves_no_note_of_its_own(run, both_ways, note):
    def rate(size, context):
        if text := note(size, context.age):
            context.note(text)
        return size / 100

    ours, plain, _ = both_ways(lambda: run(COURSE, **outsiders(rate)))
    assert ours.notes == plain.notes


def test_a_component_that_keeps_its_arrays_is_told_the_remedy(run, monkeypatch):
    monkeypatch.setattr(compiled_steps, "_WORTHWHILE", 0)
    seen = []

    def rate(size, context):
        seen.append(size)
        assert all(np.max(each) > 0 for each in seen)
        return size / 100

    with pytest.raises(InputError, match="compile_steps = false"):
        run(COURSE, **outsiders(rate))


def test_compiled_blocks_leave_nothing_behind(run, monkeypatch):
    monkeypatch.setattr(compiled_steps, "_WORTHWHILE", 0)
    peaks = []
    for count in (100, 200_000, 800_000):
        gc.collect()
        gc.disable()  # a cycle would hold a block's arrays until a collection happened to come
        tracemalloc.start()
        try:
            result = run(COURSE, {"engine.people": count, "time.years": 1, "time.step": 0.5})
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
            gc.enable()
    assert peaks[2] < peaks[1] + 2e6  # one more number for each person would be 4.8 MB
    assert value(result, "mean_size", age=60) == approx(30, abs=0.02)
