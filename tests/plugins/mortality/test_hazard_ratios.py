import math

import numpy as np
import pytest
from pytest import approx

from helpers import model, rows, value
from sojourn import InputError

BASE = 'mortality.m = { use = "hazard", rate = 0.1 }'
RATIOS = 'mortality.r = { use = "hazard-ratios", ratios.b = 3 }'


def hazard(run, state, **where):
    return -math.log(value(run, "occupancy", age=1, start_state=state, state=state, **where))


def test_plain_ratios(run):
    result = run(model("a b", 1, BASE, RATIOS, start="each"))
    assert [hazard(result, state) for state in "ab"] == approx([0.1, 0.3])


def test_apportioning_keeps_the_populations_rate(run):
    text = model("a b", 1, BASE, RATIOS, start="each")
    result = run(text, {"mortality.r.prevalence": {"a": 0.75, "b": 0.25}})
    assert [hazard(result, state) for state in "ab"] == approx([0.1 / 1.5, 0.3 / 1.5])
    with pytest.raises(InputError, match=r"prevalences sum to 0\.9 "):
        run(text, {"mortality.r.prevalence": {"a": 0.65, "b": 0.25}})


def test_apportioning_among_states_and_a_column_survives_narrowing(run):
    text = model(
        "a b",
        1,
        'strata.smokes = ["no", "yes"]',
        'parameters.p.by = ["smokes", "state"]',
        "parameters.p.value = { no = { a = 0.4, b = 0.3 }, yes = { a = 0.2, b = 0.1 } }",
        BASE,
        """[mortality.r]
        use = "hazard-ratios"
        ratios = "where(state == 'b', 3, 1) * where(smokes == 'yes', 2, 1)"
        prevalence = "p"
        among = { state = [], smokes = ["no", "yes"] }""",
        start="each",
    )
    expected = 0.1 * 6 / (0.4 + 0.9 + 0.4 + 0.6)
    assert hazard(run(text), "b", smokes="yes") == approx(expected)
    assert hazard(run(text, {"strata.smokes": ["yes"]}), "b", smokes="yes") == approx(expected)


def test_own_prevalence_keeps_the_first_strategys_rate_and_the_others_benefit(run):
    text = model(
        "a b",
        12,
        BASE,
        RATIOS,
        "parameters.onset = 0.2\nstrategies = { usual = {}, prevent = { onset = 0 } }",
        'transitions.t = { use = "probabilities", probabilities.a.b = "onset" }',
        'engine.conversion = "euler"',
    )
    result = run(text, {"mortality.r.prevalence": "own"})
    dead = rows(result, "occupancy", state="dead", strategy="usual")["value"].to_numpy()
    assert 1 - dead == approx(0.9 ** np.arange(13), 1e-11)
    assert value(result, "life_years", strategy="prevent") > value(
        result, "life_years", strategy="usual"
    )


def test_ratios_on_the_chance_of_dying_and_from_coefficients(run):
    text = model(
        "a b",
        1,
        BASE,
        f"""parameters.cox = {{ by = "term", value = {{ "state == 'b'" = {math.log(3)} }} }}""",
        'mortality.r = { use = "hazard-ratios", coefficients = "cox", scale = "probability" }',
        start="each",
    )
    assert 1 - math.exp(-hazard(run(text), "b")) == approx(3 * (1 - math.exp(-0.1)))


def test_ratios_need_a_source(run):
    with pytest.raises(InputError, match=r"mortality\.r .*no death hazard to modify"):
        run(model("a b", 1, RATIOS))
