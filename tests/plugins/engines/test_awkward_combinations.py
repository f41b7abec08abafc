"""Combinations that would give a wrong number quietly, if nothing saw to them."""

import math

import pytest
from pytest import approx

import sojourn
from helpers import model, value
from sojourn import InputError

FIRST_YEAR = 'costs.c = { use = "per-state", values.b = "where(state_time < 1, 500, 50)" }'


@pytest.mark.parametrize("engine", ["cohort", "microsim"])
def test_a_later_shift_into_amounts_by_time_in_state(run, engine):
    text = model(
        "a b", 5, FIRST_YEAR, 'transitions.s = { use = "shift", time = 2, shares.a.b = 1 }'
    )
    assert value(run(text, {"engine.use": engine}), "cost") == approx(600)
    assert value(run(text, {"engine": {"use": engine, "correction": "start"}}), "cost") == approx(
        600
    )
    assert value(run(text, {"engine.use": engine, "transitions.s.time": 0}), "cost") == approx(700)


@pytest.mark.parametrize("engine", ["cohort", "microsim"])
def test_every_move_is_paid_for_when_a_step_holds_several_periods(run, engine):
    text = model(
        "a b c",
        3,
        'transitions.t = { use = "probabilities", per = "1 month", probabilities.a.b = 0.05, '
        "probabilities.b.c = 0.5 }",
        'costs.c = { use = "per-transition", values.a.b = 1000 }',
    )
    result = run(text, {"engine.use": engine})
    error = 4 * value(result, "cost", "mc_error") if engine == "microsim" else 1e-9
    assert value(result, "cost") == approx(1000 * (1 - 0.95**36), abs=error)
    uneven = run(text, {"transitions.t.per": 0.4, "transitions.t.approximate": True})
    assert "move twice" in " ".join(uneven.notes)


def test_each_start_age_pools_by_its_own_weights(run):
    text = model(
        "a",
        1,
        'strata = [{ g = "x", weight = "where(age < 60, 1, 3)" }, { g = "y", weight = 1 }]',
        """costs.c = { use = "per-state", values.a = "100 * (g == 'x')" }""",
    )
    result = run(text, {"time.start_age": [40, 80]})
    assert [value(result, "cost", g="all", age=age) for age in (40, 80)] == approx([50, 75])
    assert value(result, "cost_by_age", g="all", start_age="80") == approx(75)


def test_a_life_table_pools_those_who_are_alive_in_the_state(run):
    text = model(
        "a b",
        40,
        'strata = [{ g = "x", rate = 0.01 }, { g = "y", rate = 0.2 }]',
        'mortality.m = { use = "hazard", rate = "rate" }\nengine.use = "life-table"',
    )
    result = run(text)
    for state, alive in (("a", [math.exp(-0.2), math.exp(-4)]), ("b", [1, 1])):  # nobody is in b
        years = [value(result, "years", age=20, start_state=state, state=state, g=g) for g in "xy"]
        expected = (alive[0] * years[0] + alive[1] * years[1]) / sum(alive)
        assert value(result, "years", age=20, start_state=state, state=state, g="all") == approx(
            expected
        )


@pytest.mark.parametrize(
    ("section", "note"),
    [
        ('costs.c = { use = "per-state", values.a = 1, ages = [0.5, 9] }', "as if that were 1"),
        ('transitions.e = { use = "effect", ratios.a.b = 0.5, duration = 0.25 }', "within a step"),
        (FIRST_YEAR + '\nengine.correction = "simpson"', "off by a third"),
        ("parameters.idle = 1\nstrategies.new.idle = 2", "new sets idle, which no section reads"),
        ("outcomes.qaly.discount = 0.03", "no cost section adds to qaly"),
    ],
)
def test_what_does_not_act_as_written_is_noted(run, section, note):
    result = run(model("a b", 4, 'transitions.t = { use = "rates", rates.a.b = 0.1 }', section))
    assert any(note in each for each in result.notes)


@pytest.mark.parametrize(
    ("child", "message"),
    [
        ("parameters.child_odd = 1", "did you mean 'child_odds'"),
        ("outcomes.life_year.discount = 0.03", "did you mean 'life_years'"),
        ('mortality.background.select.race.blak = "white"', "did you mean 'black'"),
        ("strata.table = 2015", "2015 names no table"),
        ('expects = { "time.years" = 12 }', "time.years must be 12"),
    ],
)
def test_a_slip_in_a_child_model_is_refused(run, child, message):
    with pytest.raises(InputError, match=message):
        run(f'extends = "denver"\n{child}')


@pytest.mark.parametrize(
    "key", ["parameters.sex_share.value", "parameters.sex_share.value.obese.male"]
)
def test_a_value_changed_by_its_dotted_key_is_no_longer_published(db, key):
    stored = sojourn.run("denver", overrides={key: 0.5}).parameters()
    assert set(stored[stored["name"] == "sex_share"]["origin"]) == {"user"}


@pytest.mark.parametrize(("step", "start"), [(1, 0), (2, 0), (4, 0), (1, 0.5)])
def test_a_step_across_rows_keeps_the_tables_survival(run, write, step, start):
    write("age,width,qx\n0,0.25,0.03\n0.25,0.75,0.01\n1,1,0.1\n2,1,0.2\n3,1,0.3\n", "table.csv")
    text = model("a", 4, 'mortality.m = { use = "life-table", table = "table.csv" }', step=step)
    result = run(text, {"time.start_age": start, "time.end_age": 4})
    infancy = 0.99 ** (0.5 / 0.75) if start else 0.97 * 0.99
    assert value(result, "occupancy", age=4, state="a") == approx(infancy * 0.9 * 0.8 * 0.7)
    with pytest.raises(InputError, match="ends at age 4"):
        run(text, {"time.start_age": start, "time.end_age": 4.5})


def test_a_measure_without_rows_is_an_empty_table(run):
    text = model(
        "a",
        1,
        "parameters.price = 1\nstrategies = { cheap = {}, dear.price = 2 }",
        'costs.c = { use = "one-off", value = "price" }',
        'analyses.d = { use = "cost-effectiveness", cost = "cost", effect = "life_years" }',
    )
    assert run(text).table("icer").query("strategy == 'dear'")["value"].tolist() == []


def test_a_narrowed_model_may_omit_what_it_no_longer_gives(cli):
    result = cli("run", "life-course", "--set", "time.years=13")
    assert (result.exit_code, "omit lists root_error" in result.stderr) == (0, True)


def test_an_engine_conversion_that_every_section_overrules_is_noted(run):
    text = model(
        "a b", 1, 'transitions.t = { use = "rates", conversion = "euler", rates.a.b = 0.1 }'
    )
    assert "changes nothing" in run(text, {"engine.conversion": "exact"}).notes[0]
