import math
import re

import numpy as np
import pytest
from pytest import approx

from helpers import model, rows, value
from sojourn import InputError
from sojourn_plugins.analyses.epidemiology.follow_up_bias import FollowUpBias


@pytest.fixture
def studied(run):
    """Nobody changes state, and smokers die three times as fast."""
    lines = (
        "mortality.background = { use = 'hazard', rate = { other = 0.02, smoker = 0.06 } }",
        "analyses.bias = { use = 'follow-up-bias', exposed = 'smoker', follow_up = [2, 5] }",
    )
    mix = {"states.start": {"other": 0.7, "smoker": 0.3}}
    return lambda overrides={}: run(model("other smoker", 8, *lines), mix | overrides)


def risk_ratio(years):
    return math.expm1(-0.06 * years) / math.expm1(-0.02 * years)


@pytest.mark.parametrize("step", [1, 0.25])
def test_constant_hazards_give_their_closed_forms(studied, step):
    result = studied({"time.step": step, "analyses.bias.update": 2, "analyses.bias.exclude": 2})
    assert result.table("hazard_ratio")["age"].max() == 3
    np.testing.assert_allclose(result.table("hazard_ratio")["value"], risk_ratio(step))
    found = rows(result, "cumulative_mortality_ratio", age=1, follow_up="5")
    late = risk_ratio(3) * math.exp(-0.04 * 2)
    expected = {"baseline": risk_ratio(5), "exclude-2": late, "update-2": risk_ratio(5)}
    assert found.set_index("design")["value"].to_dict() == approx(expected)


def test_strata_and_start_ages_are_studied_apart(studied):
    result = studied(
        {
            "strata.ratio": [1, 3],
            "time.start_age": [0, 1],
            "mortality.background.rate.smoker": "0.02 * ratio",
            "analyses.bias.baseline_ages": 2,
        }
    )
    found = rows(result, "hazard_ratio", follow_up="2", start_age="1")
    assert found.set_index("ratio")["value"].to_dict() == approx({"1": 1, "3": risk_ratio(1)})
    smokers = 0.3 * np.exp([-0.1, -0.3]).sum()
    share = value(result, "prevalence", start_age="0", age=5, state="smoker", ratio="all")
    assert share == approx(smokers / (smokers + 2 * 0.7 * math.exp(-0.1)))


def test_a_baseline_with_an_empty_group_is_left_out_and_noted(studied):
    uptake = {"use": "rates", "rates": {"other": {"smoker": 0.1}}}
    result = studied({"states.start": "other", "transitions.uptake": uptake})
    assert result.table("hazard_ratio")["age"].min() == 1
    assert any("a group has nobody" in note for note in result.notes)


def test_it_draws_each_follow_up_against_the_true_ratio(studied):
    options = {"exposed": "smoker", "follow_up": [2, 5], "true_ratios": {"combined": 3}}
    result = studied({"analyses.bias.true_ratios.combined": 3})
    (_, hazards), (_, risks) = FollowUpBias(**options).figures(result)
    assert len(hazards.axes) == 2
    found, true = (line.get_ydata().tolist() for line in hazards.axes[0].lines)
    assert (found, true) == (approx([risk_ratio(1)] * 4), [3] * 4)
    assert risks.axes[0].lines[0].get_ydata() == approx([risk_ratio(5)] * 4)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"analyses.bias.exposed": "smokr"}, "smoker"),
        ({"analyses.bias.methods.few": "smoker"}, "the method few has nobody to compare"),
        ({"analyses.bias.follow_up": 9}, "shorter than 9 years of follow-up"),
        ({"analyses.bias.follow_up": [2, 2]}, "twice"),
        ({"analyses.bias.update": 1.5}, "no whole number of steps"),
        ({"analyses.bias.exclude": 5}, "leaves no follow-up"),
        ({"analyses.bias.baseline_ages": 4}, "give ages from 0 to 3"),
        ({"analyses.bias.true_ratios.well": 2}, "combined"),
        ({"states.start": "each"}, "a mix of people"),
        ({"mortality.background.rate.other": "0.01 * state_time"}, "state_time"),
    ],
)
def test_a_study_that_cannot_be_made_is_refused(studied, overrides, message):
    with pytest.raises(InputError, match=re.escape(message)):
        studied(overrides)
