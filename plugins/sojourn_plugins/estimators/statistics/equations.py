"""Regressions that are fitted one by one, and get one robust covariance together.

Each keeps every observation's influence: its effect on the coefficients, per unit of weight. The
sandwich covariance of several equations is then the variation of their influences, side by side.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from sojourn.components import Array, Indices, InputError, Mask
from sojourn_plugins._shared.regression import logistic
from sojourn_plugins.estimators.statistics.estimates import Estimates, Sampling
from sojourn_plugins.estimators.statistics.maximum import (
    Maximum,
    conditioner,
    cross_product,
    maximise,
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
        influence = np.empty((len(self.values), count))
        for spread, column in zip(influence, self.influence.T, strict=True):
            spread[:] = sums_by(rows, column, count)
        return replace(self, influence=influence.T)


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
    influences = [column for each in equations for column in each.influence.T]
    covariance = sampling.variation(sampling.totals_by_term(influences, len(influences)))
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
    values = _coefficients(family, scaled, outcome, weights / weights.mean())
    _, residual, curvature = _likelihood(family, product(scaled, values), outcome)
    maximum = Maximum(values, np.nan, cross_product(scaled, weights * curvature))
    leverage = np.einsum("nk,nk,n->n", scaled, scaled, weights) / weights.sum()
    scaled *= residual[:, None]
    found = Equation.of(maximum, transform, scaled)
    return replace(found, exact=int((leverage > 1 - 1e-6).sum()))


def _likelihood(family: Family, predictor: Array, outcome: Array) -> tuple[Array, Array, Array]:
    """Each row's log likelihood, and its slope and its curvature in the linear predictor."""
    if family == "normal":
        return -((outcome - predictor) ** 2) / 2, outcome - predictor, np.ones(len(outcome))
    if family == "logit":
        chance = logistic(predictor)
        height = outcome * predictor - np.logaddexp(0, predictor)
        return height, outcome - chance, chance * (1 - chance)
    ratio = outcome / np.exp(predictor)
    return -ratio - predictor, ratio - 1, ratio


def _coefficients(family: Family, matrix: Array, outcome: Array, weights: Array) -> Array:
    """Of conditioned columns. statsmodels' GLM would take over a gigabyte for a million rows."""

    def objective(values: Array) -> tuple[float, Array]:
        with np.errstate(all="ignore"):
            heights, slopes, _ = _likelihood(family, product(matrix, values), outcome)
            height = float((weights * heights).sum())
            return height if np.isfinite(height) else -np.inf, product(matrix.T, weights * slopes)

    def information(values: Array) -> Array:
        curvatures = _likelihood(family, product(matrix, values), outcome)[2]
        return cross_product(matrix, weights * curvatures)

    values = np.zeros(matrix.shape[1])
    if family != "normal":  # least squares needs no climb, and its outcome may be of any size
        values[0] = np.log((weights * outcome).mean()) if family == "gamma" else 0
        return maximise(objective, values, information).values
    for _ in range(2):  # the second step makes up for the columns' being uncorrelated only nearly
        values = values + objective(values)[1] / len(outcome)
    return values
