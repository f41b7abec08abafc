"""Every way of giving a distribution, against scipy.stats."""

import math
import subprocess
import sys
import tomllib

import numpy as np
import pytest
from scipy import stats

from helpers import model
from sojourn.errors import InputError
from sojourn.model.parameters.resolving import Parameters
from sojourn.model.parameters.sampling import Sampler
from sojourn.model.schema import Correlation

COUNT = 20_000


def sampler(text, *correlations):
    return Sampler(Parameters(tomllib.loads(text), {}), [Correlation(**c) for c in correlations])


def drawn(source, name="x", draws=range(COUNT)):
    return source.draw(source.parameters[name], 1, draws)


def ci(distribution):
    return f"ci = {[float(end) for end in distribution.interval(0.95)]}"


NORMAL, LOGNORMAL = stats.norm(2, 0.5), stats.lognorm(0.6, scale=3)
GAMMA, BETA, UNIFORM = stats.gamma(2, scale=50), stats.beta(2, 18), stats.uniform(1, 4)
FORMS = [
    ("normal", NORMAL, 2, ["value = 2, sd = 0.5"]),
    (
        "lognormal",
        LOGNORMAL,
        3,
        [f"meanlog = {math.log(3)}, sdlog = 0.6", "value = 3, sdlog = 0.6"],
    ),
    (
        "gamma",
        GAMMA,
        100,
        ["shape = 2, rate = 0.02", "shape = 2, scale = 50", "value = 100, shape = 2"],
    ),
    ("gamma", stats.gamma(0.3, scale=10), 3, []),
    ("gamma", stats.gamma(0.1, scale=10), 1, []),
    ("gamma", stats.gamma(1e4, scale=1e-7), 1e-3, []),
    ("beta", BETA, 0.1, ["alpha = 2, beta = 18"]),
    ("beta", stats.beta(198, 2), 0.99, []),
    ("beta", stats.beta(0.5, 0.5), 0.5, []),
    ("uniform", UNIFORM, 3, ["low = 1, high = 5"]),
]


@pytest.mark.parametrize(
    ("family", "expected", "centre", "form"),
    [
        (family, d, centre, form)
        for family, d, centre, own in FORMS
        for form in [f"value = {centre}, se = {d.std()}", f"value = {centre}, {ci(d)}", ci(d), *own]
    ],
)
def test_each_form_gives_the_distribution(family, expected, centre, form):
    source = sampler(f'x = {{ dist = "{family}", {form} }}')
    assert source.parameters["x"].point.item() == pytest.approx(centre)
    assert source.intervals()["x"] == pytest.approx(expected.interval(0.95), rel=1e-5)
    assert stats.kstest(drawn(source)[0], expected.cdf).pvalue > 0.001
    assert not source.notes


@pytest.mark.parametrize(
    ("family", "mean", "ends"), [("gamma", 100, [20, 400]), ("beta", 0.9, [0.6, 0.95])]
)
def test_an_interval_that_the_mean_rules_out_is_met_as_nearly_as_can_be(family, mean, ends):
    source = sampler(f'x = {{ dist = "{family}", value = {mean}, ci = {ends} }}')
    sizes = np.geomspace(0.1, 1000, 4000)
    if family == "gamma":
        rivals = stats.gamma(sizes, scale=mean / sizes)
    else:
        rivals = stats.beta(mean * sizes, (1 - mean) * sizes)
    least = ((np.transpose(rivals.interval(0.95)) - ends) ** 2).sum(axis=1).min()
    assert ((np.array(source.intervals()["x"]) - ends) ** 2).sum() <= least
    assert drawn(source).mean() == pytest.approx(mean, rel=0.02)


def test_a_missed_interval_is_noted():
    (note,) = sampler('x = { dist = "normal", value = 2, ci = [1, 6] }').notes
    assert "-0.5 to 4.5" in note


