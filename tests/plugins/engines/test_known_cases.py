"""Small inputs that trip modelling tools. Each answer was worked out apart from Sojourn."""

import math
import tracemalloc

import pytest
from pytest import approx

from helpers import model, rows, value
from sojourn import InputError

CORRECTIONS = ["start", "end", "trapezoid", "simpson"]
TENTH_DIE = 'transitions.t = { use = "probabilities", probabilities.a.dead = 0.1 }'


def chances(**matrix):
    cells = ", ".join(
        f"probabilities.{origin}.{to} = {chance!r}"
        for origin, row in matrix.items()
        for to, chance in row.items()
    )
    return f'transitions.t = {{ use = "probabilities", {cells} }}'


def shares(run, age, **where):
    table = rows(run, "occupancy", **where)
    return table[(table["age"] - age).abs() < 1e-9]["value"].tolist()


def test_a_remainder_below_zero_by_rounding_is_accepted(run):
    result = run(model("a b c", 1, chances(a={"b": 0.9, "c": 0.1})))
    assert shares(result, 1) == approx([0, 0.9, 0.1, 0], abs=1e-15)
    assert result.table("occupancy")["value"].min() >= 0


@pytest.mark.parametrize(
    ("row", "total"),
    [({"b": 0.7, "c": 0.4}, 1.1), ({"a": 0.333, "b": 0.333, "c": 0.333}, 0.999)],
)
def test_a_row_that_misses_one_is_refused_and_rescaled_only_on_request(run, row, total):
    text = model("a b c", 1, chances(a=row))
    with pytest.raises(InputError, match=f"row of a sums to {total} at age 0"):
        run(text)
    rescaled = run(text, {"transitions.t.rescale": True})
    assert shares(rescaled, 1)[1] == approx(row["b"] / total)
    assert "rescaled" in rescaled.notes[0]


def test_draws_with_a_row_above_one_are_counted(run, write, db):
    write("p\n" + "0.5\n" * 4999 + "0.75\n" + "0.5\n" * 3997 + "0.8\n" * 3, "p.csv")
    text = model(
        "a b c", 2, "parameters.p = 0.5", 'draws.table = "p.csv"', chances(a={"b": "p", "c": 0.3})
    )
    with pytest.raises(InputError, match=r"sums to 1.05 at age 0, draw 5000.* 4 of 9,000 draws"):
        run(text, draws=9000)


def test_competing_hazards(run):
    rates = 'transitions.t = { use = "rates", rates.a = { b = 1.2, c = 0.6 } }'
    assert shares(run(model("a b c", 1, rates)), 1)[:3] == approx(
        [0.165299, 0.556467, 0.278234], abs=1e-6
    )


def test_a_yearly_matrix_runs_monthly(run):
    yearly = chances(a={"a": 0.7, "b": 0.2, "dead": 0.1}, b={"b": 0.6, "dead": 0.4})
    result = run(model("a b", 1, yearly, start="each", step="1 month"))
    assert shares(result, 1 / 12, start_state="a") == approx(
        [0.970714, 0.024780, 0.004506], abs=1e-6
    )
    assert shares(result, 1 / 12, start_state="b") == approx([0, 0.958325, 0.041675], abs=1e-6)
    assert shares(result, 1, start_state="a") == approx([0.7, 0.2, 0.1])


def test_a_matrix_without_a_valid_root(run):
    text = model("a b", 1, chances(a={"b": 0.2}, b={"dead": 0.3}), step=0.5)
    with pytest.raises(InputError, match=r"no valid root.*-0\.009962.*approximate = true"):
        run(text)
    result = run(text, {"transitions.t.approximate": True})
    missed = max(
        abs(got - want) for got, want in zip(shares(result, 1), [0.8, 0.2, 0], strict=True)
    )
    assert 0 < missed < 0.05
    assert value(result, "root_error", age=0) == approx(missed)
    assert "nearest valid generator" in result.notes[0]


def test_a_hazard_that_changes_with_time(run):
    deaths = 'mortality.m = { use = "hazard", rate = "where(time < 10, 0.1, 0.5)" }'
    assert value(run(model("a", 50, deaths, step=0.02)), "life_years") == approx(7.05696, abs=2e-5)


def test_outliving_the_table_needs_a_rule(run, write):
    write("age,qx\n0,0.1\n1,0.5\n", "table.csv")
    text = model("a", 4, 'mortality.m = { use = "life-table", table = "table.csv" }')
    with pytest.raises(InputError, match=r"ends at age 2.*at age 2.*hold.*die"):
        run(text)
    for rule, alive in (("hold", [1, 0.9, 0.45, 0.225, 0.1125]), ("die", [1, 0.9, 0.45, 0, 0])):
        result = run(text, {"mortality.m.beyond": rule})
        assert rows(result, "occupancy", state="a")["value"].tolist() == approx(alive)


