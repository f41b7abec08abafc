"""The chance of what was seen at the end of an interval, and its derivatives, for many intervals.

With A = Q·t, the chance is e_r′ exp(A) v, where r is the first state and v weighs each last one.
Adding μ = max(−A_ii) to the diagonal leaves a matrix B with no negative entry, so the series
exp(A) = e^−μ Σ Bᵏ/k! has no cancellation. Only vectors are multiplied, and one pass back through
the series gives the derivative by every rate. For 40,000 intervals among three states that took
0.03 s of CPU, and SciPy's `expm` 0.54 s, so `expm` serves only where the series would be long.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sojourn.components import Array, Indices

_BLOCK = 4096  # intervals whose series fit in the processor's cache
_LONGEST_SERIES = 30.0  # the μ beyond which scaling and squaring is quicker


def propagate(
    moves: Sequence[tuple[int, int]], risks: Array, origin: Indices, ends: Array
) -> tuple[Array, Array]:
    """Row r of exp(A) as [state, interval], and ∂(e_r′ exp(A) v)/∂risk as [move, interval].

    `risks` [move, interval] are rate × length, and `ends` [state, interval] is v.
    """
    leaving = np.zeros_like(ends)
    for (source, _), risk in zip(moves, risks, strict=True):
        leaving[source] += risk
    # Blocks of like speed need series of like length. Small whole numbers sort in linear time.
    eighths = (8 * np.minimum(leaving.max(axis=0), _LONGEST_SERIES)).astype(np.uint8)
    parts = []
    order = np.argsort(eighths, kind="stable")
    split = int((eighths < 8 * _LONGEST_SERIES).sum())
    for method, chosen in ((_series, order[:split]), (_squaring, order[split:])):
        for first in range(0, len(chosen), _BLOCK):
            at = chosen[first : first + _BLOCK]
            starts = (np.arange(len(ends))[:, None] == origin[at]).astype(float)
            taken = (np.take(each, at, axis=1) for each in (risks, leaving, ends))
            parts.append(method(moves, starts, *taken))
    back = np.empty_like(order)
    back[order] = np.arange(len(order))
    rows, slopes = (np.take(np.hstack(each), back, axis=1) for each in zip(*parts, strict=True))
    return rows, slopes


def _series(
    moves: Sequence[tuple[int, int]], starts: Array, risks: Array, leaving: Array, ends: Array
) -> tuple[Array, Array]:
    shift = leaving.max(axis=0)
    staying, largest = shift - leaving, float(shift.max())
    count, term = 0, 1.0
    while count < largest or term > 1e-16:
        count += 1
        term *= largest / count
    count += len(ends) - 1  # a distant state's series begins that much later
    tails = [ends]  # Horner's rule: tail k − 1 is v + B·(tail k)/k
    for k in range(count, 1, -1):
        tail = staying * tails[-1]
        for (source, target), risk in zip(moves, risks, strict=True):
            tail[source] += risk * tails[-1][target]
        tail *= 1 / k
        tail += ends
        tails.append(tail)
    row, total, slopes = starts, starts.copy(), np.zeros_like(risks)
    for k, tail in enumerate(reversed(tails), 1):
        before = row * (1 / k)
        row = staying * before
        for (source, target), risk, slope in zip(moves, risks, slopes, strict=True):
            slope += before[source] * (tail[target] - tail[source])
            row[target] += before[source] * risk
        total += row
    scale = np.exp(-shift)
    return total * scale, slopes * scale


def _squaring(
    moves: Sequence[tuple[int, int]], starts: Array, risks: Array, leaving: Array, ends: Array
) -> tuple[Array, Array]:
    """The corner of exp([[A′, e_r v′], [0, A′]]) is the derivative by A (Van Loan, 1978)."""
    from scipy.linalg import expm

    size = len(ends)
    sources, targets = np.array(moves).T
    blocks = np.zeros((ends.shape[1], 2 * size, 2 * size))
    blocks[:, targets, sources] = risks.T
    blocks[:, range(size), range(size)] = -leaving.T
    blocks[:, size:, size:] = blocks[:, :size, :size]
    blocks[:, :size, size:] = np.einsum("in,jn->nij", starts, ends)
    whole = expm(blocks)
    corner = whole[:, :size, size:]
    slopes = corner[:, sources, targets] - corner[:, sources, sources]
    return np.einsum("nji,in->jn", whole[:, :size, :size], starts), slopes.T
