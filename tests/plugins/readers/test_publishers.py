"""Files written to each publisher's layout, with invented numbers."""

import json
import math

import numpy as np
import pytest

from file_helpers import workbook
from sojourn import InputError

AGES = range(101)


def life_table(level=1.0):
    """Gompertz deaths at mid-year, and two more years for those who reach 100."""
    qx = np.array([1 - math.exp(-level * 5e-5 * math.exp(0.09 * age)) for age in AGES])
    lx = 1e5 * np.cumprod([1, *(1 - qx[:-1])])
    lived = np.append(lx[:-1] * (1 - qx[:-1] / 2), 2 * lx[-1])
    total = lived[::-1].cumsum()[::-1]
    table = {"qx": qx, "lx": lx, "dx": lx * qx, "Lx": lived, "Tx": total, "ex": total / lx}
    return table | {"px": 1 - qx, "mx": qx / (1 - qx / 2)}


def rows(table, symbols):
    return [[float(table[name][age]) for name in symbols.split()] for age in AGES]


def side_by_side(symbols, spacer):
    pairs = zip(AGES, rows(life_table(), symbols), rows(life_table(0.7), symbols), strict=True)
    return [[age, *men, *spacer, *women] for age, men, women in pairs]


def assert_table(table, level=1.0):
    expected = life_table(level)
    assert table["age"].tolist() == list(AGES)
    assert table["qx"].tolist()[:100] == pytest.approx(expected["qx"][:100], rel=1e-12)
    assert table["ex_computed"].iloc[0] == pytest.approx(expected["ex"][0], abs=0.02)


@pytest.mark.parametrize(
    ("who", "race", "sex", "dash", "last"),
    [
        ("males", "all", "male", "–", "100 and older"),
        ("the total population", "all", "all", "-", "100 and over"),
        ("non-Hispanic Black females", "black", "female", "‒", "100 and over"),
        ("the Hispanic population", "hispanic", "all", "–", "100 and older"),
        ("White, non-Hispanic males", "white", "male", "–", "100 and older"),
    ],
)
def test_nchs(load, tmp_path, who, race, sex, dash, last):
    body = rows(life_table(), "qx lx dx Lx Tx ex")
    body[-1][0] = 1
    ages = [*(f"{age}{dash}{age + 1}" for age in range(100)), last]
    sheet = [
        [f"Table 2 Life table for {who}: United States, 2023"],
        ["Age (years)", "Probability of dying between ages x and x + 1", "Number surviving"],
        [None, "qx", "lx", "dx", "Lx", "Tx", "ex"],
        *([age, *row] for age, row in zip(ages, body, strict=True)),
        ["SOURCE: National Center for Health Statistics."],
    ]
    table = load(workbook(tmp_path / "Table02.xlsx", Table=sheet))
    assert_table(table)
    assert table[["year", "race", "sex", "width"]].iloc[0].tolist() == [2023, race, sex, 1]
    np.testing.assert_equal(table[["width", "qx", "mx"]].iloc[-1].tolist(), [np.nan, 1, 0.5])


@pytest.mark.parametrize("reader", [None, "nchs"])
def test_nchs_for_one_state(load, tmp_path, reader):
    sheet = [
        ["Table DC–3. Life table for females: District of Columbia, 2021"],
        ["Age (years)", "Probability of dying between ages x and x + 1", "Number surviving"],
        [None, "qx", "lx"],
        ["0–1", 0.01, 100_000],
        ["1–2", 0.02, 99_000],
    ]
    table = load(workbook(tmp_path / "DC3.xlsx", DC3=sheet), reader=reader)
    expected = ["District of Columbia", 2021, "female", 0.02]
    assert table[["region", "year", "sex", "qx"]].iloc[1].tolist() == expected


