"""Life tables of offices that have no reader of their own. The numbers are invented."""

import math

import numpy as np
import pytest

from file_helpers import workbook
from sojourn import InputError


def cells(table, *columns):
    return table[list(columns)].to_numpy().tolist()


CANADIAN_AGES = ["0 years", "1 year", "2 years and over"]
ELEMENTS = {
    "Number of survivors at age x (lx)": [100000, 99500, 99301],
    "Death probability between age x and x+1 (qx)": [0.005, 0.002, 1],
    "Margin of error of the death probability (m.e.(qx))": [0.0003, 0.0001, 0],
    "Number of life years lived between age x and x+1 (Lx)": [99750, 99400, 397204],
    "Life expectancy (in years) at age x (ex)": [5.96, 4.99, 4],
    "Margin of error of the life expectancy (m.e.(ex))": [0.1, 0.1, 0.2],
}


def assert_canadian(table):
    expected = [[0, 1, 0.005, 5.96], [1, 1, 0.002, 4.99], [2, np.nan, 1, 4]]
    np.testing.assert_equal(cells(table, "age", "width", "qx", "ex"), expected)


def test_statistics_canada_in_long_form(load):
    lines = [
        '\ufeff"REF_DATE","GEO","DGUID","Age group","Sex","Element","UOM","UOM_ID","SCALAR_FACTOR",'
        '"SCALAR_ID","VECTOR","COORDINATE","VALUE","STATUS","SYMBOL","TERMINATED","DECIMALS"'
    ]
    for years in ("1999/2001", "2020/2022"):
        for g, geo in enumerate(["Canada", "Quebec"]):
            for a, age in enumerate(CANADIAN_AGES):
                for s, sex in enumerate(["Both sexes", "Females"]):
                    lines += [
                        f'"{years}","{geo}","2016A{g}","{age}","{sex}","{element}","Number","223",'
                        f'"units","0","v{g}{a}{s}{e}","{g}.{a}.{s}.{e}","{values[a]}","","","","5"'
                        for e, (element, values) in enumerate(ELEMENTS.items())
                    ]
    table = load("\n".join(lines), "13100114.csv")
    assert list(table)[:3] == ["region", "period", "sex"] and len(table) == 24
    assert_canadian(table.query("region == 'Quebec' and period == '2020-22' and sex == 'all'"))


def test_statistics_canada_with_elements_across(load):
    rows = zip(CANADIAN_AGES, *ELEMENTS.values(), strict=True)
    text = "\n".join("\t".join(map(str, row)) for row in [["Age group", *ELEMENTS], *rows])
    assert_canadian(load(text))


def test_statistics_canada_as_displayed(load):
    table = load(
        """\
        "Life expectancy and other elements of the complete life table, three-year estimates 1 2"
        "Frequency: Occasional"
        "Table: 13-10-0114-01 (formerly CANSIM 053-0003)"
        "Release date: 2023-11-27"
        "Geography: Canada, Province or territory"
        ""

        "Geography","Ontario 3",,,,,
        "Sex","Males",,,,"Females",
        "Element","Number of survivors at age x (lx) 4",,"Death probability between age x and x+1 (qx) 5",,"Death probability between age x and x+1 (qx) 5",
        "Age group 6","2019 to 2021","2020 to 2022","2019 to 2021","2020 to 2022","2019 to 2021","2020 to 2022"
        ,"Number",,,,,
        "0 years","100,000","100,000",0.00500,0.00600,0.00300,0.00400
        "1 year 7","99,500","99,400",0.00100,0.00200,0.00150,0.00250
        "2 years and over","99,400","99,201",1.00000,1.00000,1.00000,1.00000

        Footnotes:
        1,"Life tables are revised, when the counts of deaths are."
        2,"See the methods."

        "How to cite: Statistics Canada. Table 13-10-0114-01"
        """  # noqa: E501
    )
    assert cells(table.query("age == 1"), "region", "period", "sex", "qx") == [
        ["Ontario", "2019-21", "male", 0.001],
        ["Ontario", "2020-22", "male", 0.002],
        ["Ontario", "2019-21", "female", 0.0015],
        ["Ontario", "2020-22", "female", 0.0025],
    ]
    assert table["lx"][1] == 99_500 and len(table) == 12


