"""Converts a matrix of probabilities from one period to another, as a whole."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np

from sojourn.components import Array

ROUNDING = 1e-10


@dataclass(frozen=True)
class Converted:
    matrices: Array  # [..., from, to]
    least: Array  # [...]: the principal root's least entry, or NaN where it has no real one
    error: Array  # [...]: how far an approximation, run for the whole period, is from the matrix

    @property
    def invalid(self) -> np.typing.NDArray[np.bool_]:
        return np.asarray(~(self.least >= -ROUNDING))


def convert(matrices: Array, power: float, approximate: bool) -> Converted:
    """Raise matrices [..., from, to], whose rows sum to 1, to a power.

    A fractional power is the principal one. Where that has a negative entry, `approximate` takes
    the valid generator nearest to the matrix's logarithm, row by row in least squares (Kreinin
    and Sidelnikova's quasi-optimisation).
    """
    shape = matrices.shape
    if abs(power - round(power)) < 1e-9 and round(power) > 0:
        fine = np.zeros(shape[:-2])
        return Converted(np.linalg.matrix_power(matrices, round(power)), fine, fine)
    # Tables repeat one matrix over many ages and strata, so each is decomposed once.
    flat = np.ascontiguousarray(matrices).reshape(-1, shape[-1] ** 2)
    _, first, index = np.unique(
        flat.view(f"V{flat.itemsize * flat.shape[1]}").ravel(),
        return_index=True,
        return_inverse=True,
    )
    distinct = flat[first].reshape(-1, *shape[-2:])
    roots = _matrix_function(distinct, power)
    least = roots.min(axis=(1, 2))
    error = np.zeros(len(distinct))
    invalid = ~(least >= -ROUNDING)
    if approximate and invalid.any():
        from scipy.linalg import expm

        logarithms = _matrix_function(distinct[invalid], None)
        usable = np.isfinite(logarithms).all(axis=(1, 2))
        generators = nearest_generator(logarithms[usable])
        where = np.flatnonzero(invalid)
        error[where] = np.nan
        if usable.any():
            roots[where[usable]] = expm(generators * power)
            error[where[usable]] = abs(expm(generators) - distinct[where[usable]]).max(axis=(1, 2))
    roots = np.maximum(roots, 0)  # by now only rounding is negative, or the caller refuses it
    return Converted(
        roots[index].reshape(shape),
        least[index].reshape(shape[:-2]),
        error[index].reshape(shape[:-2]),
    )


def _matrix_function(matrices: Array, power: float | None) -> Array:
    """The principal power, or NaN where it is not real. With None, the logarithm's real part.

    A negative eigenvalue has no real logarithm, so that of its size stands in. The caller
    measures what that costs.
    """
    values, vectors = np.linalg.eig(matrices)
    values = values.astype(complex)
    values[abs(values) < 1e-14] = 0
    with np.errstate(all="ignore"):
        sound = np.linalg.cond(vectors) < 1e4
        mapped = np.log(values) if power is None else np.where(values == 0, 0, values**power)
        result = np.full(matrices.shape, np.nan, complex)
        result[sound] = (vectors[sound] * mapped[sound, None, :]) @ np.linalg.inv(vectors[sound])
    for index in np.flatnonzero(~sound & (values != 0).all(axis=1)):
        result[index] = _by_schur(matrices[index], power)
    if power is None:
        return np.asarray(result.real)
    real = (abs(result.imag) < 1e-9).all(axis=(1, 2), keepdims=True)
    return np.asarray(np.where(real, result.real, np.nan))


def _by_schur(matrix: Array, power: float | None) -> Array:
    """Slower, but right where eigenvectors nearly coincide, as with equal chances of staying."""
    from scipy.linalg import fractional_matrix_power, logm

    with warnings.catch_warnings(action="ignore"):
        return np.asarray(logm(matrix) if power is None else fractional_matrix_power(matrix, power))


def nearest_generator(logarithms: Array) -> Array:
    """Project each row onto those that sum to 0 and are not negative off the diagonal."""
    diagonal = np.eye(logarithms.shape[-1], dtype=bool)
    free = np.ones(logarithms.shape, bool)
    for _ in range(len(diagonal)):
        level = (logarithms * free).sum(axis=-1, keepdims=True) / free.sum(axis=-1, keepdims=True)
        free &= diagonal | (logarithms > level)
    return np.asarray(np.where(free, logarithms - level, 0))
