"""Publishers' own files, against the figures that they print."""

import numpy as np
import pandas as pd
import pytest

import sojourn

WONDER = "mortality-files/wonder_single_year_race_sex_2019-20.txt"
AUSTRALIA = "mortality-files/australia_life_table_2010_12.csv"


@pytest.mark.parametrize(
    ("file", "select", "expectancy"),
    [
        ("abs_3302055001DO001_20212023.xlsx", {"sex": "male"}, 81.0737),
        ("abs_3302055001DO001_20212023.xlsx", {"sex": "female"}, 85.10936),
        ("australia_life_table_2010_12.csv", {"sex": "male"}, 80.06),
        ("australia_life_table_2010_12.csv", {"sex": "female"}, 84.31),
        ("ons_uk_2017-2019_male.csv", {"sex": "male"}, 79.37),
        ("hmd_usa_fltper_1x1_2019-2022_excerpt.txt", {"sex": "female", "year": 2019}, 81.48),
        ("who_gho_sweden_2019.csv", {"sex": "all", "year": 2019}, 82.40387),
    ],
)
def test_life_expectancy(load, years_lived, outside, file, select, expectancy):
    table = load(outside(f"mortality-files/{file}"))
    rows = table[(table[list(select)] == pd.Series(select)).all(axis=1)]
    assert rows["ex_computed"].iloc[0] == pytest.approx(expectancy, abs=0.05)
    options = "".join(f"select.{key} = {value!r}\n" for key, value in select.items())
    assert years_lived(150, options + 'beyond = "hold"') == pytest.approx(expectancy, abs=0.05)


def test_abs_states_and_its_last_row(load, outside):
    path = outside("mortality-files/abs_3302055001DO001_20212023.xlsx")
    men = load(path).query("sex == 'male'")
    assert men[["region", "period", "qx"]].iloc[0].tolist() == ["Australia", "2021-23", 0.00343]
    assert men[["age", "width", "qx"]].iloc[-1].tolist() == [100, 1, 0.41442]
    assert set(load(path, sheet="Table 1")["region"]) == {"New South Wales"}


def test_wonder_by_single_years(load, outside):
    rows = load(outside(WONDER)).query("race == 'black' and sex == 'female'").set_index("age")
    assert rows.loc[50, "mx"] * 1e5 == pytest.approx(502.3, abs=0.05)
    assert rows.loc[:84, "qx"].notna().all() and rows.loc[85:, "qx"].isna().all()


def test_wonder_by_cause_gives_its_totals(load, outside):
    table = load(outside("mortality-files/wonder_ten_year_icd_totals_unreliable.txt"))
    assert table["age"].tolist() == [0, 1, *range(5, 86, 10)]
    assert table["deaths"].sum() == 3_383_729 - 116  # the grand total, less those of no age
    assert (table["mx"].iloc[[0, -1]] * 1e5).round(1).tolist() == [524.3, 15210.9]


def test_denver_runs_on_wonder(load, outside, db):
    table = load(outside(WONDER))
    settings = {"mortality.background.table": "mine", "strata.race": ["white", "black"]}
    years = sojourn.run("denver", overrides=settings, db=db).table("years")
    for race in ("white", "black"):
        boys = f"race == '{race}' and sex == 'male'"
        rates = table.query(f"{boys} and 3 <= age < 16")["mx"]
        alive = np.exp(-np.cumsum([0, *rates]))
        lived = years.query(f"{boys} and age == 3 and start_state == 'obese'")
        assert lived["value"].sum() == pytest.approx(np.trapezoid(alive), abs=1e-5)


@pytest.mark.system
def test_australia_runs_on_the_table_of_2010(load, outside, db):
    load(outside(AUSTRALIA))
    small = {"engine.people": 2000}
    own = sojourn.run("australia-sep", overrides=small, db=db).table("mean_bmi")["value"]
    swapped = small | {"mortality.background.table": "mine"}
    new = sojourn.run("australia-sep", overrides=swapped, db=db).table("mean_bmi")["value"]
    assert 0 < (own - new).abs().median() < 0.1


def test_surveys(load, outside):
    adults = load(outside("people/nhanes_2009_2012.csv")).query("age >= 20 and cycle == '2009-10'")
    obese = np.average(adults["bmi_class"] == "obese", weights=adults["exam_weight"])
    assert obese == pytest.approx(0.358, abs=0.0005)
    path = outside("people/nghs_girls_panel.csv")
    girls = load(path, columns={"printed": "bmi"})
    assert len(girls) == 19_398
    assert (girls["bmi"] - girls["printed"]).abs().median() < 0.005