SSA = """\
Year,x,q(x),l(x),d(x),L(x),T(x),e(x),D(x),M(x),A(x),N(x),a(x)
2000,60,0.01,90000,900,89550,1900000,21.1,23000,14000,0.61,390000,16.9
2000,61,0.011,89100,980,88610,1810450,20.3,22200,13800,0.62,367000,16.5
"""
SSA_TITLES = """\
United States life table functions and actuarial functions at 2.3 percent interest,,,,,,,,,,,,
based on the Alternative 2 mortality probabilities used in the 2024 Trustees Report,,,,,,,,,,,,
Males,,,,,,,,,,,,
,,,,,,,o,,,,,..
"""


@pytest.mark.parametrize("text", [SSA, SSA_TITLES + SSA, SSA.upper(), SSA.lower()])
def test_social_security_s_annuity_columns_are_no_deaths_or_rates(load, text):
    table = load(text)
    expected = [2000, 60, 0.01, 90000, 900, 89550]
    assert cells(table, "year", "age", "qx", "lx", "dx", "Lx")[0] == expected
    assert not {"mx", "ax"} & set(table) and ("sex" in table) == ("Males" in text)


def test_projected_probabilities_with_ages_across_and_a_file_for_each_sex(load, write, years_lived):
    paths = [
        write(f"Year,0,1,2\n2030,0.1,{q},0.3\n2031,0.1,0.1,0.1\n", f"DeathProbsE_{sex}_Alt2.csv")
        for sex, q in (("M", 0.25), ("F", 0.2))
    ]
    table = load(paths).query("year == 2030 and age == 1")
    assert cells(table, "sex", "qx") == [["male", 0.25], ["female", 0.2]]
    lived = years_lived(1, 'select = { year = 2030, sex = "female" }', start=1)
    assert lived == pytest.approx(0.2 / -math.log(0.8), abs=1e-3)


ABRIDGED = [(0, 0.02), (1, 0.001), (5, 0.0005), (10, 0.0004)]
BY_PERIOD = "country_code\tage\tname\t2015-2020\t2020-2025\n" + "".join(
    f"{code}\t{age}\t{name}\t{2 * m}\t{m}\n"
    for code, name in ((4, "Utopia"), (8, "Erewhon"))
    for age, m in ABRIDGED
)


@pytest.mark.parametrize(("file", "options"), [("mxF.txt", {}), ("un.txt", {"values": "rate"})])
def test_un_rates_by_period(load, file, options):
    table = load(BY_PERIOD, file, **options).query("country == 'Erewhon' and period == '2020-25'")
    assert table["width"].tolist() == [1, 4, 5, 5]
    assert table["qx"].iloc[1] == pytest.approx(1 - math.exp(-4 * 0.001))


def test_un_abridged_life_table(load):
    table = load(
        """\
        SortOrder,LocID,Notes,ISO3_code,Location,VarID,Variant,Time,MidPeriod,SexID,Sex,AgeGrp,AgeGrpStart,AgeGrpSpan,mx,qx,Sx,ex
        7,4,,UTO,Utopia,2,Medium,2030,2030.5,3,Total,0,0,1,0.0202,0.02,0.9,9.6
        7,4,,UTO,Utopia,2,Medium,2030,2030.5,3,Total,1-4,1,4,0.01,0.039,0.9,8.8
        7,4,,UTO,Utopia,2,Medium,2030,2030.5,3,Total,5+,5,-1,0.2,1,0.9,5
        """
    )
    assert cells(table, "country", "year", "sex", "variant")[0] == ["Utopia", 2030, "all", "Medium"]
    expected = [[0, 1, 0.02], [1, 4, 0.039], [5, np.nan, 1]]
    np.testing.assert_equal(cells(table, "age", "width", "qx"), expected)


