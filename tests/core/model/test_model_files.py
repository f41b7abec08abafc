"""`extends`, `like`, overrides, strata and tables."""

import math

import pytest
from pytest import approx

import sojourn
from helpers import model, rows, value
from sojourn import InputError

PARENT = model(
    "a b",
    2,
    'parameters.price = { value = 10, dist = "gamma", se = 2, unit = "USD", origin = "published" }',
    'parameters.double = "2 * price"',
    'costs.care = { use = "per-state", values = { a = "double", b = 1 } }',
    'costs.entry = { use = "one-off", value = 100 }',
    'outcomes.cost.discount = 0\nengine.correction = "end"',
)


@pytest.mark.parametrize(
    ("child", "cost"),
    [
        ("", 140),
        ("parameters.price = 1", 104),
        ("time.end_age = 3", 160),
        ('costs.care = { use = "per-state", values.b = 5 }', 100),
        ("costs.care.values.b = 5\nstates.start = { a = 0.5, b = 0.5 }", 125),
        ('costs.more = { use = "one-off", value = 1 }', 141),
        ('drop = ["costs.entry"]', 40),
    ],
)
def test_extends_replaces_what_is_given(run, write, child, cost):
    write(PARENT, "base/parent.toml")
    assert value(run(f'extends = "base/parent.toml"\n{child}'), "cost") == approx(cost)


def test_each_file_reads_the_tables_beside_itself(run, write):
    write("age,rate\n0,0.1\n", "base/t.csv")
    write("age,rate\n1,0.3\n", "t.csv")
    section = '{{ use = "life-table", table = "t.csv", ages = {} }}'
    write(model("a", 2, "mortality.young = " + section.format([0, 1])), "base/parent.toml")
    result = run('extends = "base/parent.toml"\nmortality.old = ' + section.format([1, 2]))
    assert value(result, "occupancy", age=2, state="a") == approx(math.exp(-0.4))


def test_a_borrowed_section_brings_its_parameters(run, write):
    write(PARENT, "parent.toml")
    result = run(model("a b", 5, 'costs.c = { like = "parent.toml:costs.care", ages = [0, 3] }'))
    assert value(result, "cost") == approx(60)
    assert result.parameters().set_index("name")["origin"].to_dict() == {
        "double": "user",
        "price": "published",
    }


def test_a_circle_of_files_is_refused(run, write):
    write('extends = "model.toml"', "other.toml")
    with pytest.raises(InputError, match="extends itself"):
        run('extends = "other.toml"')


def test_setting_a_parameter_fixes_it_and_changes_its_origin(run):
    result = run(PARENT, {"price": 3}, draws=20)
    assert [value(result, "cost", column) for column in ("lower", "upper")] == approx([112, 112])
    stored = result.parameters().set_index("name")
    assert stored.loc["price", ["value", "unit", "origin"]].tolist() == [3, "USD", "user"]
    assert stored.loc["double", "value"] == 6


def test_strategies_go_on_top_of_overrides_and_share_draws(run):
    text = (
        PARENT
        + '\nstrategies = { same = {}, too = { engine.correction = "start" }, fixed.price = 1 }'
    )
    drawn = run(text, draws=50).draws_of("cost").groupby("strategy")["value"].agg(list)
    assert drawn["same"] == drawn["too"] and len(set(drawn["same"])) == 50
    assert drawn["fixed"] == approx([104] * 50)
    result = run(text, {"price": 5})
    assert result.table("cost")["value"].tolist() == approx([120, 120, 104])
    assert "the strategy fixed sets price itself" in result.notes[0]


