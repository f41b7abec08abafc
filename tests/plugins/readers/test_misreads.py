"""Files that could pass for something else. ` / ` separates their lines."""

import math

import pytest
from openpyxl import Workbook

from helpers import model
from sojourn import InputError
from sojourn.tables import multiplier, read_table


def lines(text):
    return text.replace(" / ", "\n") + "\n"


@pytest.fixture
def beside(run, write):
    """The share alive after some years from age 60, with the table in a file beside the model."""

    def alive(text, *more, years=1, step=1):
        write(lines(text), "t.csv")
        section = '[mortality.all]\nuse = "life-table"\ntable = "t.csv"'
        text = model("alive", years, 'engine.use = "cohort"', section, *more, step=step)
        trace = run(text, {"time.start_age": 60}).table("occupancy")
        return trace[(trace["state"] == "alive") & (trace["age"] == 60 + years)]["value"].iloc[0]

    return alive


@pytest.mark.parametrize(
    ("text", "per"),
    [
        ("per 10 thousand", 1e4),
        ("per hundred thousand", 1e5),
        ("Rate/100 000", 1e5),
        ("per 10⁵", 1e5),
        ("per 100k", 1e5),
        ("qx × 1000", 1e3),
        ("in per cent", 100),
        ("2020 (%)", 100),
        ("with 95% intervals, discounted at 3.5 percent", None),
        ("per 10 years, by percentile", None),
        ("Infant mortality was 4 per 1,000", None),
    ],
)
def test_multipliers(text, per):
    assert multiplier(text) == per


@pytest.mark.parametrize(
    ("text", "column", "expected"),
    [
        ("age,qx / years,% / 50,0.3", "qx", 0.003),
        ("age,qx / years,% / 50,0.3%", "qx", 0.003),
        ("Probability of dying (%) / age,qx / 50,0.3", "qx", 0.003),
        ("Probability of dying (%) / age,qx / 50,0.3%", "qx", 0.003),
        ("age,rate / years,per 1000 / 50,0.3", "mx", 0.0003),
        ("age,rate / 50,0.3 / Rates are per 1000", "mx", 0.0003),
        ("age,rate / 50,0.3 / 51,0.4 / Rates per 1,000", "mx", 0.0003),
        ("age,rate,unit / 50,0.3,per 1000", "mx", 0.0003),
        ("Deaths per 10 thousand / age,rate / 50,0.3", "mx", 0.00003),
        ("age,rate per hundred thousand / 50,30", "mx", 0.0003),
        ("Life table: survivors per 100,000 live births / age,qx,lx / 60,0.01,100000", "qx", 0.01),
        ("age,annual probability of death / 60-64,0.01", "qx", 1 - 0.99**5),
        ("Annual probabilities of dying / age,qx / 60-64,0.01", "qx", 1 - 0.99**5),
        (
            "Population in thousands / age,deaths,population,rate per 100000 / 60,900,120,750",
            "mx",
            0.0075,
        ),
        ("age,deaths,population,rate / 60,900,120000,750", "mx", 0.0075),
        ("Life table, England / age,rate / 60,0.01", "mx", 0.01),
        ("Life table, England / Age group,Probability of dying / 60-64,0.01", "qx", 0.01),
        ("Death rates per 1,000 population / age,rate / 60,8", "mx", 0.008),
        ("Death rates per 1,000 / age,rate / 60,8", "mx", 0.008),
        ("Death rates per 1,000 / age,sex,rate / 60,F,8", "mx", 0.008),
        ("age,group,qx / 60,Women,0.01", "sex", "female"),
    ],
)
def test_imports(load, text, column, expected):
    assert load(lines(text))[column][0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age\tdeaths\tpopulation / 60\t234\t123.456", "less than the row's deaths.*--decimal"),
        ("age,deaths,population,rate per 100000 / 20,60,120,50", "far from the row's deaths"),
        ("In thousands / age,deaths,population / 20,6,120", "deaths, the population or both"),
        ("Mortality per 100,000 born / age,qx,lx / 60,0.01,100000", "--per 1 if not"),
        ("Rates per 1000 / age,rate / 60,8 / Note: per 100000", "says both"),
        ("age,qx / 60,0.3% / 61,0.4", "row 3, column qx: '0.4' has no % sign"),
        ("age,rate / 95,300", "--per"),
    ],
)
def test_imports_in_doubt(load, text, message):
    with pytest.raises(InputError, match=message):
        load(lines(text))


