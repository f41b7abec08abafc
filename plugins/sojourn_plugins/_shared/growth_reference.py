"""Children's BMI as z-scores and percentiles of an LMS growth reference, and back.

`table` has the columns of `cdc-bmi-lms`: sex, age_months, l, m, s and extended_sigma. Ages are in
years, percentiles from 0 to 100, and the arguments broadcast. A missing age or BMI (NaN) gives NaN.

Up to the 95th percentile P95, z = ((BMI / M)^L − 1) / (L S). Above it LMS scores crowd together, so
CDC's extended method of 2022 takes over: percentile = 90 + 10 Φ((BMI − P95) / σ).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn.components import Array, InputError, unknown

PLAUSIBLE = (-4.0, 8.0)
"""CDC flags a BMI whose modified z-score is outside these limits."""

_COLUMNS = ("l", "m", "s", "extended_sigma")
_Z_95 = 1.6448536269514722


@dataclass(frozen=True)
class _Curve:
    power: Array
    median: Array
    variation: Array
    sigma: Array

    def bmi(self, z: Array | float) -> Array:
        skewed = self.power != 0
        power = np.where(skewed, self.power, 1)
        log_ratio = np.log1p(np.where(skewed, power * self.variation * z, 0)) / power
        return np.asarray(self.median * np.exp(np.where(skewed, log_ratio, self.variation * z)))


def _curve(table: pd.DataFrame, sex: ArrayLike, age: ArrayLike) -> _Curve:
    """The reference at each sex and age, interpolated linearly between its rows."""
    if missing := [name for name in ("sex", "age_months", *_COLUMNS) if name not in table]:
        raise InputError(
            f"the growth reference lacks the column(s) {', '.join(missing)}; "
            "lay it out like cdc-bmi-lms"
        )
    sexes, months = np.broadcast_arrays(np.asarray(sex, str), np.asarray(age, float) * 12)
    values = np.empty((len(_COLUMNS), *months.shape))
    for name in np.unique(sexes):
        rows = table[table["sex"] == name].sort_values("age_months")
        if rows.empty:
            raise InputError("growth reference: " + unknown("sex", name, table["sex"].unique()))
        known, here = rows["age_months"].to_numpy(float), sexes == name
        wanted = months[here]
        outside = wanted[(wanted < known[0] - 1e-9) | (wanted > known[-1] + 1e-9)]
        if outside.size:
            raise InputError(
                f"the growth reference covers ages {known[0] / 12:.4g} to {known[-1] / 12:.4g}, "
                f"not {outside[0] / 12:.4g}; use it only within those ages"
            )
        for index, column in enumerate(_COLUMNS):
            values[index, ...][here] = np.interp(wanted, known, rows[column].to_numpy(float))
    return _Curve(*values)


def _measured(bmi: ArrayLike) -> Array:
    values = np.asarray(bmi, float)
    if (values <= 0).any():
        raise InputError(f"a BMI of {values[values <= 0][0]:g} has no z-score; it must be above 0")
    return values


def z_score(table: pd.DataFrame, sex: ArrayLike, age: ArrayLike, bmi: ArrayLike) -> Array:
    """The standard normal deviate of a BMI among children of that sex and age."""
    from scipy.special import boxcox, log_ndtr, ndtri_exp

    curve, values = _curve(table, sex, age), _measured(bmi)
    excess = (values - curve.bmi(_Z_95)) / curve.sigma
    # From the log of the tail, as the percentile itself rounds to 100 in severe obesity.
    extended = -ndtri_exp(np.log(0.1) + log_ndtr(-excess))
    plain = boxcox(values / curve.median, curve.power) / curve.variation
    return np.asarray(np.where(excess > 0, extended, plain))


def percentile(table: pd.DataFrame, sex: ArrayLike, age: ArrayLike, bmi: ArrayLike) -> Array:
    """The percentage of the reference's children of that sex and age with a lower BMI."""
    from scipy.special import ndtr

    return np.asarray(100 * ndtr(z_score(table, sex, age, bmi)))


def bmi_at_z_score(table: pd.DataFrame, sex: ArrayLike, age: ArrayLike, z: ArrayLike) -> Array:
    """The inverse of `z_score`."""
    from scipy.special import log_ndtr, ndtri_exp

    curve, scores = _curve(table, sex, age), np.asarray(z, float)
    excess = -ndtri_exp(log_ndtr(-np.maximum(scores, _Z_95)) - np.log(0.1))
    plain = curve.bmi(np.minimum(scores, _Z_95))
    return np.asarray(plain + np.where(scores > _Z_95, curve.sigma * excess, 0))


def bmi_at_percentile(
    table: pd.DataFrame, sex: ArrayLike, age: ArrayLike, percentile: ArrayLike
) -> Array:
    """The inverse of `percentile`."""
    from scipy.special import ndtri

    levels = np.asarray(percentile, float)
    if (outside := levels[(levels <= 0) | (levels >= 100)]).size:
        raise InputError(f"there is no percentile {outside[0]:g}; give one above 0 and below 100")
    return bmi_at_z_score(table, sex, age, ndtri(levels / 100))


def modified_z_score(table: pd.DataFrame, sex: ArrayLike, age: ArrayLike, bmi: ArrayLike) -> Array:
    """The distance from the median, in halves of the distance to z = ±2 on that side.

    It is linear in BMI, so it sets errors of entry apart from extreme but real values.
    """
    curve = _curve(table, sex, age)
    distance = np.asarray(bmi, float) - curve.median
    two_sd = abs(curve.bmi(np.where(distance > 0, 2.0, -2.0)) - curve.median)
    return np.asarray(2 * distance / two_sd)