def test_cells_of_a_table_are_looked_up_and_set(run):
    text = model(
        "a",
        4,
        'strata.sex = ["f", "m"]',
        'parameters.p.by = ["sex", "age"]',
        "parameters.p.value = { f = { 0 = 1, 3 = 10 }, m = { 0 = 2, 3 = 20 } }",
        'costs.c = { use = "per-state", values = "p" }',
    )
    for overrides, costs in [({}, [13, 26]), ({"p[m, 3]": 0}, [13, 6]), ({"p": 1}, [4, 4])]:
        assert run(text, overrides).table("cost")["value"].tolist()[:2] == approx(costs)
    with pytest.raises(InputError, match="p has no row for sex x"):
        run(text, {"strata.sex": ["f", "x"]})


def test_an_expression_may_stand_for_a_fixed_number(run):
    text = model("a", '"2 * n"', "parameters.n = 3")
    assert value(run(text, {"n": 4}), "life_years") == approx(8)
    with pytest.raises(InputError, match=r"time\.years: .* n varies"):
        run(text, {"n": {"value": 3, "dist": "normal", "se": 1}})


STRATA = """
    [[strata]]
    sex = "female"
    cohort = 1940
    price = 10
    weight = { a = 3, b = 1 }
    [[strata]]
    sex = "female"
    cohort = 1950
    price = 20
    weight = { a = 1, b = 1 }
    [[strata]]
    sex = "male"
    cohort = 1950
    price = 40
    weight = { a = 4, b = 0 }
"""
PRICED = 'costs.c = { use = "per-state", values = "price" }'


@pytest.mark.parametrize("as_table", [False, True])
def test_strata_pool_by_their_weights_for_each_start_state(run, write, as_table):
    write(
        "sex,cohort,price,weight.a,weight.b\nf,1940,10,3,1\nf,1950,20,1,1\nm,1950,40,4,0", "s.csv"
    )
    strata = 'strata.table = "s.csv"' if as_table else STRATA
    result = run(model("a b", 1, PRICED, strata, start="each"))
    assert "price" not in result.table("cost")
    assert value(result, "cost", start_state="a", sex="all", cohort="all") == approx(210 / 8)
    assert value(result, "cost", start_state="b", sex="all", cohort="all") == approx(15)
    assert value(result, "cost", start_state="a", sex="female", cohort="all") == approx(12.5)
    assert value(result, "cost", start_state="a", sex="all", cohort="1950") == approx(36)
    assert rows(result, "cost", start_state="b", sex="male", cohort="all").empty  # nobody is there


def test_a_mix_pools_as_its_start_states_do(run):
    result = run(model("a b", 1, PRICED, STRATA), {"states.start": {"a": 0.2, "b": 0.8}})
    assert value(result, "cost", sex="all", cohort="all") == approx(0.2 * 210 / 8 + 0.8 * 15)
    assert value(result, "occupancy", age=0, state="a", sex="all", cohort="all") == approx(0.2)


def test_long_tables_get_intervals_on_request(run, db):
    assert "lower" not in run(PARENT, draws=30).table("cost_by_age")
    asked = run(PARENT, {"results.intervals": ["cost_by_age"]}, draws=30).table("cost_by_age")
    assert (asked["lower"] < asked["upper"]).all()
    run(PARENT, {"results.omit": ["occupancy"]})
    assert "occupancy" not in sojourn.open_store(db).run("last").measures


def test_switching_a_component_leaves_its_options_behind(run):
    result = run(PARENT, {"costs.entry.use": "per-state", "costs.entry.values": 1})
    assert value(result, "cost") == approx(42)
    assert "costs.entry.value is left out" in result.notes[0]


def test_added_sections_join_the_parents_headlines(cli, write):
    child = """
        extends = "denver"
        parameters.care = { by = "state", value = { overweight = 100, obese = 400 } }
        costs.care = { use = "per-state", values = { overweight = "care", obese = "care" } }
        analyses.gap = { use = "differences", measure = "cost", between = "start_state" }
    """
    printed = cli("run", write(child), "--format", "csv").stdout
    assert {line.split(",")[1] for line in printed.splitlines()[1:]} == {
        "years",
        "cost",
        "cost_difference",
    }
