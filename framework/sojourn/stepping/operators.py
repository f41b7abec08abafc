"""Linear maps that carry people through one step.

Mass is an array [state, start, slot, stratum, draw] over the live states. Slots hold time in
state: whoever moves lands in slot 0, and whoever stays keeps their slot. A model without
`state_time` has the one slot. Rates and chances are [step, slot, stratum, draw], where an axis of
length 1 stands for all. An edge is (from, to) by index, and the index after the last is death.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn.components import DEAD, Array, Conversion, Move, States

Edge = tuple[int, int]
Flows = dict[Edge, Array]
"""Expected numbers of moves, [start, slot, stratum, draw]."""

_SERIES_LIMIT = 30.0
"""The largest hazard × step that a series handles in one go."""


def edges(states: States, values: Mapping[Move, Array]) -> dict[Edge, Array]:
    """Values by move, as values by edge."""
    index = {state: i for i, state in enumerate((*states.live, DEAD))}
    return {(index[origin], index[to]): value for (origin, to), value in values.items()}


def at(array: Array, step: int) -> Array:
    """One step's part of a block's array, which may hold one value for all its steps."""
    own: Array = array[step if len(array) > 1 else 0]
    return own


def _pooled(mass: Array) -> Array:
    return mass if mass.shape[1] == 1 else mass.sum(axis=1, keepdims=True)


def _carry(mass: Array, keep: list[Array], moves: list[tuple[int, int, Array]]) -> Array:
    carried = np.empty(mass.shape)
    for state, share in enumerate(keep):
        np.multiply(mass[state], share, out=carried[state])
    for origin, destination, share in moves:
        carried[destination, :, :1] += _pooled(mass[origin] * share)
    return carried


def exits(values: Mapping[Edge, Array], states: int) -> list[Array]:
    """Each state's sum over its moves."""
    rows = [[v for (origin, _), v in values.items() if origin == state] for state in range(states)]
    return [sum(row[1:], row[0]) if row else np.zeros((1, 1, 1, 1)) for row in rows]


@dataclass(frozen=True)
class Transfer:
    """Each person makes at most one move, with the given chances."""

    keep: list[Array]
    chances: Mapping[Edge, Array]
    """With none, whoever is not kept dies."""
    error: Array | None = None
    """Of an approximate root: the most by which it misses a probability over the whole period."""

    @classmethod
    def of(cls, chances: Mapping[Edge, Array], states: int) -> Transfer:
        return cls([np.maximum(1 - leaving, 0) for leaving in exits(chances, states)], chances)

    def apply(self, mass: Array, step: int, counted: Collection[Edge]) -> tuple[Array, Flows]:
        dead = len(mass)
        moves = [(i, j, at(chance, step)) for (i, j), chance in self.chances.items() if j != dead]
        flows = {}
        for edge in counted:
            if edge in self.chances:
                flows[edge] = mass[edge[0]] * at(self.chances[edge], step)
            elif edge[1] == dead and not self.chances:
                flows[edge] = mass[edge[0]] * (1 - at(self.keep[edge[0]], step))
        return _carry(mass, [at(share, step) for share in self.keep], moves), flows


@dataclass(frozen=True)
class Competing:
    """Competing hazards over `length` years. A flow is hazard × time at risk."""

    hazards: Mapping[Edge, Array]
    states: int
    length: float
    conversion: Conversion

    @cached_property
    def leaving(self) -> list[Array]:
        return exits(self.hazards, self.states)

    def apply(self, mass: Array, step: int, counted: Collection[Edge]) -> tuple[Array, Flows]:
        leaving = [at(each, step) for each in self.leaving]
        moves = [(i, j, at(h, step)) for (i, j), h in self.hazards.items() if j != self.states]
        edges = [edge for edge in counted if edge in self.hazards]
        method = {"exact": _exact, "linear": _linear, "euler": _euler}[self.conversion]
        after, at_risk = method(mass, leaving, moves, self.length, bool(edges))
        return after, {edge: at_risk[edge[0]] * at(self.hazards[edge], step) for edge in edges}


Operator = Transfer | Competing
"""`apply` gives the mass afterwards, and the flows along those `counted` edges that it has."""
Moves = list[tuple[int, int, Array]]


def _euler(
    mass: Array, leaving: list[Array], moves: Moves, length: float, timed: bool
) -> tuple[Array, Array]:
    keep = [np.maximum(1 - each * length, 0) for each in leaving]
    return _carry(mass, keep, [(i, j, h * length) for i, j, h in moves]), mass * length