def test_un_workbook_with_estimates_and_projections(load, tmp_path):
    def sheet(variant, period, q):
        names = ["Index", "Variant", "Region, subregion, country or area *", "Notes", "Period"]
        names += ["Age (x)", "Age interval (n)", "Central death rate m(x,n)"]
        names += ["Probability of dying q(x,n)", "Survival ratio S(x,n)"]
        return [
            ["United Nations"],
            ["Population Division"],
            ["File MORT/17-2: Abridged life table, for males, by country, 1950-2100"],
            [],
            names,
            [1, variant, "Utopia", None, period, 0, 1, 0.02, q, 0.9],
            [2, variant, "Utopia", None, period, 1, 4, 0.001, 0.004, 0.9],
        ]

    sheets = {"A": sheet("Estimates", "2015-2020", 0.019), "B": sheet("Medium", "2020-2025", 0.018)}
    table = load(workbook(tmp_path / "un.xlsx", **sheets)).query("age == 0")
    assert cells(table, "country", "sex", "period", "qx") == [
        ["Utopia", "male", "2015-2020", 0.019],
        ["Utopia", "male", "2020-2025", 0.018],
    ]


EUROSTAT = [
    ("Y_LT1", "0.003", "0.004"),
    ("Y1", ":", "0.001"),
    ("Y_GE2", ":", "0.2"),
    ("Y_GE1", "0.1", ":"),
]


@pytest.mark.parametrize(
    "text",
    [
        "freq,indic_de,sex,age,geo\\TIME_PERIOD\t2013 \t2014 \n"
        + "".join(f"A,DEATHRATE,T,{age},DK\t{old} \t{new} e\n" for age, old, new in EUROSTAT),
        "DATAFLOW,freq,indic_de,sex,age,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n"
        + "".join(
            f"ESTAT:DEMO_MLIFETABLE(1.0),A,DEATHRATE,T,{age},DK,{year},{rate},\n"
            for age, *rates in EUROSTAT
            for year, rate in zip((2013, 2014), rates, strict=True)
        ),
    ],
    ids=["tsv", "sdmx"],
)
def test_eurostat_whose_open_row_moves(load, text):
    table = load(text).query("region == 'DK' and sex == 'all'")
    expected = [[2013, 0, 1, 0.003], [2013, 1, np.nan, 0.1]]
    expected += [[2014, 0, 1, 0.004], [2014, 1, 1, 0.001], [2014, 2, np.nan, 0.2]]
    np.testing.assert_equal(cells(table, "year", "age", "width", "mx"), expected)


@pytest.mark.parametrize(
    "text",
    [
        "age,qx,lx\nMales,,\n60,0.01,9\n61,0.02,8\nFemales,,\n60,0.03,9\n61,0.04,8",
        "Males\nage,qx\n60,0.01\n61,0.02\n\nFemales\nage,qx\n60,0.03\n61,0.04",
        "sex,age,qx\nMales,60,0.01\n,61,0.02\nFemales,60,0.03\n,61,0.04",
        "Males,,,Females,\nage,qx,,age,qx\n60,0.01,,60,0.03\n61,0.02,,61,0.04",
        ",,Males,,,Females,\nage,lx,qx,ex,lx,qx,ex\n60,9,0.01,2,9,0.03,2\n61,8,0.02,1,8,0.04,1",
        "Age,Probability of dying,\n,Men,Women\n60,0.01,0.03\n61,0.02,0.04",
        "Age,Males,Females\n,qx,qx\n,per 1000,\n60,10,30\n61,20,40",
        "Probabilities of death (%)\nage,male,female\n60,1,3\n61,2,4",
        "Table 4: qx\nsex,60,61,62\nM,0.01,0.02,\nF,0.03,0.04,",
        "sex,age,what,value\nM,60,qx,0.01\nM,61,qx,0.02\nF,60,qx,0.03\nF,61,qx,0.04",
        "Exact age,Male,Female\n,Death probability a,Death probability a\n"
        "60,0.01,0.03\n61,0.02,0.04",
        ",Insured males,,Insured females,\nage,qx,trend,qx,trend\n"
        "60,0.01,1,0.03,1\n61,0.02,1,0.04,1",
        "age,MaleQx,FemaleQx\n60,0.01,0.03\n61,0.02,0.04",
    ],
)
def test_one_table_in_many_shapes(load, text):
    expected = [["male", 60, 0.01], ["male", 61, 0.02], ["female", 60, 0.03], ["female", 61, 0.04]]
    assert cells(load(text).dropna(subset="qx"), "sex", "age", "qx") == expected


