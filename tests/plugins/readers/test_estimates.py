"""Results in the layout of the Global Burden of Disease. The numbers are invented."""

import math

import numpy as np
import pytest

from helpers import model, value

NAMES = "measure,location,sex,age,cause,metric,year,val,upper,lower"
RATES = {
    "All ages": 900,
    "Age-standardized": 600,
    "0-6 days": 9000,
    "<1 year": 500,
    "12-23 months": 40,
    "2-4 years": 20,
    "<5 years": 120,
    "5+ years": 1000,
}


def results(measure, cause, rates=RATES, with_ids=False):
    rows = [
        [measure, "Utopia", "Both", age, cause, metric, 2021, each, 2 * each, each / 2]
        for age, rate in rates.items()
        for metric, each in (("Number", 7 * rate), ("Percent", 0.5), ("Rate", rate))
    ]
    names = NAMES.split(",")
    if with_ids:
        names = [f"{n}_{kind}" for n in names[:6] for kind in ("id", "name")] + names[6:]
        ids = {cell: n for n, cell in enumerate(dict.fromkeys(c for row in rows for c in row[:6]))}
        rows = [[part for cell in row[:6] for part in (ids[cell], cell)] + row[6:] for row in rows]
    return "".join(",".join(map(str, row)) + "\n" for row in [names, *rows])


@pytest.mark.parametrize("with_ids", [False, True])
def test_deaths_from_all_causes_are_a_life_table(load, said, with_ids):
    table = load(results("Deaths", "All causes", with_ids=with_ids))
    expected = [[0, 1, 0.005], [1, 1, 0.0004], [2, 3, 0.0002], [5, np.nan, 0.01]]
    np.testing.assert_allclose(table[["age", "width", "mx"]], expected)
    assert table["qx"][2] == pytest.approx(1 - math.exp(-3 * 0.0002))
    assert table[["country", "year", "sex"]].iloc[0].tolist() == ["Utopia", 2021, "all"]
    assert "yearly death rates" in (notes := said()) and "per 100,000" in notes


@pytest.mark.parametrize("measure", ["Incidence", "Deaths"])
@pytest.mark.parametrize("with_ids", [False, True])
def test_other_results_are_estimates_for_one_person(load, said, measure, with_ids):
    table = load(results(measure, "Stroke", with_ids=with_ids)).query("age == 2")
    assert table[["measure", "cause", "width"]].iloc[0].tolist() == [measure, "Stroke", 3]
    expected = [[140, 70, 280], [0.5, 0.25, 1], [0.0002, 0.0001, 0.0004]]
    np.testing.assert_allclose(table[["value", "lower", "upper"]], expected)
    assert "rates are divided by 100,000" in said()


def test_rates_below_one_are_per_100_000_too(load):
    table = load(results("Deaths", "Rabies", {"5-9 years": 0.02}), reader="mortality")
    assert table["mx"].tolist() == pytest.approx([2e-7])


def test_deaths_from_a_risk_factor_are_no_life_table(load):
    text = results("Deaths", "All causes,Smoking").replace("cause,metric", "cause,rei,metric")
    assert "qx" not in load(text)


def test_results_for_all_ages_alone_keep_that_label(load):
    table = load(results("Deaths", "All causes", {"All ages": 900})).query("metric == 'Rate'")
    assert table[["age", "value"]].to_numpy().tolist() == [["All ages", 0.009]]


def test_a_model_takes_its_rates_from_them(load, run):
    load(results("Incidence", "Stroke"))
    sections = """
        [parameters.onset]
        table = "mine"
        by = "age"
        select = { metric = "Rate" }
        dist = "gamma"
        [mortality.all]
        use = "hazard"
        rate = "onset"
    """
    trace = run(model("alive", 1, 'engine.use = "cohort"', sections))
    assert value(trace, "occupancy", state="alive", age=1) == pytest.approx(math.exp(-0.005))