@pytest.mark.parametrize(
    "form",
    [
        "counts = { a = 10, b = 30, c = 60, d = 0 }",
        "value = { a = 0.1, b = 0.3, c = 0.6, d = 0 }, size = 100",
        f"rows = [{{ k = 'a', value = 0.1, se = {stats.beta(10, 90).std()} }}, "
        "{ k = 'b', value = 0.3 }, { k = 'c', value = 0.6 }, { k = 'd', value = 0 }]",
    ],
)
def test_dirichlet(form):
    source = sampler(f'x = {{ dist = "dirichlet", {form} }}')
    draws = drawn(source)
    assert source.parameters["x"].point.ravel() == pytest.approx([0.1, 0.3, 0.6, 0])
    assert draws.sum(axis=0) == pytest.approx(1)
    assert not draws[3].any()
    assert np.cov(draws[:3]) == pytest.approx(stats.dirichlet([10, 30, 60]).cov(), abs=6e-5)
    assert source.intervals()["x[b]"] == pytest.approx(stats.beta(30, 70).interval(0.95))


def test_moving_one_share_keeps_the_rest_of_its_row_in_proportion():
    source = sampler(
        'x = { dist = "dirichlet", counts = { r = { a = 2, b = 2, c = 6 }, s = { a = 1, b = 1 } } }'
    )
    balanced = {k: v.item() for k, v in source.balanced({"x[r,a]": np.array([0.6])}).items()}
    assert balanced == pytest.approx({"x[r,a]": 0.6, "x[r,b]": 0.1, "x[r,c]": 0.3})
    with pytest.raises(InputError, match="cannot sum to 1"):
        source.balanced({"x[r,a]": np.array([1.1])})


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize(
    "covariance", [[[0.04, -0.03], [-0.03, 0.09]], [[0.04, 0.06], [0.06, 0.09]]]
)
def test_multivariate_normal(covariance, log):
    source = sampler(
        f'x = {{ dist = "multivariate-normal", value = [1, 2], covariance = {covariance}, '
        f"log = {str(log).lower()} }}"
    )
    scale = np.log if log else np.asarray
    assert scale(drawn(source)).mean(axis=1) == pytest.approx(scale([1, 2]), abs=0.007)
    assert np.cov(scale(drawn(source))) == pytest.approx(np.array(covariance), abs=0.003)
    assert scale(source.intervals()["x[2]"]) == pytest.approx(
        stats.norm(scale(2), 0.3).interval(0.95)
    )


PAIR = 'x = { dist = "gamma", shape = 2, scale = 50 }\ny = { dist = "beta", alpha = 2, beta = 18 }'


def test_correlated_draws_keep_their_own_distributions():
    source = sampler(PAIR, {"parameters": ["x", "y"], "value": -0.7})
    x, y = drawn(source)[0], drawn(source, "y")[0]
    assert stats.kstest(x, GAMMA.cdf).pvalue > 0.001
    assert stats.kstest(y, BETA.cdf).pvalue > 0.001
    assert stats.spearmanr(x, y)[0] == pytest.approx(6 / math.pi * math.asin(-0.35), abs=0.012)
    assert (drawn(source, "y", range(1000, 1100))[0] == y[1000:1100]).all()


def test_independent_parameters_and_cells_are_uncorrelated():
    source = sampler(PAIR + '\nz = { dist = "gamma", value = [100, 100], shape = 2 }')
    draws = np.vstack([drawn(source, name) for name in "xyz"])
    assert np.corrcoef(draws) == pytest.approx(np.eye(4), abs=0.025)


def test_fixing_one_cell_leaves_the_draws_of_the_others():
    table = 'x = { dist = "gamma", value = { a = 1, b = 2 }, se = 0.5%s }'
    fixed = drawn(sampler(table % ", cells.a = { value = 3, fixed = true }"))
    assert (fixed[0] == 3).all()
    assert (fixed[1] == drawn(sampler(table % ""))[1]).all()