def _linear(
    mass: Array, leaving: list[Array], moves: Moves, length: float, timed: bool
) -> tuple[Array, Array]:
    """Solves (I + M/2) z = mass. Then z is the mean of the mass before and after."""
    half, states = length / 2, len(mass)
    pivots = [1 + each * half for each in leaving]
    mean = np.empty(mass.shape)
    right = [mass[state, :, :1] for state in range(states)]
    if mass.shape[2] > 1:  # nobody enters a later slot, so those are solved outright
        for state in range(states):
            np.divide(mass[state], pivots[state], out=mean[state])
        for i, j, hazard in moves:
            right[j] = right[j] + _pooled((mean[i] * hazard)[:, 1:]) * half
    # Gaussian elimination on the entries that are there. The diagonal dominates: no pivoting.
    rows: list[dict[int, Array]] = [{state: pivots[state][:1]} for state in range(states)]
    for i, j, hazard in moves:
        rows[j][i] = hazard[:1] * -half
    for pivot in range(states):
        for row in range(pivot + 1, states):
            if pivot in rows[row]:
                factor = rows[row].pop(pivot) / rows[pivot][pivot]
                right[row] = right[row] - factor * right[pivot]
                for column, entry in rows[pivot].items():
                    if column > pivot:
                        rows[row][column] = rows[row].get(column, 0.0) - factor * entry
    for row in reversed(range(states)):
        rest = right[row]
        for column, entry in rows[row].items():
            if column > row:
                rest = rest - entry * mean[column, :, :1]
        np.divide(rest, rows[row][row], out=mean[row, :, :1])
    return 2 * mean - mass, mean * length if timed else mean


def _exact(
    mass: Array, leaving: list[Array], moves: Moves, length: float, timed: bool
) -> tuple[Array, Array]:
    """mass × exp(Q × length), and its integral over the step."""
    fastest = max(float(each.max()) for each in leaving)
    if fastest * length <= _SERIES_LIMIT:
        return _uniformised(mass, leaving, moves, length, fastest, timed)
    if mass.shape[2] > 1:  # a matrix over all slots would be too large to square
        parts = math.ceil(fastest * length / (10 * _SERIES_LIMIT))
        at_risk = np.zeros(mass.shape)
        for _ in range(parts):
            mass, part = _uniformised(mass, leaving, moves, length / parts, fastest, timed)
            at_risk += part
        return mass, at_risk
    halvings = math.ceil(math.log2(fastest * length))
    states = len(mass)
    each = np.broadcast_to(
        np.eye(states)[:, :, None, None, None], (states, states, *mass.shape[2:])
    )
    _, integral = _uniformised(each, leaving, moves, length / 2**halvings, fastest, True)
    # Squaring exp(Qt) − I, which is Q × the integral, keeps slow exits from rounding away.
    change = _carry(integral, [-rate for rate in leaving], moves)
    for _ in range(halvings):
        integral = 2 * integral + _product(change, integral)
        change = 2 * change + _product(change, change)
    return np.maximum(mass + _product(change, mass), 0), _product(integral, mass)


def _product(matrix: Array, mass: Array) -> Array:
    return np.asarray(np.einsum("ji...,is...->js...", matrix, mass))


def _uniformised(
    mass: Array, leaving: list[Array], moves: Moves, length: float, fastest: float, timed: bool
) -> tuple[Array, Array]:
    """A Poisson mixture of powers of I + Q ÷ fastest. No term is negative, so nothing cancels."""
    if fastest == 0:
        return mass, mass * length
    weights = _poisson(fastest * length)
    # The time at risk takes P(N > n) ÷ fastest where the mass takes P(N = n).
    tails = np.cumsum(weights[::-1])[::-1][1:] / fastest
    keep = [1 - each / fastest for each in leaving]
    jumps = [(i, j, hazard / fastest) for i, j, hazard in moves]
    after, at_risk, term = mass * weights[0], np.zeros(mass.shape), mass
    for weight, tail in zip(weights[1:], tails, strict=True):
        if timed:
            at_risk += term * tail
        term = _carry(term, keep, jumps)
        after += term * weight
    return after, at_risk


def _poisson(mean: float) -> list[float]:
    """The probabilities of 0, 1, ..., until the rest is below the rounding error."""
    weights = [math.exp(-mean)]
    while len(weights) <= mean + 1 or weights[-1] > 2e-16 * min(mean, 1):
        weights.append(weights[-1] * mean / len(weights))
    return weights
