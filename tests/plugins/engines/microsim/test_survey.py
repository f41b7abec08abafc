"""People from a survey file."""

import math

import pytest
from pytest import approx

from helpers import model, rows, value
from sojourn import InputError

MODEL = """
time = { start_age = 20, end_age = 44, start_year = 2000 }
strata.sex = ["female", "male", "x"]
states.use = "continuous-bmi"
transitions.g = { use = "growth-equations", mean = 1, ages = [0, 42] }
mortality.m = { use = "hazard", rate = "age / 1000" }
engine = { use = "microsim", people = 14, deaths = "weights", survey.table = "people.csv" }
"""
PEOPLE = "sex,age,bmi,weight\nfemale,40,20,1\nmale,41,30,4\nfemale,42,26,3\nmale,9,16,5\n"


def test_rows_keep_their_ages_and_weights(run, write):
    write(PEOPLE, "people.csv")
    result = run(MODEL)
    assert rows(result, "mean_bmi", year="2000")["value"].tolist() == approx([24.5, 30, 27.25])
    alive = math.exp(-0.04), 4 * math.exp(-0.041), 3 * math.exp(-0.042)
    expected = (21 * alive[0] + 31 * alive[1] + 26 * alive[2]) / sum(alive)
    assert value(result, "mean_bmi", year="2001", sex="all") == approx(expected)
    first = math.exp(-0.081)
    assert value(result, "mean_bmi", age=42, sex="female") == approx(
        (22 * first + 78) / (first + 3)
    )
    years = 0.5 + math.exp(-0.041) + math.exp(-0.083) + math.exp(-0.126) / 2
    assert value(result, "life_years", sex="male") == approx(years)
    by_age = rows(result, "life_years_by_age", sex="all")["value"].sum()
    assert by_age == approx(value(result, "life_years", sex="all"))
    assert result.table("life_years")["mc_error"].max() == 0
    notes = " ".join(result.notes)
    assert "left out 1 row(s) where age is below" in notes and "sex x" in notes


def test_drawn_deaths_agree_with_weights(run, write):
    write(PEOPLE, "people.csv")
    drawn = run(MODEL, {"engine.deaths": "drawn", "engine.people": 4000})
    error = value(drawn, "life_years", "mc_error", sex="all")
    exact = value(run(MODEL), "life_years", sex="all")
    assert 0 < error < 0.01
    assert value(drawn, "life_years", sex="all") == approx(exact, abs=4 * error)


@pytest.mark.parametrize(
    ("row", "column"),
    [
        ("female,40,,1", "bmi is missing"),
        ("female,40,999,1", "bmi is 999"),
        ("female,40,0,1", "bmi is 0"),
        ("female,40,heavy,1", "bmi is heavy"),
        ("female,,25,1", "age is missing"),
        ("female,-1,25,1", "age is -1"),
        ("female,200,25,1", "age is 200"),
        ("female,40,25,", "weight is missing"),
        ("female,40,25,-2", "weight is -2"),
        ("female,40,25,inf", "weight is inf"),
        ("q,40,25,1", "sex is q"),
    ],
)
def test_a_bad_row_is_refused_by_number_or_dropped_on_request(run, write, row, column):
    write(f"{PEOPLE}{row}\n", "people.csv")
    with pytest.raises(InputError, match=f"people.csv: data row 5 .*{column}.*invalid"):
        run(MODEL)
    result = run(MODEL, {"engine.survey.invalid": "drop"})
    assert value(result, "mean_bmi", year="2000", sex="all") == approx(27.25)
    assert any("dropped 1 row(s)" in note for note in result.notes)


def test_columns_are_renamed_derived_and_relabelled(run, write):
    write("g,age,kg,m,skip\n1,40,80,2,\n2,40,100,2,0\n2,40,,2,1\n", "people.csv")
    with pytest.raises(InputError, match="no column weight"):
        run(MODEL)
    columns = {"sex": "g", "bmi": "kg / m ** 2", "weight": 1}
    survey = {"table": "people.csv", "columns": columns, "exclude": "skip == 1"}
    result = run(
        MODEL, {"engine.survey": survey | {"labels": {"sex": {"1": "female", "2": "male"}}}}
    )
    assert rows(result, "mean_bmi", age=40)["value"].tolist() == approx([20, 25, 22.5])


@pytest.mark.parametrize(("state", "years"), [(True, [0.5, 1.5]), (False, [2, 0])])
def test_discrete_states_come_from_the_survey_or_the_model(run, write, state, years):
    write(f"age,weight,{'state' if state else 'other'}\n30,1,a\n50,3,b\n", "people.csv")
    cost = 'costs.c = { use = "per-state", values = "age" }'
    result = run(
        model("a b", 2, cost, 'engine = { use = "microsim", survey.table = "people.csv" }')
    )
    assert result.table("years")["value"].tolist() == approx(years)
    assert value(result, "cost") == approx((61 + 3 * 101) / 4)


CLASSES = """
time = { start_age = 20, years = 1 }
states = { use = "bmi-classes", start = "normal" }
engine = { use = "microsim", people = 8, deaths = "weights", survey.table = "people.csv" }
"""


def test_bmi_gives_the_class_at_the_start(run, write):
    write("age,weight,bmi\n40,1,24.9\n40,2,25\n40,5,36\n", "people.csv")
    result = run(CLASSES)
    years = [value(result, "years", state=each) for each in ("normal", "overweight", "obese")]
    assert years == approx([1 / 8, 2 / 8, 5 / 8])
    write("age,weight\n40,1\n", "people.csv")
    assert "so the model's start applies" in " ".join(run(CLASSES).notes)


def test_settings_that_a_survey_overrules_are_noted(run, write):
    write(PEOPLE, "people.csv")
    text = MODEL + 'strategies = { a = {}, b = { "states.mean" = 22 }, c = {} }'
    notes = " ".join(run(text, {"engine.start_age": "30"}).notes)
    assert "engine.start_age has no effect" in notes
    assert "b and a differ in the start" in notes and "c and a" not in notes


def test_a_stray_word_under_an_expression_is_refused_by_row_or_dropped(run, write):
    write("sex,age,weight,kg,m\nmale,40,1,80,2\n\nmale,40,1,abc,2\n", "people.csv")
    derived = {"engine.survey.columns.bmi": "kg / m ** 2"}
    with pytest.raises(InputError, match=r"data row 2 \(not counting .*blank lines.*kg is abc"):
        run(MODEL, derived)
    result = run(MODEL, derived | {"engine.survey.invalid": "drop"})
    assert value(result, "mean_bmi", year="2000", sex="male") == approx(20)
    assert "dropped 1 row(s) where kg" in " ".join(result.notes)