@pytest.mark.parametrize("table", ["age,qx\n0-4,0\n5-9,0.10\n", "age,width,qx\n0,5,0\n5,5,0.10\n"])
def test_an_age_band_covers_its_whole_width(run, write, table):
    write(table, "table.csv")
    result = run(model("a", 10, 'mortality.m = { use = "life-table", table = "table.csv" }'))
    assert shares(result, 6)[1] == approx(0.020852, abs=1e-6)
    assert shares(result, 10)[1] == approx(0.10)


@pytest.mark.parametrize("correction", CORRECTIONS)
def test_a_one_off_cost_is_never_corrected(run, correction):
    text = model("a", 2, TENTH_DIE, 'costs.c = { use = "one-off", value = 10 }')
    result = run(text, {"engine.correction": correction, "outcomes.cost.discount": 0.03})
    assert value(result, "cost") == approx(10)


@pytest.mark.parametrize(
    ("correction", "years"), [("start", 1.9), ("end", 1.71), ("trapezoid", 1.805)]
)
def test_a_correction_changes_the_count_and_not_the_trace(run, correction, years):
    result = run(model("a", 2, TENTH_DIE), {"engine.correction": correction})
    assert rows(result, "occupancy", state="a")["value"].tolist() == approx([1, 0.9, 0.81])
    assert value(result, "years") == value(result, "life_years") == approx(years)


@pytest.mark.parametrize("correction", CORRECTIONS)
@pytest.mark.parametrize("years", [1, 4, 5, 2.5])
def test_nobody_dies(run, correction, years):
    text = model("a", years, 'costs.u = { use = "per-state", outcome = "qaly", values.a = 1 }')
    assert value(run(text, {"engine.correction": correction}), "qaly") == approx(years, rel=1e-14)


def test_only_new_cases_are_paid_for(run):
    cases = 'costs.c = { use = "per-transition", values.a.b = 1000 }'
    assert value(run(model("a b", 2, chances(a={"b": 0.2}), cases)), "cost") == approx(360)


def test_round_trips_within_a_step_are_paid_for(run):
    text = model(
        "a b",
        1,
        'transitions.t = { use = "rates", rates.a.b = 1, rates.b.a = 1 }',
        'costs.c = { use = "per-transition", values.a.b = 100 }',
    )
    assert value(run(text), "cost") == approx(100 * (1 / 2 + (1 - math.exp(-2)) / 4))
    assert value(run(text), "cost") == approx(71.6166, abs=1e-4)


def test_monthly_steps_discount_by_the_year(run):
    text = model("a", 2, 'costs.c = { use = "per-state", values.a = 1200 }', step="1 month")
    result = run(text, {"engine.correction": "start", "outcomes.cost.discount": 0.03})
    assert value(result, "cost") == approx(2333.31, abs=0.005)


def test_stepped_discounting(run):
    text = model(
        "a",
        41,
        "outcomes.cost.discount = [{ until = 30, rate = 0.035 }, { rate = 0.03 }]",
        'costs.c = { use = "one-off", value = 1000, time = 40 }',
    )
    assert value(run(text), "cost") == approx(265.10, abs=0.005)


BY_YEAR_IN_STATE = "where(state_time < 1, 500, where(state_time < 2, 200, 50))"


@pytest.mark.parametrize("correction", CORRECTIONS)
@pytest.mark.parametrize("step", [1, "1 month"])
def test_a_cost_by_time_in_state(run, correction, step):
    text = model(
        "a", 5, f'costs.c = {{ use = "per-state", values.a = "{BY_YEAR_IN_STATE}" }}', step=step
    )
    assert value(run(text, {"engine.correction": correction}), "cost") == approx(850)


@pytest.mark.parametrize("correction", ["start", "end", "trapezoid"])
def test_those_who_enter_a_state_pay_its_first_year_once(run, correction):
    first_year = 'costs.c = { use = "per-state", values.b = "500 * (state_time < 1)" }'
    text = model("a b", 5, chances(a={"b": 1}), first_year)
    assert value(run(text, {"engine.correction": correction}), "cost") == approx(500)


def test_memory_for_time_in_state_is_linear_in_the_durations(run):
    ring = ", ".join(
        f'probabilities.{a}.{b} = "p * (1 + state_time) / 50"'
        for a, b in zip("abcde", "bcdea", strict=True)
    )
    text = model(
        "a b c d e",
        174,
        'parameters.p = { value = 0.1, dist = "uniform", low = 0.05, high = 0.15 }',
        f'transitions.t = {{ use = "probabilities", {ring} }}',
    )
    tracemalloc.start()
    try:
        result = run(text, draws=1000)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert value(result, "life_years", "mean") == approx(174)
    # States × durations × draws is 7 MB of floats; a matrix over the first two would be 6,000 MB.
    assert peak < 10 * 5 * 174 * 1000 * 8


def test_strategies_may_start_in_different_states(run):
    text = model(
        "a b",
        2,
        'costs.c = { use = "per-state", values = { a = 10, b = 30 } }',
        "strategies.A = {}",
        'strategies.B = { "states.start" = { b = 1 } }',
    )
    assert run(text).table("cost")["value"].tolist() == approx([20, 60])
