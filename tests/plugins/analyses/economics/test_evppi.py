"""EVPPI against closed forms."""

import math

import pytest
from scipy import stats

from decision_helpers import choice
from helpers import rows, value
from sojourn.errors import InputError

NORMALS = [f'parameters.{name} = {{ value = 0, dist = "normal", se = 1 }}' for name in "xyzw"]


def normal_loss(mean, sd):
    """E max(0, N(mean, sd)) − max(0, mean)"""
    z = abs(mean) / sd
    return sd * (stats.norm.pdf(z) - z * stats.norm.sf(z))


def evppi(run, cost, effect, parameters, *lines, draws=40_000):
    section = f'analyses.p = {{ use = "evppi", thresholds = 100, parameters = {parameters} }}'
    return run(choice({"a": (0, 0), "b": (cost, effect)}, *NORMALS, section, *lines), draws=draws)


def test_linear_normal(run):
    """The incremental net benefit is 10 + 40 x + 20 y − 30 z."""
    groups = '["x", "y", "z", "w", ["x", "z"], ["x", "y", "z"]]'
    whole = 'analyses.v = { use = "evpi", thresholds = 100 }'
    done = evppi(run, "90 + 30 * z", "1 + 0.4 * x + 0.2 * y", groups, whole)
    for name, sd in {"x": 40, "y": 20, "z": 30, "x + z": 50, "x + y + z": math.sqrt(2900)}.items():
        error = value(done, "evppi", "mc_error", parameter=name)
        assert error < 0.17
        assert value(done, "evppi", parameter=name) == pytest.approx(
            normal_loss(10, sd), abs=3 * error
        )
    assert value(done, "evppi", parameter="w") == pytest.approx(0, abs=0.01)
    assert value(done, "evppi", parameter="x + y + z") == pytest.approx(value(done, "evpi"))


def test_a_curved_response(run):
    """E max(0, x² − 1) = 2 φ(1)."""
    done = evppi(run, "100 + 50 * z", "x * x", '"x"')
    assert value(done, "evppi") == pytest.approx(200 * stats.norm.pdf(1), rel=0.04)


def test_an_interaction_is_worth_something_only_together(run):
    """E max(0, x y) = 1 / π."""
    done = evppi(run, "10 * z", "x * y", '{ x = "x", both = ["x", "y"] }')
    assert value(done, "evppi", parameter="both") == pytest.approx(100 / math.pi, rel=0.04)
    assert value(done, "evppi", parameter="x") < 1


def test_a_correlated_parameter_tells_of_another(run):
    done = evppi(run, 0, "x", '"y"', 'correlations = [{ parameters = ["x", "y"], value = 0.6 }]')
    assert value(done, "evppi") == pytest.approx(normal_loss(0, 60), rel=0.04)


def test_by_default_each_parameter_is_learned_alone(run):
    done = evppi(run, "50 * y", "x", "[]", draws=500)
    assert rows(done, "evppi")["parameter"].tolist()[:2] == ["x", "y"]
    assert len(rows(done, "evppi")) == 4


def test_too_few_draws_give_a_note_and_no_number(run):
    done = evppi(run, 0, "x", '"x"', draws=10)
    assert "evppi" not in done.measures
    assert any("at least 20 draws" in note for note in done.notes)


def test_a_certain_parameter_is_refused(run):
    with pytest.raises(InputError, match="c was not drawn"):
        evppi(run, 0, "x", '"c"', draws=50)
