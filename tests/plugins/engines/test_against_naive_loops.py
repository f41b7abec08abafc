"""Seeded random models and closed forms, on the cohort and life-table engines."""

import math

import numpy as np
import pytest
from pytest import approx

from helpers import model, rows, value
from naive import RandomModel, step_matrices
from sojourn import InputError


def live(table):
    return table[table["state"] != "dead"]["value"].to_numpy()


@pytest.mark.parametrize("seed", range(24))
def test_a_random_model(run, seed):
    given = RandomModel(seed)
    trace, years, cost = given.follow(given.start)
    for engine in ("cohort", "life-table"):
        result = run(given.text(), {"engine.use": engine})
        assert live(result.table("occupancy")) == approx(trace.ravel(), rel=1e-11, abs=1e-14)
        assert live(rows(result, "years", start_state=None, age=given.age)) == approx(years, 1e-11)
        assert value(result, "cost") == approx(cost, 1e-11)
        for split in ("state", "component", "age"):
            assert result.table(f"cost_by_{split}")["value"].sum() == approx(cost, 1e-11)
    for first in range(given.steps):
        age = given.age + first * given.step
        starts = dict(zip(given.names, np.eye(given.size), strict=False))
        for state, start in (starts | {None: trace[first] / trace[first].sum()}).items():
            found = rows(result, "years", start_state=state, age=age)
            assert live(found) == approx(given.follow(start, first)[1], rel=1e-11, abs=1e-14)


def test_the_life_tables_columns(run):
    given = RandomModel(10)
    result = run(given.text(), {"engine.use": "life-table"})
    assert (given.conversion, given.correction) == ("linear", "trapezoid")
    survivors = 100_000 * given.follow(np.eye(given.size)[0])[0]
    lived = (survivors[:-1] + survivors[1:]) / 2 * given.step
    for measure, expected in (("l", survivors), ("L", lived), ("T", lived[::-1].cumsum(0)[::-1])):
        assert live(rows(result, measure, start_state="a")) == approx(expected.ravel())


@pytest.mark.parametrize("engine", ["cohort", "life-table"])
def test_illness_and_death_in_closed_form(run, engine):
    text = model(
        "well ill",
        10,
        'transitions.t = { use = "rates", rates.well.ill = 0.2 }',
        'mortality.m = { use = "hazard", rate = { well = 0.05, ill = 0.4 } }',
        step=0.05,
    )
    result = run(text, {"engine": {"use": engine, "correction": "simpson"}})
    lived = [(1 - math.exp(-rate * 10)) / rate for rate in (0.25, 0.4)]
    expected = [lived[0], 0.2 / 0.15 * (lived[0] - lived[1])]
    assert live(rows(result, "years", start_state=None, age=0)) == approx(expected, 1e-8)


@pytest.mark.parametrize("fast", [25, 400, 1e9])
def test_very_different_hazards(run, fast):
    text = model(
        "a b",
        1,
        f'transitions.t = {{ use = "rates", rates.a.b = {fast}, rates.b.dead = 0.1 }}',
        'costs.c = { use = "per-transition", values.a.b = 1, values.b.dead = 10 }',
    )
    result = run(text)
    in_b = fast / (fast - 0.1) * (math.exp(-0.1) - math.exp(-fast))
    assert value(result, "occupancy", age=1, state="b") == approx(in_b, 1e-12)
    in_a = math.exp(-fast)
    assert value(result, "cost") == approx(1 - in_a + 10 * (1 - in_a - in_b), 1e-10)


@pytest.mark.parametrize("conversion", ["exact", "linear", "euler"])
def test_time_in_state_equals_tunnel_states(run, conversion):
    """The clock starts again after a round trip within a step."""
    steps = 6
    onset, back = (lambda d: 0.3 + 0.05 * d), (lambda d: 0.5 / (1 + d))
    # State (s, 0) holds this step's entrants, and (s, d + 1) those who have waited d steps.
    mass = np.zeros((2, steps + 2))
    mass[0, 1], recoveries = 1, 0
    waited = np.maximum(np.arange(steps + 2) - 1, 0)
    generator = -np.diag(np.concatenate([onset(waited), back(waited) + 0.02 * waited]))
    generator[: steps + 2, steps + 2] += onset(waited)
    generator[steps + 2 :, 0] += back(waited)
    matrix, at_risk = step_matrices(generator, 1, conversion)
    for _ in range(steps):
        recoveries += (mass.ravel() @ at_risk)[steps + 2 :] @ (back(waited) * (1 + waited))
        mass = np.roll((mass.ravel() @ matrix).reshape(2, -1), 1, axis=1)
    text = model(
        "a b",
        steps,
        'transitions.t.use = "rates"',
        'transitions.t.rates = { a.b = "0.3 + 0.05 * state_time", b.a = "0.5 / (1 + state_time)" }',
        'mortality.m = { use = "hazard", rate.b = "0.02 * state_time" }',
        'costs.c = { use = "per-transition", values.b.a = "1 + state_time" }',
    )
    result = run(text, {"engine.conversion": conversion})
    assert live(rows(result, "occupancy", age=steps)) == approx(mass.sum(axis=1), 1e-12)
    assert value(result, "cost") == approx(recoveries, 1e-12)
    with pytest.raises(InputError, match=r"life-table.*state_time.*cohort"):
        run(text, {"engine.use": "life-table"})


