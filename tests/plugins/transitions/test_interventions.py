import math
from itertools import pairwise

import pytest
from pytest import approx

from helpers import model, rows, value
from sojourn import InputError

RATES = 'transitions.t = { use = "rates", rates.a.b = 0.3 }'
CHANCES = f'transitions.t = {{ use = "probabilities", probabilities.a.b = {1 - math.exp(-0.3)} }}'
EFFECT = 'transitions.e = { use = "effect", ratios.a.b = 0.5 }'
RISK = 1 - math.exp(-0.3)


def in_state(run, state):
    return rows(run, "occupancy", state=state)["value"].tolist()


@pytest.mark.parametrize("source", [RATES, CHANCES])
@pytest.mark.parametrize(
    ("measure", "risk"),
    [
        ("hazard-ratio", 1 - math.exp(-0.15)),
        ("relative-risk", RISK / 2),
        ("odds-ratio", 1 / (1 + 2 * (1 - RISK) / RISK)),
    ],
)
def test_an_effect_means_the_same_on_any_source(run, source, measure, risk):
    result = run(model("a b", 1, source, EFFECT), {"transitions.e.measure": measure})
    assert in_state(result, "b")[1] == approx(risk)


def test_uptake_delay_duration_and_waning(run):
    options = {"uptake": 0.8, "begins": 1, "duration": 2, "waning": 4}
    result = run(model("a b", 9, RATES, EFFECT), {"transitions": {"e": options}})
    alive = in_state(result, "a")
    hazards = [math.log(before / after) for before, after in pairwise(alive)]
    strengths = [0, 1, 1, 1, 0.75, 0.5, 0.25, 0, 0]
    assert hazards == approx([0.3 * (1 - 0.8 * 0.5 * each) for each in strengths])


def test_an_effect_reaches_deaths_from_a_mortality_section(run):
    text = model(
        "a", 1, 'mortality.m = { use = "hazard", rate = 0.2 }', EFFECT.replace("a.b", "a.dead")
    )
    assert in_state(run(text), "a")[1] == approx(math.exp(-0.1))


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"transitions.e.ratios.b.a": 2}, "no section gives a move from b to a"),
        ({"transitions.e.uptake": 80}, "uptake is 80"),
        ({"transitions.e.waning": 2}, "follows `duration`"),
        (
            {"transitions.e.ratios.a.b": 5, "transitions.e.measure": "relative-risk"},
            r"effect\): the probability from a to b is 1.29",
        ),
    ],
)
def test_a_senseless_effect_is_refused(run, overrides, message):
    with pytest.raises(InputError, match=message):
        run(model("a b", 1, CHANCES, EFFECT), overrides)


@pytest.mark.parametrize("engine", ["cohort", "life-table"])
@pytest.mark.parametrize("step", [1, "1 month"])
def test_a_shift_happens_once_and_after_a_one_off_cost(run, engine, step):
    text = model(
        "a b",
        5,
        'transitions.s = { use = "shift", age = 2, shares.a.b = 0.25 }',
        'costs.c = { use = "one-off", age = 2, value.a = 100 }',
        step=step,
    )
    result = run(text, {"engine.use": engine})
    assert value(result, "years", start_state=None, age=0, state="b") == approx(0.25 * 3)
    assert value(result, "occupancy", age=2, state="b") == approx(0.25)
    assert value(result, "cost") == approx(100)
    if engine == "life-table":
        years = [value(result, "years", start_state="a", age=age, state="b") for age in (2, 3)]
        assert years == approx([0.75, 0])


def test_a_shift_starts_the_clock_again(run):
    text = model(
        "a b",
        4,
        'transitions.s = { use = "shift", ages = [2, 9], shares.a.b = 1 }',
        'costs.c = { use = "per-state", values.b = "10 ** state_time" }',
    )
    assert value(run(text, {"engine.correction": "start"}), "cost") == approx(11)


def test_a_moment_outside_the_run_is_noted(run):
    result = run(model("a b", 2, 'transitions.s = { use = "shift", age = 7, shares.a.b = 1 }'))
    assert "age 7 never happens" in result.notes[0]


PRODUCT = """
    time = { years = 2 }
    [states]
    use = "product"
    factors = { weight = ["lean", "obese"], drug = ["on", "off"] }
    start = { lean = 0.5, obese = 0.5, on = 1 }
    [costs.c]
    use = "per-state"
    values = { obese = 100, on = 7 }
    [engine]
    correction = "end"
"""
KINDS = {
    "rates": lambda origin, to, rate: {"use": "rates", "rates": {origin: {to: rate}}},
    "chances": lambda origin, to, rate: {
        "use": "probabilities",
        "probabilities": {origin: {to: 1 - math.exp(-rate)}},
    },
}


@pytest.mark.parametrize("first", KINDS)
@pytest.mark.parametrize("second", KINDS)
def test_the_factors_of_a_product_move_independently(run, first, second):
    sections = {"w": KINDS[first]("lean", "obese", 0.2), "d": KINDS[second]("on", "off", 0.7)}
    result = run(PRODUCT, {"transitions": sections})
    lean, on = [0.5 * math.exp(-0.2 * t) for t in (1, 2)], [math.exp(-0.7 * t) for t in (1, 2)]
    assert in_state(result, "lean_on")[2] == approx(lean[1] * on[1])
    assert in_state(result, "obese_off")[2] == approx((1 - lean[1]) * (1 - on[1]))
    assert value(result, "cost") == approx(100 * (2 - sum(lean)) + 7 * sum(on))


def test_an_effect_can_name_the_treated_states_of_a_product(run):
    sections = {
        "w": KINDS["rates"]("lean", "obese", 0.2),
        "e": {"use": "effect", "ratios": {"lean_on": {"obese": 0.5}}},
    }
    start = {"lean_on": 0.5, "lean_off": 0.5}
    result = run(PRODUCT, {"transitions": sections, "states.start": start})
    assert in_state(result, "lean_on")[1] == approx(0.5 * math.exp(-0.1))
    assert in_state(result, "lean_off")[1] == approx(0.5 * math.exp(-0.2))


def test_logit_moves_are_multinomial(run):
    text = model(
        "a b c",
        2,
        'parameters.beta.by = ["from", "to", "term"]',
        'parameters.beta.value.a = { b = { constant = -1, "old:age" = 0.5 }, c.constant = -2 }',
        'transitions.t = { use = "logit", coefficients = "beta", terms.old = "age >= 1" }',
    )
    totals = [1 + math.exp(-1 + 0.5 * age) + math.exp(-2) for age in (0, 1)]
    result = run(text)
    assert in_state(result, "a") == approx([1, 1 / totals[0], 1 / totals[0] / totals[1]])
    assert in_state(result, "c")[1] == approx(math.exp(-2) / totals[0])
    monthly = run(text, {"transitions.t.read_as": "rates", "transitions.t.per": "1 month"})
    assert in_state(monthly, "a")[1] == approx(math.exp(-12 * (1 - 1 / totals[0])))