def test_the_isle_of_man_is_no_sex(load):
    assert "sex" not in load("age,qx\n60,0.01", "isle_of_man.csv")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Death rates per 1000 / age,sex,rate / 60,F,0.12", "per 1000.*sojourn data import"),
        ("age,qx / years,% / 60,0.3", "sojourn data import"),
        ("age,rate,unit / 60,0.3,per 1000", "sojourn data import"),
        ("age,rate / 60,800", "--per"),
        ("age,qx / 60,0.05 / 65,0.08", "ages 60 and 65.*`width`"),
        ("age,mx / 55,0.01 / 60,0.001 / 65,0.002", "ages 55 and 60.*`width`"),
    ],
)
def test_refused_beside_a_model(beside, text, message):
    with pytest.raises(InputError, match=message):
        beside(text)


@pytest.mark.parametrize(
    ("text", "alive"),
    [
        ("Risks, with 95% intervals / age,qx / 60,0.1", 0.9),
        ("Risk (%) / age,qx / 60,10%", 0.9),
        ("age,width,qx / 60,1,0.1 / 65,1,0.2", 0.9),
        ("age,rate / 60,5", math.exp(-5)),
        ("age,rate / 60-64,0.1 / 65-99,0.2 / 100+,1.5", math.exp(-0.1)),
    ],
)
def test_read_beside_a_model(beside, text, alive):
    assert beside(text) == pytest.approx(alive)


@pytest.mark.parametrize("column", ["Gender", "group"])
def test_any_column_of_sex_follows_the_stratum(beside, column):
    male = '[strata]\nsex = ["male"]'
    with pytest.raises(InputError, match="no rows with sex 'male'"):
        beside(f"Age,{column},qx / 60,F,0.01", male)
    assert beside(f"Age,{column},qx / 60,F,0.01 / 60,M,0.02", male) == pytest.approx(0.98)


def test_a_rule_for_the_end_says_that_it_covers_suppressed_ages(beside, capsys):
    alive = beside("age,qx / 60,0.01 / 61,Suppressed / 62,Suppressed", 'beyond = "hold"', years=3)
    assert alive == pytest.approx(0.99**3)
    assert "no value from age 61 on" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("header", "form", "column", "expected"),
    [
        (["age", "qx (%)"], "0.0%", "qx", 0.25),
        (["age", "qx"], "0%", "qx", 0.25),
        (["age", "qx (%)"], '0.00"%"', "qx", 0.0025),
        (["id", "Body fat %"], "0%", "body_fat_percent", 25),
    ],
)
def test_cells_formatted_as_percentages(load, tmp_path, header, form, column, expected):
    book = Workbook()
    book.active.append(header)
    book.active.append([60, 0.25])
    book.active["B2"].number_format = form
    book.save(tmp_path / "t.xlsx")
    assert load(tmp_path / "t.xlsx")[column].tolist() == [expected]


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("id,sex,age,bmi / 1,F,30,20 / 2,M,40,30 / Average,,35,25", [1, 2]),
        ("id,sex,age,bmi / 1,F,30,20 / 2,M,40,30 / ,Total,70,50", [1, 2]),
        ("id,sex,age,bmi / a,F,30,20 / b,M,40,30 / Mean,,35,25 / Total,,70,50", ["a", "b"]),
        ("id,age / 1.1,30 / 1.10,40", ["1.1", "1.10"]),
        ("name,value / a,1 / b,2 / total,3", ["a", "b", "total"]),
        ("name,value,source / a,1,ours / total,5,", ["a", "total"]),
    ],
)
def test_rows_and_their_labels(write, text, first):
    assert read_table(write(lines(text), "t.csv")).iloc[:, 0].tolist() == first


@pytest.mark.parametrize("cell", ["1000-2000", "0.1 - 0.3", "1/2/2020", "2020-02-01", "(500)"])
def test_ranges_dates_and_brackets_are_no_arithmetic(cli, db, write, cell):
    sheet = write(f"name,value\na,1/12\nb,1 - 0.2\nc,{cell}\n", "p.csv")
    done = cli("params", "import", sheet, "--db", db)
    assert done.exit_code == 2
    assert f"row 4, column value: '{cell}' may be" in done.stderr
