"""Regressions that are fitted one by one, and get one robust covariance together.

Each keeps every observation's influence: its effect on the coefficients, per unit of weight. The
sandwich covariance of several equations is then the variation of their influences, side by side.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from sojourn.components import Array, Indices, InputError, Mask, RunError
from sojourn_plugins._shared.regression import logistic
from sojourn_plugins.estimators.statistics.estimates import Estimates, Sampling
from sojourn_plugins.estimators.statistics.maximum import (
    Maximum,
    conditioner,
    cross_product,
    sums_by,
)

Family = Literal["normal", "logit", "gamma"]


@dataclass(frozen=True)
class Equation:
    values: Array
    identified: Mask
    influence: Array  # [observation, term]
    exact: int = 0
    """The observations that a term fits exactly, so that robust errors cannot see their noise."""

    @classmethod
    def of(cls, maximum: Maximum, transform: Array, scores: Array) -> Equation:
        """Coefficients T·θ, from the maximum in θ and the unweighted scores [observation, θ]."""
        found = Estimates.of(maximum, transform)
        inverse = Estimates.of(maximum, np.eye(len(transform))).covariance
        return cls(found.values, found.identified, product(scores, inverse @ transform.T))

    def among(self, rows: Indices, count: int) -> Equation:
        """With its observations at these positions among `count`."""
        columns = [sums_by(rows, column, count) for column in self.influence.T]
        return replace(self, influence=np.array(columns).T)


def product(matrix: Array, other: Array) -> Array:
    """A matrix times a matrix or a vector, with the same bits on any number of threads."""
    return np.asarray(np.einsum("nk,k...->n...", matrix, other))


def jointly(equations: Sequence[Equation], sampling: Sampling, notes: list[str]) -> Estimates:
    """The coefficients end to end, with their sandwich covariance."""
    if any(each.exact for each in equations):
        notes.append(
            "a term rests on a single row, so its interval is far too narrow; drop it or merge "
            "levels"
        )
    totals = np.hstack([sampling.totals(each.influence) for each in equations])
    covariance = sampling.variation(totals)
    return Estimates(
        np.concatenate([each.values for each in equations]),
        (covariance + covariance.T) / 2,
        np.concatenate([each.identified for each in equations]),
    )


def regress(family: Family, matrix: Array, outcome: Array, weights: Array) -> Equation:
    """Least squares, a logit, or a gamma GLM with a log link. The first column is the constant."""
    if len(matrix) <= matrix.shape[1]:
        raise InputError(
            f"{len(matrix)} rows are too few for {matrix.shape[1]} terms; give more or fewer"
        )
    transform = conditioner(matrix, weights)
    scaled = product(matrix, transform)
    free = np.einsum("nk,nk,n->k", scaled, scaled, weights) > weights.sum() / 2
    scaled[:, ~free] = 0
    values = np.zeros(len(free))
    values[free] = _coefficients(family, scaled[:, free], outcome, weights)
    predictor = product(scaled, values)
    if family == "normal":
        residual, curvature = outcome - predictor, np.ones(len(outcome))
    elif family == "logit":
        chance = logistic(predictor)
        residual, curvature = outcome - chance, chance * (1 - chance)
    else:
        curvature = outcome / np.exp(predictor)
        residual = curvature - 1
    maximum = Maximum(values, np.nan, cross_product(scaled, weights * curvature))
    leverage = np.einsum("nk,nk,n->n", scaled, scaled, weights) / weights.sum()
    found = Equation.of(maximum, transform, scaled * residual[:, None])
    return replace(found, exact=int((leverage > 1 - 1e-6).sum()))


def _coefficients(family: Family, matrix: Array, outcome: Array, weights: Array) -> Array:
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM
    from statsmodels.regression.linear_model import WLS

    if family == "normal":
        return np.asarray(WLS(outcome, matrix, weights).fit().params)
    # Separation shows in the information, and convergence is checked here.
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        kind = families.Binomial() if family == "logit" else families.Gamma(families.links.Log())
        model = GLM(outcome, matrix, family=kind, var_weights=weights)
        try:
            found = model.fit(maxiter=200, atol=1e-9, rtol=1e-13)
            values, converged = np.asarray(found.params), bool(found.converged)
        except (ValueError, np.linalg.LinAlgError):
            values, converged = np.zeros(matrix.shape[1]), False
    if not converged or not np.isfinite(values).all():
        raise RunError(
            f"the {family} regression did not converge. Nothing was saved; try fewer terms or "
            "more records"
        )
    return values
