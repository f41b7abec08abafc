"""Keeps deaths apart by cause, while a modifier sees one move to `dead` from each state."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sojourn.components.values.arrays import DEAD, Array, Move, death_by, is_death
from sojourn.components.values.flows import Dynamics

Moves = Mapping[Move, Array]


def labelled(moves: Moves, cause: str | None) -> dict[Move, Array]:
    """With the deaths put down to a cause."""
    return {(s, death_by(cause) if to == DEAD else to): value for (s, to), value in moves.items()}


def _concerned(destination: str, cause: str | None) -> bool:
    return destination == death_by(cause) if cause else is_death(destination)


def seen(moves: Moves, cause: str | None = None) -> dict[Move, Array]:
    """With the deaths of one cause, or the sum of all, as the move to `dead`."""
    merged: dict[Move, Array] = {}
    for (state, to), value in moves.items():
        if not is_death(to) or _concerned(to, cause):
            move = state, DEAD if is_death(to) else to
            merged[move] = merged[move] + value if move in merged else value
    return merged


def restored(changed: Moves, before: Moves, cause: str | None) -> dict[Move, Array]:
    """Undoes `seen`. A change to a sum of causes falls on each in proportion."""
    moves = {m: v for m, v in before.items() if is_death(m[1]) and not _concerned(m[1], cause)}
    for (state, to), value in changed.items():
        parts = {m: v for m, v in before.items() if m[0] == state and _concerned(m[1], cause)}
        if to != DEAD or len(parts) < 2:
            move = (state, to) if to != DEAD else next(iter(parts), (state, death_by(cause)))
            moves[move] = value
            continue
        total = sum(parts.values(), np.zeros(()))
        for move, part in parts.items():
            with np.errstate(all="ignore"):
                scaled = np.where(total > 0, part / total, 1 / len(parts)) * value
            moves[move] = np.where(np.isinf(total), part, scaled)
    return moves


def dynamics_seen(dynamics: Dynamics, cause: str | None = None) -> Dynamics:
    return replace(
        dynamics,
        shifts=tuple(seen(each, cause) for each in dynamics.shifts),
        hazards=seen(dynamics.hazards, cause),
        probabilities=tuple(replace(p, moves=seen(p.moves, cause)) for p in dynamics.probabilities),
    )


def dynamics_restored(changed: Dynamics, before: Dynamics, cause: str | None) -> Dynamics:
    shifts = dict(enumerate(before.shifts))
    layers = dict(enumerate(each.moves for each in before.probabilities))
    return replace(
        changed,
        shifts=tuple(restored(s, shifts.get(i, {}), cause) for i, s in enumerate(changed.shifts)),
        hazards=restored(changed.hazards, before.hazards, cause),
        probabilities=tuple(
            replace(each, moves=restored(each.moves, layers.get(i, {}), cause))
            for i, each in enumerate(changed.probabilities)
        ),
    )