@pytest.mark.parametrize(("conversion", "rate"), [("euler", 1.01), ("linear", 2.01)])
def test_a_conversion_that_gives_no_probability_is_refused(run, conversion, rate):
    text = model("a b", 2, f'transitions.t = {{ use = "rates", rates.a.b = "{rate} * age" }}')
    with pytest.raises(InputError, match=f"{conversion}.* at age 1; .*exact"):
        run(text, {"engine.conversion": conversion})


def test_people_die_first_and_the_survivors_move(run):
    text = model(
        "a b",
        1,
        'transitions.t = { use = "probabilities", probabilities.a = { b = 0.2, dead = 0.1 } }',
        'mortality.m = { use = "hazard", rate = { a = 0.3, b = 5 } }',
        'costs.c = { use = "per-transition", values.a = { b = 1, dead = 1000 } }',
    )
    alive, result = math.exp(-0.3), run(text)
    assert live(rows(result, "occupancy", age=1)) == approx([0.7 * alive, 0.2 * alive])
    assert value(result, "cost") == approx(0.2 * alive + 1000 * (1 - 0.9 * alive))


@pytest.mark.parametrize(("per", "step"), [(1, 0.25), (3, 1), (0.5, 2), (2, 3)])
def test_equal_chances_of_staying_convert_too(run, per, step):
    """Such a matrix has no basis of eigenvectors."""
    stay, move = math.exp(-0.2 * per), 0.2 * per * math.exp(-0.2 * per)
    text = model(
        "a b",
        6,
        f'transitions.t = {{ use = "probabilities", per = {per}, probabilities = '
        f"{{ a = {{ b = {move}, dead = {1 - stay - move} }}, b.dead = {1 - stay} }} }}",
        step=step,
    )
    expected = [math.exp(-0.2 * step), 0.2 * step * math.exp(-0.2 * step)]
    assert live(rows(run(text), "occupancy", age=step)) == approx(expected, 1e-9)


def test_windows_chain_components_with_their_own_conversions(run):
    text = model(
        "a b",
        5,
        'transitions.x = { use = "rates", ages = [0, 2], conversion = "euler", rates.a.b = 0.1 }',
        'transitions.y = { use = "probabilities", ages = [2, 3], probabilities.a.b = 0.5 }',
        'transitions.z = { use = "rates", ages = [4, inf], states.p = "a", '
        'states.q = "b", rates.p.q = 1 }',
    )
    result = run(text)
    assert value(result, "occupancy", age=5, state="a") == approx(0.81 * 0.5 * math.exp(-1))
    assert result.notes == ["no transitions section covers ages 3 to 4"]


def test_several_start_ages_each_count_from_their_own(run):
    text = model("a", 1, 'costs.c = { use = "per-state", values.a = "age" }')
    settings = {"time.start_age": [1, 3], "time.end_age": 5, "outcomes.cost.discount": 1}
    result = run(text, settings | {"engine.correction": "start"})
    assert value(result, "cost", age=1) == approx(1 + 2 / 2 + 3 / 4 + 4 / 8)
    assert value(result, "cost", age=3) == approx(3 + 4 / 2)
    assert value(result, "cost_by_age", age=4, start_age="3") == approx(2)


def test_long_runs_span_several_blocks(run):
    text = model("a", 60, 'mortality.m = { use = "hazard", rate = 0.05 }', step="1 month")
    expected = (1 - math.exp(-3)) / 0.05
    assert value(run(text, {"engine.correction": "simpson"}), "life_years") == approx(
        expected, 1e-10
    )


def test_draws_agree_with_runs_at_their_values(run, write):
    write("p,c\n0.1,5\n0.4,7\n0.25,1\n", "draws.csv")
    text = model(
        "a b",
        8,
        'parameters = { p = 0.2, c = 3, r = "p / 10" }\ndraws.table = "draws.csv"',
        'strata = [{ g = "x", k = 1, weight = "p" }, { g = "y", k = 2, weight = 1 }]',
        'transitions.t = { use = "rates", rates.a.b = "p * k", rates.b.dead = "p * age" }',
        'outcomes.cost.discount = "r"\ncosts.c = { use = "per-state", values.b = "c" }',
    )
    drawn = run(text, draws=3).draws_of("cost")
    for number, (p, c) in enumerate([(0.1, 5), (0.4, 7), (0.25, 1)], 1):
        expected = run(text, {"p": p, "c": c}).table("cost")["value"].tolist()
        assert drawn[drawn["draw"] == number]["value"].tolist() == approx(expected, 1e-12)