def test_ons(load, tmp_path):
    def sheet(years):
        symbols = ["mx", "qx", "lx", "dx", "ex"]
        return [
            ["National Life Tables, United Kingdom", *[None] * 9, "Back to contents"],
            [],
            ["Period expectation of life"],
            [f"Based on data for the years {years}"],
            [],
            ["Age", "Males", *[None] * 5, "Females"],
            ["x", *symbols, None, *symbols],
            *side_by_side(" ".join(symbols), [None]),
        ]

    periods = {years: sheet(years) for years in ("2017-2019", "1999-2001")}
    table = load(
        workbook(tmp_path / "uk.xlsx", Notation=[["qx", "is the mortality rate"]], **periods)
    )
    assert_table(table.query("period == '2017-19' and sex == 'male'"))
    assert_table(table.query("period == '1999-2001' and sex == 'female'"), 0.7)
    assert table["width"].eq(1).all() and table["qx"].max() < 1


@pytest.mark.parametrize("case", [str, str.upper])
def test_abs(load, tmp_path, case):
    def sheet(number, region):
        return [
            ["Australian Bureau of Statistics"],
            [f"Table {number}: Life tables, age and sex by {region}—2021-2023"],
            [None, "Males", None, None, None, "Females"],
            [None, *map(case, ["lx", "qx", "Lx", "ex"] * 2)],
            ["Age", *["no.", "rate", "no.", "years"] * 2],
            *side_by_side("lx qx Lx ex", []),
            *[[]] * 50,
            ["© Commonwealth of Australia"],
        ]

    path = workbook(tmp_path / "abs.xlsx", A=sheet(1, "Tasmania"), B=sheet(9, "Australia"))
    women = load(path).query("region == 'Australia' and sex == 'female'")
    assert_table(women, 0.7)
    assert women["lx"].iloc[0] == 100_000 > women["Lx"].iloc[0]
    assert set(load(path, sheet="A")["region"]) == {"Tasmania"}


def test_aga_with_a_workbook_for_each_sex(load, tmp_path):
    paths = []
    for sex, level in (("Males", 1), ("Females", 0.7)):
        body = rows(life_table(level), "lx dx px qx mx ex Lx Tx")
        sheet = [["Age"], *([age, *row] for age, row in enumerate(body))]
        paths.append(workbook(tmp_path / f"Australian_Life_Tables_2015-17_{sex}.xlsx", S=sheet))
    table = load(paths)
    assert_table(table.query("period == '2015-17' and sex == 'male'"))
    assert_table(table.query("sex == 'female'"), 0.7)


HMD = """\
    Utopia, {} 	Last modified: 05 Sep 2024;  Methods Protocol: v6 (2017)

      Year      Age       Female        Male       Total
      2000      108     0.000000    1.189383    0.500000
      2000      109     0.500000           .    0.500000
      2000      110+    0.800000           .    0.800000
    """


def test_hmd_rates(load):
    table = load(HMD.format("Death rates (period 1x1),")).query("year == 2000").set_index("sex")
    assert table.loc["female"]["qx"].tolist() == pytest.approx([0, 1 - math.exp(-0.5), 1])
    assert table.loc["male"]["qx"].isna().tolist() == [False, True, True]
    pooled = load(HMD.format("Death rates (period 1x5),").replace("2000", "2000-2004"))
    assert set(pooled["period"]) == {"2000-2004"} and "year" not in pooled
    assert "cohort" in load(HMD.format("Death rates (cohort 1x1),"))
    assert "qx" not in load(HMD.format("Exposure to risk (period 1x1),"))
    with pytest.raises(InputError, match="deaths but no population"):
        load(HMD.format("Deaths (period 1x1),"), reader="hmd")


def test_hmd_without_its_title(load):
    table = load(
        "Year Age mx qx ax lx dx Lx Tx ex\r\n"
        "2000 109 0.5 0.4 0.50 100 40 80 160 1.60\r\n"
        "2000 110 0.75 1.00000 1.33 60 60 80 80 1.33\r\n",
        "mltper_1x1.txt",
    )
    assert table[["sex", "lx", "Lx"]].iloc[0].tolist() == ["male", 100, 80]
    assert table["width"].isna().tolist() == [False, True]


