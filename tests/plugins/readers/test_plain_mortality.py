import math

import numpy as np
import pytest

from helpers import model, value
from sojourn import InputError

RATES = [1 - math.exp(-0.01), 1 - math.exp(-0.02)]


@pytest.mark.parametrize(
    ("text", "options", "qx"),
    [
        ("age,qx\n40,0.01\n41,0.02", {}, [0.01, 0.02]),
        ("AGE;Probability of dying\n40;1 %\n41;2,0 %", {}, [0.01, 0.02]),
        ("age,qx (%)\n40,1\n41,2", {}, [0.01, 0.02]),
        ("age,px\n40,0.99\n41,0.98", {}, [0.01, 0.02]),
        ("x,LX\n40,1000\n41,990\n42,970.2", {}, [0.01, 0.02, np.nan]),
        ("age,rate\n40,0.01\n41,0.02", {}, RATES),
        ("age,rate\n40,0.01\n41,0.02", {"values": "probability"}, [0.01, 0.02]),
        ('age,"Death rate per 100,000"\n40,1000\n41,2000', {}, RATES),
        ("age,Deaths per 100k\n40,1000\n41,2000", {}, RATES),
        ("Deaths per 1000 people\nage,rate\n40,10\n41,20", {}, RATES),
        ("age,deaths,population\n40,1,100\n41,4,200\nAll ages,5,300", {}, RATES),
        ("A,P\n40,0.01\n41,0.02", {"columns": {"age": "A", "qx": "P"}}, [0.01, 0.02]),
        ("age,qx_male,Female qx\n40,0.01,0.02", {}, [0.01, 0.02]),
        ("age,2019,2020\n40,0.01,0.02", {"values": "rate"}, RATES),
        ("age,smoking,qx\n40,no,0.1\n40,yes,0.2\n41,no,0.3\n41,yes,0.4", {}, [0.1, 0.3, 0.2, 0.4]),
    ],
)
def test_probabilities(load, text, options, qx):
    np.testing.assert_allclose(load(text, **options)["qx"], qx, rtol=1e-12)


@pytest.mark.parametrize(
    ("ages", "widths"),
    [
        ("<1|1-4|5-9|10+", [1, 4, 5, np.nan]),
        ("0-1|1-4|5-9|10-14", [1, 4, 5, 5]),
        ("0-5|5-10|15-20", [5, 5, 5]),
        ("Under 1 year|1 to 4 years|5 years and over", [1, 4, np.nan]),
        ("0|1|5|10|15+", [1, 4, 5, 5, np.nan]),
        ("40|41|43|44", [1, 1, 1, 1]),
    ],
)
def test_widths(load, ages, widths):
    table = load("age,qx\n" + "".join(f"{age},0.1\n" for age in ages.split("|")))
    np.testing.assert_equal(table["width"].tolist(), widths)


@pytest.mark.parametrize(
    ("text", "message", "options", "first"),
    [
        ("age,value\n40,0.01", "--values rate or --values", {"values": "rate"}, RATES[0]),
        ("age,male,female\n40,0.01,0.02", "--values", {"values": "probability"}, 0.01),
        ("age,rate\n40,10\n41,20", "row 2.*--per", {"per": 1000}, RATES[0]),
        ("age,qx\n40,10\n41,20", "row 2.*--per", {"per": 1000}, 0.01),
        ("age,qx\n40,0.1\n45,0.2\n50,0.3", "--bands or --no-bands", {"bands": True}, 0.1),
        ("sex,age,qx\n1,40,0.1\n2,40,0.2", "--sex 1=male", {"sex": {1: "M", 2: "F"}}, 0.1),
    ],
)
def test_what_is_ambiguous_names_the_option(load, text, message, options, first):
    with pytest.raises(InputError, match=message):
        load(text)
    assert load(text, **options)["qx"][0] == pytest.approx(first)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,qx\n40,0.1\n40,0.2", "rows 2 and 3 both cover age 40"),
        ("age,qx\n0-9,0.1\n5-14,0.2", "both cover age 5"),
        ("age,qx\n40,0.1\nforty-one,0.2", "row 3, column age: 'forty-one'"),
        ("age,qx\n40,0.1\n41,-0.2", "row 3, column qx: '-0.2' is negative"),
        ("age,qx\nAll ages,0.1", "no row is of one age"),
        ("age,qx,Probability of dying\n40,0.1,0.2", "both give qx"),
    ],
)
def test_faults(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_a_band_gives_each_year_its_share(load, run):
    load("age,qx\n0-4,0.10\n5-9,0.10")
    section = '[mortality.all]\nuse = "life-table"\ntable = "mine"'
    trace = run(model("alive", 6, 'engine.use = "cohort"', section))
    assert value(trace, "occupancy", state="alive", age=1) == pytest.approx(1 - 0.020852, abs=1e-6)


@pytest.mark.parametrize(
    "text", ["age,mx\n85+,0.2", "age,qx,ex\n85,1,5", "age,qx,mx,ex\n85+,1,0.1,5"]
)
def test_an_open_row_holds_for_life(load, years_lived, text):
    load(text)
    assert years_lived(100, start=85) == pytest.approx(5, abs=0.002)


def test_rows_without_rates_at_the_end_need_a_rule(load, years_lived):
    load("age,deaths,population\n84,20,100\n85,30,n/a\n86+,50,n/a")
    with pytest.raises(InputError, match="ends at age 85"):
        years_lived(100, start=84)
    assert years_lived(100, 'beyond = "hold"', 84) == pytest.approx(5, abs=0.002)


def test_columns_that_disagree_are_reported(load, capsys):
    load("age,qx,ex\n99,0.5,9\n100,1,2")
    assert "9.00 in the file and 1.72 recomputed" in capsys.readouterr().err  # 0.5 / ln 2 + 1


@pytest.mark.parametrize("sex", ["female", "Women"])
def test_a_file_beside_the_model_is_read_as_tolerantly(years_lived, tmp_path, capsys, sex):
    text = "Rates\r\n\r\nAGE;Sex;Rate\r\n85+;Women;0,2\r\n85+;Men;0,3\r\n"
    (tmp_path / "rates.csv").write_text(text, encoding="utf-16", newline="")
    lived = years_lived(100, f'select.sex = "{sex}"', 85, "rates.csv")
    assert lived == pytest.approx(5, abs=0.002)
    assert "rates.csv: the header is row 3" in capsys.readouterr().err


def test_a_model_may_keep_its_file_s_own_words_for_sex(run, write):
    write("sex,weight\nF,1\nM,1", "strata.csv")
    section = "[mortality.all]\nuse = 'hazard'\nrate = \"where(sex == 'F', 0.1, 0)\""
    trace = run(model("alive", 1, 'engine.use = "cohort"', 'strata.table = "strata.csv"', section))
    alive = value(trace, "occupancy", state="alive", age=1, sex="female")
    assert alive == pytest.approx(math.exp(-0.1))


def test_rates_per_thousand_beside_a_model_are_pointed_out(years_lived, write, capsys):
    write("age,rate\n40,12.5", "rates.csv")
    years_lived(1, start=40, table="rates.csv")
    assert "--per" in capsys.readouterr().err
