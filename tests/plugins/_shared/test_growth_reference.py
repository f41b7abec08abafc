from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest

from helpers import ROOT
from sojourn.components import InputError
from sojourn_plugins._shared import growth_reference as reference

CDC = pd.read_csv(ROOT / "seeds/tables/cdc-bmi-lms.csv")
L, M, S, SIGMA = -2.01118107, 16.57502768, 0.080592465, 1.3756  # boys of 24 months


def lms(z):
    return M * (1 + L * S * z) ** (1 / L)


def test_the_95th_percentile_at_two_is_the_charts():
    found = reference.bmi_at_percentile(CDC, ["male", "female"], 2, 95)
    assert found == pytest.approx([19.338, 19.106], abs=5e-4)


def test_the_lms_formula_holds_to_the_95th_percentile_and_the_extended_method_above():
    assert reference.z_score(CDC, "male", 2, [lms(-1), lms(1.5)]) == pytest.approx([-1, 1.5])
    one_sigma_up = lms(NormalDist().inv_cdf(0.95)) + SIGMA
    expected = 90 + 10 * NormalDist().cdf(1)
    assert reference.percentile(CDC, "male", 2, one_sigma_up) == pytest.approx(expected)


def test_ages_between_rows_are_interpolated():
    median = reference.bmi_at_percentile(CDC, "male", 25 / 12, 50)
    assert median == pytest.approx((16.54777487 + 16.49442763) / 2)


def test_z_scores_come_back_even_where_the_percentile_rounds_to_100():
    bmi, age = np.array([11, 16, 22, 35, 70.0]), np.array([[2], [9.3], [20]])
    z = reference.z_score(CDC, "female", age, bmi)
    assert z.max() > 9
    assert reference.bmi_at_z_score(CDC, "female", age, z) == pytest.approx(np.tile(bmi, (3, 1)))


def test_the_modified_z_score_is_linear_on_each_side():
    bmi = [M + 4 * (lms(2) - M), M + 2 * (lms(-2) - M)]
    assert reference.modified_z_score(CDC, "male", 2, bmi) == pytest.approx([8, -4])


def test_missing_values_stay_missing():
    assert np.isnan(reference.z_score(CDC, "male", [np.nan, 5], [15, np.nan])).all()


@pytest.mark.parametrize(
    ("sex", "age", "bmi", "message"),
    [
        ("male", 1.9, 16, "ages 2 to 20.04, not 1.9"),
        ("male", 21, 16, "not 21"),
        ("boy", 5, 16, "unknown sex 'boy'"),
        ("male", 5, 0, "above 0"),
    ],
)
def test_what_the_reference_does_not_cover_is_refused(sex, age, bmi, message):
    with pytest.raises(InputError, match=message):
        reference.z_score(CDC, sex, age, bmi)