def test_rows_carry_their_own_spreads():
    source = sampler(
        'x = { dist = "beta", rows = [{ k = "a", ci = [0.1, 0.3] }, { k = "b", value = 0, se = 0 },'
        '{ k = "c", value = 0.5 }] }'
    )
    assert source.intervals() == {"x[a]": pytest.approx((0.1, 0.3))}
    assert (drawn(source)[1:].T == [0, 0.5]).all()


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ('dist = "gamma", value = 1', "exactly one of se, ci"),
        ('dist = "gamma", value = 1, se = 1, ci = [0.5, 2]', "exactly one of se, ci"),
        ('dist = "gamma", value = 1, sd = 1', "takes no sd"),
        ('dist = "gamma", value = 1, se = 1e-200', "too large or too small"),
        ('dist = "gamma", value = 5, shape = 2, rate = 1', "not this distribution's centre"),
        ('dist = "gamma", ci = [0, 2]', "above 0"),
        ('dist = "lognormal", meanlog = 1000, sdlog = 1', "too large"),
        ('dist = "normal", value = 1, ci = [2, 0]', "backwards"),
        ('dist = "normal", value = 3, ci = [0, 2]', "outside its interval"),
        ('dist = "normal", rows = [{ k = "a", value = 1, se = 1, lower = 0 }]', "both lower and"),
        ('dist = "beta", value = 0.5, se = 0.6', "no beta distribution"),
        ('dist = "beta", value = 1, ci = [0.9, 1]', "below 1"),
        ('dist = "dirichlet", value = [0.5, 0.4], size = 10', "sum to 0.9"),
        ('dist = "dirichlet", value = [0.5, 0.5], se = 0.6', "as wide"),
        ('dist = "dirichlet", value = [0.5, 0.5], size = 10, se = 0.1', "only one of"),
        ('dist = "dirichlet", value = [0.5, 0.5], size = 10, sd = 0.1', "takes no sd"),
        ('dist = "multivariate-normal", value = [0, 0], covariance = [[1, 2], [2, 1]]', "definite"),
        (
            'dist = "multivariate-normal", value = [0, 0], covariance = [[1, 0], [1, 1]]',
            "symmetric",
        ),
        ("value = 1, se = 1", "no distribution"),
        ('value = "age", cells.a.value = 1', "formula has no cells"),
        ('value = 1, select.sex = "male"', "belong to a `table`"),
        ('rows = [{ k = "a", value = [1, 2] }]', "one number or text"),
    ],
)
def test_bad_distributions_are_refused(spec, message):
    with pytest.raises(InputError, match=rf"parameters\.x.*{message}"):
        sampler(f"x = {{ {spec} }}")


def test_impossible_correlations_are_refused():
    with pytest.raises(InputError, match=r"correlations\.1.*semi-definite"):
        sampler(
            PAIR + '\nz = { dist = "normal", value = 0, se = 1 }',
            {"parameters": ["x", "y", "z"], "value": -0.9},
        )


OWN = model(
    "alive",
    1,
    'draws.table = "own.csv"',
    'parameters.a = { value = 5, dist = "normal", se = 1 }',
    'parameters.b = { value = 1, dist = "normal", se = 1 }',
    'parameters.mix = { dist = "dirichlet", counts = { p = 1, q = 1 } }',
    'costs.all = { use = "one-off", value = "10 * a + b" }',
)


def test_own_draws_are_used_row_by_row_unless_a_parameter_is_set(run, write):
    write("draw,a,b\n1,1,2\n2,3,4\n3,5,6\n", "own.csv")
    assert run(OWN, draws=3).draws_of("cost")["value"].tolist() == [12, 34, 56]
    assert run(OWN, {"b": 0}, draws=2).draws_of("cost")["value"].tolist() == [10, 30]


@pytest.mark.parametrize(
    ("table", "overrides", "message"),
    [
        ("a\n1\n", {}, "has 1 rows"),
        ("aa\n1\n2\n", {}, "did you mean 'a'"),
        ("a,b\n1,\n2,3\n", {}, "no number"),
        ("draw\n1\n2\n", {}, "named after a parameter"),
        ("mix[p]\n0.1\n0.2\n", {}, r"add a column for mix\[q\]"),
        ("mix[p],mix[q]\n0.1,0.9\n0.2,0.9\n", {}, "draw 2 .* sum to 1.1"),
        ("a\n1\n2\n", {"correlations": [{"parameters": ["a", "b"], "value": 0.5}]}, "correlations"),
    ],
)
def test_bad_own_draws_are_refused(run, write, table, overrides, message):
    write(table, "own.csv")
    with pytest.raises(InputError, match=message):
        run(OWN, overrides, draws=2)


def test_draws_by_se_need_no_scipy():
    code = """
import sys
from sojourn.model.parameters.resolving import Parameters
from sojourn.model.parameters.sampling import Sampler
families = "normal lognormal gamma beta uniform".split()
Sampler(Parameters({f: dict(dist=f, value=0.5, se=0.1) for f in families}, {})).values(1, range(9))
assert "scipy" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
