"""The power that makes ln BMI most nearly normal at each age."""

from __future__ import annotations

import numpy as np

from sojourn.components import Array, Indices, RunError
from sojourn_plugins.estimators.statistics.equations import Equation
from sojourn_plugins.estimators.statistics.maximum import sums_by

_WIDEST = 12.0
STEP = 1e-2
"""Of λ, for slopes by differences."""


def rescaled(bmi: Array, power: float, centre: float) -> Array:
    """c × ((ln BMI ÷ c)^λ − 1) ÷ λ. Near ln BMI = c it is ln BMI − c, whatever λ is."""
    from scipy.special import boxcox

    return np.asarray(centre * boxcox(np.log(bmi) / centre, power))


def best_power(bmi: Array, groups: Indices, weights: Array, centre: float) -> Equation:
    """By maximum likelihood, where each group has a mean and an SD of its own."""
    from scipy.optimize import minimize_scalar

    sizes, log_ratio = sums_by(groups, weights), np.log(np.log(bmi) / centre)

    def heights(power: float) -> Array:
        """Each row's log likelihood, at the means and SDs that are best for this power."""
        x = rescaled(bmi, power, centre)
        squares = (x - (sums_by(groups, weights * x) / sizes)[groups]) ** 2
        variance = (sums_by(groups, weights * squares) / sizes)[groups]
        return np.asarray((power - 1) * log_ratio - (np.log(variance) + squares / variance) / 2)

    best = minimize_scalar(
        lambda power: -(weights * heights(power)).sum(),
        bounds=(-_WIDEST, _WIDEST),
        method="bounded",
        options={"xatol": 1e-7},
    )
    below, at, above = (heights(best.x + step) for step in (-STEP, 0, STEP))
    information = (weights * (2 * at - below - above)).sum() / STEP**2
    if not (best.success and abs(best.x) < _WIDEST - STEP and information > 0):
        raise RunError(
            f"no Box-Cox power within ±{_WIDEST:g} is best. Nothing was saved; give --box-cox"
        )
    influence = (above - below) / (2 * STEP) / information
    return Equation(np.array([best.x]), np.array([True]), influence[:, None])
