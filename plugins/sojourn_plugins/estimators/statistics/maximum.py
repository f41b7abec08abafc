"""Maximises a log likelihood, with no help from the user.

Coefficients should be of order 1 (see `conditioner`), and weights should average 1.

It does without `scipy.optimize`, whose import (0.35 s of CPU) would slow the smaller fits of
benchmarks/fitting.py (1.3 s), and whose methods win none of that back. Over 81 fits, BFGS took
1,027 evaluations to the 1,030 taken here, and stopped short on a term that runs off to infinity.
`trust-exact` took 2,154, and failed on three.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.components import Array, Indices, RunError

Objective = Callable[[Array], tuple[float, Array]]
"""The log likelihood and its gradient. It is −inf where the coefficients are not valid."""

FLAT = 1e-3
"""Information below this, a standard error above 30, marks a direction as not identified."""
_LEAST_CURVATURE = 1e-5
_TOLERANCE = 1e-7  # of twice the gain that is still to come
_LONGEST_STEP = 3.0
_PATIENCE = 25  # steps, after which a term is likely to be running away
_MAX_ITERATIONS = 600
_BLOCK = 2048  # rows that fit in the processor's cache


@dataclass(frozen=True)
class Maximum:
    values: Array
    log_likelihood: float
    information: Array
    """Minus the Hessian."""


def sums_by(codes: Indices, values: Array, count: int = 0) -> Array:
    """The sum of the values that have each code."""
    return np.asarray(np.bincount(codes, values, count), float)


def cross_product(matrix: Array, weights: Array) -> Array:
    """X′WX. Unlike a BLAS product, einsum gives the same bits on any number of threads."""
    product = np.zeros((matrix.shape[1],) * 2)
    for first in range(0, len(matrix), _BLOCK):
        block = np.ascontiguousarray(matrix[first : first + _BLOCK].T)
        product += np.einsum("jn,kn->jk", block * weights[first : first + _BLOCK], block)
    return product


def conditioner(matrix: Array, weights: Array) -> Array:
    """T such that the columns of X·T are uncorrelated, with a mean square of 1.

    Fitting X·T makes the result independent of each covariate's origin and unit. T is upper
    triangular, so a first column of ones stays as it is. A column that the earlier ones determine
    becomes 0, and is then found not to be identified.
    """
    shares = weights / weights.sum()
    columns, transform = np.array(matrix.T, order="C"), np.eye(matrix.shape[1])
    for index, column in enumerate(columns):
        size = np.sqrt(np.einsum("n,n,n", column, column, shares))
        rest = size
        if index:
            overlaps = np.einsum("kn,n->k", columns[:index], column * shares)
            column -= np.einsum("kn,k->n", columns[:index], overlaps)
            transform[:, index] -= np.einsum("ik,k->i", transform[:, :index], overlaps)
            rest = np.sqrt(np.einsum("n,n,n", column, column, shares))
        determined = rest <= 1e-10 * size
        column *= 0 if determined else 1 / rest
        transform[:, index] /= (size or 1) if determined else rest
    return transform


def conditioner_of_parts(parts: Iterable[tuple[Array, Array]]) -> Array:
    """The `conditioner` of a matrix that comes some rows at a time, each lot with its weights.

    A triangle with the same cross product stands for each lot. The matrices are overwritten.
    """
    triangles, total = [], 0.0
    for matrix, weights in parts:
        columns, triangle = matrix.T, np.zeros((matrix.shape[1],) * 2)
        columns *= np.sqrt(weights)
        for index, column in enumerate(columns):  # modified Gram-Schmidt
            triangle[index, index] = np.sqrt(np.einsum("n,n", column, column))
            column /= triangle[index, index] or 1
            for later in range(index + 1, len(columns)):
                triangle[index, later] = np.einsum("n,n", column, columns[later])
                columns[later] -= triangle[index, later] * column
        triangles.append(triangle)
        total += weights.sum()
    stacked = np.vstack(triangles)
    return conditioner(stacked * np.sqrt(len(stacked) / total), np.ones(len(stacked)))


def by_differences(objective: Objective, exact: bool = False) -> Callable[[Array], Array]:
    """The information, from differences of the gradient.

    If the gradient is `exact`, one-sided differences do, unless some direction may be flat.
    """

    def slope(values: Array) -> Array:
        height, gradient = objective(values)
        if not np.isfinite(height):
            raise RunError(_failure("the best values lie at the edge of what is valid"))
        return gradient

    def information(values: Array) -> Array:
        axes = np.eye(len(values))
        if exact:
            rows = (slope(values) - np.array([slope(values + 1e-6 * a) for a in axes])) / 1e-6
            sizes = np.linalg.eigvalsh(rows + rows.T) / 2
            if sizes[0] > 1 + 1e-3 * sizes[-1]:
                return np.asarray((rows + rows.T) / 2)
        rows = np.array([slope(values - 1e-4 * a) - slope(values + 1e-4 * a) for a in axes]) / 2e-4
        return np.asarray((rows + rows.T) / 2)

    return information


def maximise(
    objective: Objective,
    start: Array,
    information: Callable[[Array], Array],
    guess: Array | None = None,
) -> Maximum:
    """Newton's method, or `RunError` if it does not converge.

    Where the information is dear, give a `guess` at it: BFGS then does the climbing. A coefficient
    that runs off to infinity is followed until the likelihood is flat.
    """
    values, path = start, []
    height, gradient = objective(values)
    if not np.isfinite(height):
        raise RunError(_failure("the records have no likelihood at the starting values"))
    curvature, exact = (information(values), True) if guess is None else (guess, False)
    for iteration in range(_MAX_ITERATIONS):
        sizes, axes = np.linalg.eigh(curvature)
        step = axes @ (axes.T @ gradient / np.maximum(abs(sizes), _LEAST_CURVATURE))
        gain = float(gradient @ step)
        level = gain < _TOLERANCE
        if level and exact and sizes[0] > -FLAT - 1e-7 * sizes[-1]:
            last, _ = objective(values + step)
            if last >= height - 1e-9:
                values, height = values + step, last
                # Even a slight slope gives a curved ridge a curvature that hides its flatness.
                curvature = information(values) if sizes[0] < 1 else curvature
            return Maximum(values, height, curvature)
        if level and exact:
            step = axes[:, 0] * np.copysign(1, axes[:, 0] @ gradient)  # off a saddle
        climbed = None if level and not exact else _climb(objective, values, height, gradient, step)
        if climbed is None and exact:
            if gain < 1e3 * _TOLERANCE:  # rounding hides what is left
                return Maximum(values, height, curvature)
            raise RunError(_failure("no step improves the likelihood, though it still slopes"))
        if climbed is None:
            curvature, exact = information(values), True
            continue
        moved, turned = climbed[0] - values, gradient - climbed[2]
        path.append(values)
        if iteration >= _PATIENCE:
            # Several steps together point along a narrow valley better than one does.
            for earlier in (values, path[-10:][0], start):
                climbed = _stride(objective, earlier, climbed)
        values, height, gradient = climbed
        if guess is None:
            curvature = information(values)
            continue
        curvature, exact = (axes * np.maximum(abs(sizes), _LEAST_CURVATURE)) @ axes.T, False
        if (bend := moved @ turned) > 0:
            pushed = curvature @ moved
            curvature += np.outer(turned, turned) / bend
            curvature -= np.outer(pushed, pushed) / (moved @ pushed)
    raise RunError(_failure(f"it was still moving after {_MAX_ITERATIONS} steps"))


def _climb(
    objective: Objective, values: Array, height: float, gradient: Array, step: Array
) -> tuple[Array, float, Array] | None:
    step = step * min(1, _LONGEST_STEP / abs(step).max())
    for _ in range(25):
        reached, slope = objective(values + step)
        if reached > height + 1e-4 * (gradient @ step) and np.isfinite(slope).all():
            return values + step, reached, slope
        step = step / 2
    return None


def _stride(
    objective: Objective, values: Array, climbed: tuple[Array, float, Array]
) -> tuple[Array, float, Array]:
    """Double a step while it gains. Early on that could overshoot onto flat ground."""
    for _ in range(12):
        if climbed[2] @ (climbed[0] - values) <= 0:
            break
        further = 2 * climbed[0] - values
        reached, slope = objective(further)
        if not reached > climbed[1] + _TOLERANCE or not np.isfinite(slope).all():
            break
        climbed = further, reached, slope
    return climbed


def _failure(reason: str) -> str:
    return f"the fit did not converge: {reason}. Nothing was saved; try fewer terms or more records"


def block_diagonal(blocks: Sequence[Array]) -> Array:
    """Square blocks, without the 0.15 s that importing SciPy's takes."""
    edges = np.cumsum([0, *map(len, blocks)])
    whole = np.zeros((edges[-1], edges[-1]))
    for first, block in zip(edges, blocks, strict=False):
        whole[first : first + len(block), first : first + len(block)] = block
    return whole