def test_a_section_for_each_year(load):
    table = load("x,qx,lx\nCalendar Year 1970\n0,0.02,9\nCalendar Year 1980\n0,0.01,9")
    assert cells(table, "year", "qx") == [[1970, 0.02], [1980, 0.01]]


def test_ages_that_repeat_their_heading_and_rates_per_thousand_in_long_form(load):
    rows = [
        f'2019,"Age at time of death, {age}","{what}",{figure}'
        for age in ("all ages", "under 1 year", "1 to 4 years")
        for what, figure in (
            ("Number of deaths", 900),
            ("Mortality rate per 1,000 population", 0.2),
        )
    ]
    table = load("\n".join(["REF_DATE,Age at time of death,Characteristics,VALUE", *rows]))
    assert cells(table, "year", "width", "mx") == [[2019, 1, 0.0002], [2019, 4, 0.0002]]


def test_columns_for_a_sex_that_are_not_used_are_named(load, said):
    load("age,qx,male,female\n60,0.02,0.03,0.01")
    assert "nothing says what male, female hold" in said()


def test_a_first_row_with_no_figures_is_no_heading(load):
    table = load(",Males,Females\nage,qx,qx\n60,n/a,\n61,0.02,0.04")
    np.testing.assert_equal(cells(table, "age", "qx")[:2], [[60, np.nan], [61, 0.02]])


def test_a_footnote_on_another_rate_scales_no_life_table(load):
    text = ",Males,\nage,qx,lx\n0,0.005,1000\nNote: infant mortality rates are per 1000 births"
    assert load(text)["qx"][0] == 0.005


@pytest.mark.parametrize("other", [["A note"], ["state", "cost"]])
def test_a_life_table_among_other_sheets_keeps_its_labels(load, said, tmp_path, other):
    rows = [["age", "qx", "smoking"], *([a, 0.1, s] for s in ("no", "yes") for a in (60, 61))]
    table = load(workbook(tmp_path / "t.xlsx", Deaths=rows, Other=[other, ["well", 1], ["ill", 2]]))
    assert table["smoking"].tolist() == ["no", "no", "yes", "yes"] and "'Deaths'" in said()


def test_a_sheet_for_each_sex(load, tmp_path):
    sheets = {sex: [["Age", "qx"], [60, q], [61, q]] for sex, q in (("Men", 0.2), ("Women", 0.1))}
    table = load(workbook(tmp_path / "t.xlsx", **sheets)).query("age == 60")
    assert cells(table, "sex", "qx") == [["male", 0.2], ["female", 0.1]]


def test_a_demographer_s_deaths_and_exposure(load):
    assert load("x,Dx,Ex\n60,10,1000\n61,30,1500")["mx"].tolist() == [0.01, 0.02]


def test_columns_are_named_under_a_header_of_several_rows(load):
    table = load(",Males,Females\nAlter,qx,qx\n60,0.01,0.03", columns={"age": "Alter"})
    assert cells(table, "sex", "qx") == [["male", 0.01], ["female", 0.03]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,lx,qx,lx,qx\n60,9,0.01,9,0.02", "write Males or Females above each"),
        ("Males,,Females,\nage,qx,age,qx\n60,0.1,61,0.2", "row 3 has two different ages"),
        (",Males,Females\nage,qx,qx\n60,0.1,0.2\n6l,0.1,0.2", "row 4, column age: '6l'"),
        (",Males,Females\nage,qx,qx\n,0.1,0.2\n61,0.1,0.2", "row 3, column age: '' is empty"),
        ("Year Age qx lx\n2000 60 0.1 9\n2000 61 8\n2000 62 0.1 7", "row 3 has 3 cell"),
        ("age,p,risk\n60,0.1,0.2", "--values"),
        ("age,what,value\n60,qx,0.1\n60,qx,0.2", "row 3, column age: '60' is given twice"),
        ("age,qx\n0-9,0.1\n0-4,0.1\n10+,1", "both cover age 0"),
    ],
)
def test_faults(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)
