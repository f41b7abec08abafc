"""What an import says of how it read a file, and of one that it did not understand."""

import math

import pytest

import sojourn
from sojourn import InputError

ANNUAL_BANDS = "age,value\n50,0.006\n60,0.015\n70,0.04\n"


@pytest.mark.parametrize(
    ("text", "reading"),
    [
        ("age,qx\n60,0.1\n61,0.1", "probabilities of dying within a year (from 'qx')"),
        ("age,qx\n60-64,0.1", "whole band of ages, not a year (from 'qx'); if they are yearly"),
        ("age,yearly probability\n60-64,0.1", "within a year, held through each band"),
        ("age,px\n60,0.9", "one minus the probabilities of dying within a year"),
        ("age,rate per 1000\n60,1", "yearly death rates (from 'rate per 1000', per 1,000)"),
        ("age,deaths,population\n60-64,1,90", "whose ratio is a yearly death rate, held"),
        ("age,lx\n60,9\n61,8", "survivors, whose fall gives probabilities of dying within a year"),
        ("age,population\n60,9", "numbers of people in each year of age"),
        ("id,age\n1,60", "records of people"),
        ("state,value\nwell,1", "as they stand, in a plain table"),
    ],
)
def test_every_import_says_in_one_line_how_it_read_the_values(load, said, text, reading):
    load(text)
    (line,) = [line for line in said().splitlines() if line.startswith("Note: the values are")]
    assert reading in line


@pytest.mark.parametrize("options", [{}, {"values": "probability", "bands": True}])
def test_risks_for_bands_of_ages_may_be_yearly_so_the_import_asks(load, options):
    with pytest.raises(InputError, match="yearly-probability or --values band-probability"):
        load(ANNUAL_BANDS, **options)


@pytest.mark.parametrize(("values", "years"), [("yearly", 25.09), ("band", 29.43)])
def test_the_answer_decides_the_years_lived(load, db, write, values, years):
    load(ANNUAL_BANDS, values=f"{values}-probability")
    path = write("""
        time = { start_age = 50, end_age = 80 }
        states = { live = ["alive"], start = "alive" }
        mortality.m = { use = "life-table", table = "mine" }
    """)
    lived = sojourn.run(path, db=db).table("years").query("age == 50 and state == 'alive'")
    assert lived["value"].item() == pytest.approx(years, abs=0.005)


def test_survivors_with_an_open_last_row(load):
    table = load("age,lx\n0,100000\n1,99500\n2,99400\n3+,99350")
    assert table["qx"][0] == pytest.approx(0.005) and math.isnan(table["qx"][3])


@pytest.mark.parametrize(
    ("text", "lack"),
    [
        ("Alter,Sterberate\n40,0.1", "no column gives ages"),
        ("age,sex,cost\n40,F,10\n40,M,12\n41,F,11\n41,M,13", "no column gives a death rate"),
        ("age,deaths\n40,12\n41,13", "deaths but no population"),
        ("name,age,2019,2020\nUtopia,40,0.1,0.2", "nothing says what its values are"),
        ("age,input,value\n40,rate,0.1\n40,cost,9", "nothing says what its values are"),
        ("country,sex,year,bmi,lower,upper\nUtopia,F,2020,27,26,28", "each row is a person"),
        ("age,input,value\n40,qx,0.1\n40,cost,9", "much of it is of other things"),
        ("id,name,price\n1,aspirin,3", "each row is a person"),
        ("q1,q2,q3\n1,0,1", "no column gives ages"),
    ],
)
def test_a_file_that_is_not_understood_is_a_plain_table_and_says_why(cli, write, text, lack):
    done = cli("data", "import", write(text, "t.csv"), "--name", "mine")
    assert f"read as table. Columns: {text.split()[0].replace(',', ', ')}." in done.stdout
    assert lack in done.stderr


def test_a_model_s_own_input_stays_plain_whatever_its_file_is_called(load):
    assert "value" in load("age,state,value\n40,ill,0.1", "death_rates.csv")


def test_records_without_an_id_show_themselves_by_their_uneven_ages(load, said):
    ages = [40, 52, 40, 61, 52, 40, 33]
    table = load("Age,Gender,Total Cost\n" + "".join(f"{a},F,{n}\n" for n, a in enumerate(ages)))
    assert list(table) == ["age", "sex", "total_cost"] and "records of people" in said()


def test_a_plain_table_s_sex_is_decoded_on_request(load):
    table = load("age,sex,cost\n40,1,9\n40,2,8", sex={1: "male", 2: "female"})
    assert table["sex"].tolist() == ["male", "female"]


def test_an_option_for_reshaping_keeps_a_population_plain(load):
    table = load("age,pop_2020,pop_2021\n40,9,8", wide="pop", wave="year")
    assert table[["year", "pop"]].to_numpy().tolist() == [[2020, 9], [2021, 8]]
