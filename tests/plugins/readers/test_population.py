"""Counts of people in offices' layouts. The numbers are invented."""

import numpy as np
import pytest

from sojourn import InputError

CANADA = "REF_DATE,GEO,Gender,Age group,UOM,SCALAR_FACTOR,VECTOR,VALUE\n" + "".join(
    f"2030,Canada,{sex},{age},{unit},thousands,v{sex[0]}{place},{count}\n"
    for sex, young, old in (("Men+", 4, 1), ("Women+", 3, 2))
    for place, (age, unit, count) in enumerate(
        [
            ("All ages", "Persons", 5),
            ("0 to 64 years", "Persons", young),
            ("65 years and older", "Persons", old),
            ("0 years and older", "Persons", 5),
            ("Median age", "Years", 40.5),
        ]
    )
)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (
            "year,sex,age,people\n2030,M,0-64,4000\n2030,M,65+,1000\n2030,F,0-64,3000\n2030,F,65+,2000",
            {},
        ),
        (
            "LocID,Location,VarID,Variant,Time,MidPeriod,AgeGrp,AgeGrpStart,AgeGrpSpan,"
            "PopMale,PopFemale\n"
            "4,Utopia,2,Medium,2030,2030.5,0-64,0,65,4,3\n4,Utopia,2,Medium,2030,2030.5,65+,65,-1,1,2",
            {},
        ),
        (CANADA, {}),
        (
            "Projected population, 2030 (thousands)\n"
            "Age,Males,Females\n0-64,4,3\n65+,1,2\nTotal,5,5",
            {},
        ),
        (
            "Population by age\nSex,Year,All ages,0-14,15-64,0-64,65+\n"
            "M,2030,5000,,,4000,1000\nF,2030,5000,,,3000,2000",
            {},
        ),
        (
            "SEX,AGE,POPESTIMATE2030\n1,0-64,4000\n1,65+,1000\n1,999,5000\n2,0-64,3000\n2,65+,2000",
            {"sex": {1: "male", 2: "female"}},
        ),
        (
            "year,age,male,female\n2030,0-64,4,3\n2030,65+,1,2",
            {"reader": "population", "counted_in": 1000},
        ),
        (
            "measure,location,sex,age,metric,year,val,upper,lower\n"
            + "".join(
                f"Population,Utopia,{row},Number,2030,{count},9000,1\n"
                for row, count in {"Male,<65 years": 4000, "Male,65 plus": 1000}.items()
            )
            + "Population,Utopia,Female,<65 years,Number,2030,3000,9000,1\n"
            "Population,Utopia,Female,65 plus,Number,2030,2000,9000,1\n",
            {},
        ),
    ],
    ids=["tidy", "un", "canada", "titled", "ages across", "census", "bare", "gbd"],
)
def test_one_population_in_many_shapes(load, said, text, options):
    table = load(text, **options)
    assert set(table["year"]) == {2030}
    assert table["sex"].tolist() == ["male", "male", "female", "female"]
    expected = [[0, 65, 4000], [65, np.nan, 1000], [0, 65, 3000], [65, np.nan, 2000]]
    np.testing.assert_equal(table[["age", "width", "people"]].to_numpy(), expected)
    assert "read as numbers of people in each band of ages" in said()


def test_census_projections_with_a_column_for_each_age(load, said):
    text = "SEX,ORIGIN,YEAR,TOTAL_POP,POP_0,POP_1,POP_2\n" + "".join(
        f"{sex},{origin},2030,600,100,200,{300 + sex + origin}\n"
        for sex in (0, 1)
        for origin in (0, 2)
    )
    table = load(text, sex={0: "all", 1: "male"})
    assert table.query("sex == 'male' and origin == 2")["people"].tolist() == [100, 200, 303]
    notes = said()
    assert "sex has 'all' beside its parts" in notes and "write it as 2+" in notes