WHO = [("<1 year", "00-01", 0.01), ("1-4 years", "01-04", 0.02), ("5-9  years", "05-09", 0.1)]
NQX = "nqx - probability of dying between ages x and x+n"


@pytest.mark.parametrize(
    "text",
    [
        ",,2019,2019,2015,2015\nIndicator,Age Group,Male,Female,Male,Female\n"
        + "".join(f"{NQX},{age},0.5,{q},0.5,0.5\n" for age, _, q in WHO),
        "Indicator,Location,Period,Dim1,Dim2,FactValueNumeric,Value\n"
        + "".join(f"{NQX},Utopia,2019,Female,{age},{q},0\n" for age, _, q in WHO),
        "GHO (DISPLAY),YEAR (DISPLAY),AGEGROUP (DISPLAY),SEX (DISPLAY),Display Value\n"
        + "".join(f"{NQX},2019,{age},Female,{q}\n" for age, _, q in WHO),
        json.dumps(
            {
                "value": [
                    {"IndicatorCode": "LIFE_0000000030", "TimeDim": 2019, "Dim1": "SEX_FMLE"}
                    | {"Dim2": f"AGEGROUP_YEARS{code}", "NumericValue": q}
                    for _, code, q in WHO
                ]
            }
        ),
    ],
    ids=["cross", "portal", "verbose", "odata"],
)
def test_who(load, text):
    table = load(text).query("year == 2019 and sex == 'female'")
    expected = [[0, 1, 0.01], [1, 4, 0.02], [5, 5, 0.1]]
    assert table[["age", "width", "qx"]].to_numpy().tolist() == expected


WONDER = """\
    Notes|Year|Year Code|Sex|Sex Code|Age Group|Age Group Code|Deaths|Population|Crude Rate
    |"2020 "|"2020"|"Female"|"F"|"< 1 year"|"1"|50|10000|500.0
    |"2020 "|"2020"|"Female"|"F"|"1-4 years"|"1-4"|12|40000|30.0 (Unreliable)
    |"2020 "|"2020"|"Female"|"F"|"5-14 years"|"5-14"|Suppressed|90000|Suppressed
    |"2020 "|"2020"|"Female"|"F"|"25-34 years"|"25-34"|90|90000|100.0
    |"2020 "|"2020"|"Female"|"F"|"Not Stated"|"NS"|11|Not Applicable|Not Applicable
    "Total"|"2020 "|"2020"|"Female"|"F"|||170|230000|73.9
    "Total"|||||||170|230000|73.9
    "---"
    "Dataset: Underlying Cause of Death, 2018-2021, Single Race"
    "Single Race 6: Black or African American"
    "Calculate Rates Per: 100,000"
    "---"
    Caveats:
    "1. Data are Suppressed, when they are few."
    """


@pytest.mark.parametrize("delimiter", ["\t", ","])
def test_wonder_leaves_what_is_suppressed_or_absent_unknown(load, years_lived, delimiter):
    table = load(WONDER.replace("|", delimiter), "export.xls")
    assert table[["year", "race", "sex"]].iloc[0].tolist() == [2020, "black", "female"]
    expected = [[0, 1, 0.005], [1, 4, 0.0003], [5, 10, np.nan], [25, 10, 0.001]]
    np.testing.assert_equal(table[["age", "width", "mx"]].to_numpy(), expected)
    assert table["qx"][1] == pytest.approx(1 - math.exp(-4 * 0.0003))
    for start in (5, 15):
        with pytest.raises(InputError, match=f"no value at age {start}"):
            years_lived(1, 'beyond = "hold"', start)


def test_wonder_rates_follow_the_footer_when_there_is_no_population(load):
    text = WONDER.replace("|Population", "|Other").replace("100,000", "1,000,000")
    assert load(text.replace("|", "\t"))["mx"].tolist()[:2] == [0.0005, 0.00003]


def test_wonder_without_ages_says_why(load):
    with pytest.raises(InputError, match="not grouped by age"):
        load(WONDER.replace("Age Group", "State").replace("|", "\t"))
