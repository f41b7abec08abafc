"""The triangular and PERT distributions, against scipy.stats."""

import math
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sojourn
from helpers import model, rows, value
from sojourn.errors import InputError
from sojourn.model.parameters.resolving import Parameters
from sojourn.model.parameters.sampling import Sampler
from sojourn.model.schema import Correlation

FAMILIES = pytest.mark.parametrize("family", ["triangular", "pert"])


def reference(family, low, mode, high):
    if family == "triangular":
        return stats.triang((mode - low) / (high - low), low, high - low)
    # By the mean, as risk analysts write it.
    alpha = 6 * ((low + 4 * mode + high) / 6 - low) / (high - low)
    return stats.beta(alpha, 6 - alpha, low, high - low)


def sampler(text, *correlations):
    return Sampler(Parameters(tomllib.loads(text), {}), [Correlation(**c) for c in correlations])


def drawn(source, name="x"):
    return source.draw(source.parameters[name], 1, range(20_000))


def paying(parameters, values="x", *lines):
    cost = f'costs.c = {{ use = "one-off", value = "{values}" }}'
    return model("alive", 1, parameters, "outcomes.cost = {}", cost, *lines)


@FAMILIES
@pytest.mark.parametrize("points", [(2, 4, 12), (-3, -3, 1), (0, 1, 1)])
@pytest.mark.parametrize("key", ["value", "mode"])
def test_draws_intervals_and_ranges(family, points, key):
    low, mode, high = points
    source = sampler(f'x = {{ dist = "{family}", low = {low}, {key} = {mode}, high = {high} }}')
    expected = reference(family, *points)
    assert source.parameters["x"].point.item() == mode
    assert stats.kstest(drawn(source)[0], expected.cdf).statistic < 0.012
    assert source.intervals()["x"] == pytest.approx(expected.interval(0.95), abs=1e-10)
    assert source.ranges() == {"x": (low, high)}


@FAMILIES
def test_an_interval_or_a_standard_error_gives_the_ends(family):
    skewed, even = reference(family, 2, 4, 12), reference(family, 1, 4, 7)
    for given, expected in [
        (f"value = 4, ci = {np.array(skewed.interval(0.95)).tolist()}", skewed),
        (f"ci = {np.array(even.interval(0.95)).tolist()}", even),
        (f"value = 4, se = {even.std()}", even),
        (f"value = {skewed.mean()}, low = 2, mode = 4, high = 12", skewed),
    ]:
        source = sampler(f'x = {{ dist = "{family}", {given} }}')
        levels = np.linspace(0, 1, 11)
        found = source.parameters["x"].distribution.quantile(levels)[0]
        assert found == pytest.approx(expected.ppf(levels), abs=1e-8)
        ends = "runs from {:g} to {:g}".format(*expected.support())
        assert any(ends in note for note in source.notes) == ("ci" in given)


def test_correlated_draws_keep_their_distributions():
    source = sampler(
        'x = { dist = "pert", low = 2, value = 4, high = 12 }\n'
        'y = { dist = "triangular", low = 0, value = 9, high = 10 }',
        {"parameters": ["x", "y"], "value": 0.6},
    )
    x, y = drawn(source)[0], drawn(source, "y")[0]
    assert stats.kstest(x, reference("pert", 2, 4, 12).cdf).statistic < 0.012
    assert stats.kstest(y, reference("triangular", 0, 9, 10).cdf).statistic < 0.012
    assert stats.spearmanr(x, y)[0] == pytest.approx(6 / math.pi * math.asin(0.3), abs=0.015)


@FAMILIES
@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("low = 1, high = 3", "the likeliest `value`"),
        ("value = 5, low = 1, high = 3", "hold the value"),
        ("mode = 5, low = 1, high = 3", "hold the mode"),
        ("value = 2, low = 1", "both low and high"),
        ("value = 2.9, mode = 2, low = 1, high = 3", "neither"),
        ("value = 2, low = 1, high = 3, se = 1", "exactly one"),
        ("value = 0, low = -1e308, high = 1e308", "too large"),
    ],
)
def test_bad_numbers_are_refused(family, given, message):
    with pytest.raises(InputError, match=message):
        sampler(f'x = {{ dist = "{family}", {given} }}')


@FAMILIES
def test_three_equal_points_are_certain(family):
    assert set(drawn(sampler(f'x = {{ dist = "{family}", low = 2, value = 2, high = 2 }}'))[0]) == {
        2
    }


def test_mode_is_still_a_key_of_other_tables():
    source = sampler('x = { dist = "gamma", rows = [{ mode = "bus", value = 2, se = 1 }] }')
    assert source.parameters["x"].cell_keys == ["x[bus]"]


@FAMILIES
def test_a_table_gives_draws_a_tornado_and_a_report(family, run, write):
    write("kind,low,mode,high\na,2,4,12\nb,10,20,21\n", "x.csv")
    text = paying(
        f'parameters.x = {{ dist = "{family}", table = "x.csv" }}',
        "x['a'] + x['b']",
        'analyses.t = { use = "one-way", measure = "cost" }',
    )
    done = run(text, draws=4000)
    a, b = reference(family, 2, 4, 12), reference(family, 10, 20, 21)
    assert value(done, "cost") == 24 and not done.notes
    assert value(done, "cost", "mean") == pytest.approx(a.mean() + b.mean(), abs=0.15)
    assert rows(done, "cost_one_way")["value"].tolist() == [24, 14, 25, 24, 22, 32]
    sojourn.write_report(done, "r.xlsx")
    first = pd.read_excel("r.xlsx", "Parameters").iloc[0]
    assert first["distribution"] == family
    assert [first["lower"], first["upper"]] == pytest.approx(a.interval(0.95))


@pytest.mark.parametrize(
    "sheet",
    [
        "Parameter,Min,Most likely,Max,Distribution\nx,2,4,12,PERT\n",
        "name,value,low,mode,high,dist\nx,5,2,4,12,pert\n",
    ],
)
def test_a_sheet_is_read_exported_and_read_again(sheet, cli, run, write):
    assert cli("params", "import", write(sheet, "s.csv"), "--name", "s").exit_code == 0
    cli("params", "export", "s", "-o", "out.csv")
    out = pd.read_csv("out.csv")
    out.loc[0, "high"] = 12.1
    out.to_csv("out.csv", index=False)
    assert "high 12 → 12.1" in cli("params", "import", "out.csv").stderr
    draws = run(paying("parameters.x = 1"), params="s", draws=4000).draws_of("cost")["value"]
    assert stats.kstest(draws, reference("pert", 2, 4, 12.1).cdf).statistic < 0.025