def test_eurostat_s_open_class_begins_where_each_year_s_ages_end(load):
    text = "unit,age,sex,geo\\time\t2001\t2000\n" + "".join(
        f"NR,{age},T,DK\t{counts}\n"
        for age, counts in {
            "TOTAL": "6\t6",
            "Y_LT1": "1\t1",
            "Y1": "2\t:",
            "Y_OPEN": "3\t5",
        }.items()
    )
    table = load(text, reader="population")
    expected = [[2001, 0, 1], [2001, 1, 2], [2001, 2, 3], [2000, 0, 1], [2000, 1, 5]]
    assert table[["year", "age", "people"]].to_numpy().tolist() == expected


def test_the_file_s_own_column_stays_for_models_that_name_it(load):
    table = load("year,age,population\n2030,0,5\n2030,1,7")
    assert table["population"].tolist() == table["people"].tolist() == [5, 7]


def test_counts_that_may_be_thousands_are_pointed_out(load, said):
    load("age,population\n0,5.125\n1,7.5")
    assert "counted_in=1000" in said()


@pytest.mark.parametrize(
    "text",
    [
        "age,people,prevalence\n20,1359,0.012\n30,1428,0.045",
        "Obesity in the adult population\nage,place,2019\n20,north,31\n30,north,35",
        "Life expectancy, total population\nage,place,2019\n20,north,61\n30,north,52",
        "Population with diabetes\nage,place,2019\n20,north,6100\n30,north,5200",
    ],
)
def test_other_tables_that_speak_of_people_are_no_population(load, said, text):
    load(text)
    assert "in a plain table" in said()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,population\n0,5\n0,7", "rows 2 and 3 both cover age 0"),
        ("age,population\n0,5\n1,-7", "row 3, column population: '-7' is negative"),
        ("age,cost\n0,5", "--column population=NAME"),
    ],
)
def test_faults(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text, reader="population")


@pytest.mark.parametrize(
    ("titles", "headings", "times"),
    [
        ("Population 2020\nUnit: thousand persons", "Males,Females", 1e3),
        ("Population 2020\nUnit: 1000 persons", "Males,Females", 1e3),
        ("Population 2020 (1 000 persons)", "Males,Females", 1e3),
        ("Population 2020,,Thousands", "Males,Females", 1e3),
        ("Population 2020 (x 1 000)", "Males,Females", 1e3),
        ("Population 2020\n(10 000 persons)", "Males,Females", 1e4),
        ("Population 2020", "Males (000s),Females (000s)", 1e3),
        ("Population 2020 (millions)", "Males,Females", 1e6),
        ("Population 2000", "Males,Females", 1),
    ],
)
def test_the_unit_of_counts_in_many_words(load, said, titles, headings, times):
    table = load(f"{titles}\nAge,{headings}\n0-64,4,3\n65+,1,2\n", reader="population")
    assert table["people"].sum() == 10 * times
    assert "counted_in" not in said()


def test_eurostat_s_code_for_thousands(load):
    text = "unit,sex,age,population\nTHS_PER,M,Y_LT65,4\nTHS_PER,M,Y_GE65,1\n"
    assert load(text)["people"].tolist() == [4000, 1000]


@pytest.mark.parametrize("remark", ["Figures in lakh", "Note: 1000 people were left out"])
def test_words_that_may_be_a_unit_are_noted(load, said, remark):
    assert load(f"Population 2020\n{remark}\nAge,Males\n0-64,4\n65+,1\n")["people"].sum() == 5
    assert f"'{remark}' is not taken for the unit" in said()


@pytest.mark.parametrize("corner", [("Age", ""), ("", "Age")])
def test_percentages_beside_the_numbers_are_left_out(load, corner):
    table = load(
        f"Population 2020\n{corner[0]},Male,,Female,\n{corner[1]},Number,Percent,Number,Percent\n"
        ".Under 65 years,4000,80.0,3000,60.0\n.65 years and over(b),1000,20.0,2000,40.0\n"
    )
    assert list(table) == ["year", "sex", "age", "width", "people"]
    assert table["people"].tolist() == [4000, 1000, 3000, 2000]
