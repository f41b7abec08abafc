"""Checks the arrays that components return, so that no wrong one reaches an engine."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sojourn.components.running.context import Context
from sojourn.components.values.arrays import (
    ANYONE,
    Array,
    Move,
    as_array,
    is_death,
    is_traced,
    picked,
)
from sojourn.components.values.flows import Change, Dynamics, Probabilities
from sojourn.components.values.held import is_live
from sojourn.components.values.operations import is_finite
from sojourn.errors import InputError, RunError

ROUNDING = 1e-9
"""How far a row of probabilities may miss 1."""
_INFINITY = 0x7FF0 << 48
"""Its bits. Read as whole numbers, those of NaN and of all below 0 are greater still."""


def _shaped(context: Context, what: str, value: Any) -> Array:
    try:
        array = as_array(value, float)
    except (TypeError, ValueError):
        raise RunError(f"{what} is a {type(value).__name__}; return numbers") from None
    shape = context.shape
    if array.shape == shape:
        return array
    if array.size == 1 and array.ndim <= len(shape):
        return array.reshape((1,) * len(shape))
    fits = zip(reversed(array.shape), reversed(shape), strict=False)
    if array.ndim > len(shape) or any(own not in (1, size) for own, size in fits):
        raise RunError(
            f"{what} has the shape {array.shape}, which does not broadcast to the context's "
            f"{shape}; compute it element by element from the context's arrays"
        )
    return array.reshape((1,) * (len(shape) - array.ndim) + array.shape)


def checked(context: Context, what: str, value: Any) -> Array:
    """`value` as a finite array with every axis of the context."""
    array = _shaped(context, what, value)
    if is_finite(array):
        return array
    return context.sound(array, np.isfinite(array), f"{what} is {{}}", "it must be a finite number")


def checked_hazard(context: Context, move: Move, value: Any) -> Array:
    what = f"the hazard from {move[0]} to {move[1]}" if move[0] else "the hazard of death"
    if move[0] == move[1]:
        raise InputError(f"{what} is no move; remove it")
    array = _shaped(context, what, value)
    bits = array.view(np.uint64)
    if not is_traced(bits) and (bits.item() if bits.size == 1 else bits.max()) < _INFINITY:
        return array
    array = array if is_death(move[1]) else checked(context, what, array)
    if (array >= 0).all():
        return array
    fault = f"{what} is negative or undefined ({{}})"
    return context.sound(array, array >= 0, fault, "a hazard must be 0 or more")


def by_state(context: Context, values: Mapping[str, Array]) -> dict[str, Array]:
    return context.spread(
        {name: checked(context, f"the amount for {name}", v) for name, v in values.items()}
    )


def by_move(context: Context, values: Mapping[Move, Array], single: bool) -> dict[Move, Array]:
    """Values by the model's own moves. If `single`, each move has one value and one end."""
    spread: dict[Move, Array] = {}
    for (origin, destination), value in values.items():
        array = checked(context, f"the value from {origin} to {destination}", value)
        if context.held:
            _add_own(context, (origin, destination), array, single, spread)
            continue
        moves = context.states.moves(origin, destination)
        if single and len({state for state, _ in moves}) < len(moves):
            raise InputError(f"{destination} stands for several states; name one to move to")
        for move in moves:
            if single and move in spread:
                raise InputError(f"the move from {move[0]} to {move[1]} is given twice; keep one")
            spread[move] = spread[move] + array if move in spread else array
    return spread


def _add_own(
    context: Context, names: Move, value: Array, single: bool, spread: dict[Move, Array]
) -> None:
    """Each individual's value of a move. Staying is kept under the names of those who stay."""
    held, (origin, destination) = context.held, names
    assert held is not None
    if origin == destination:
        spread |= {(name, name): value for name in context.states.model_names(origin)}
        return
    moves = context.moves(origin, destination)
    for move, own in moves:
        if single and is_live(move[1]):
            _refuse_unreachable(own, move[1], destination, several=len(moves) > 1)
        value_there = own.only(value, 0)
        if single and move in spread:
            twice = (spread[move] != 0) & (value_there != 0)
            own.refuse(
                twice, f"the move from {origin} to {move[1]} is given twice", value, "keep one"
            )
        spread[move] = spread[move] + value_there if move in spread else value_there


def _refuse_unreachable(context: Context, name: str, given: str, several: bool) -> None:
    held = context.held
    assert held is not None and context.among is not None
    for place, own in held.states.meaning(name).items():
        part = held.states.parts[place]
        if part.trait:
            raise InputError(
                f"it moves people between the classes of {part.trait}, which follow from the "
                "trait; change the trait, as growth-equations does"
            )
        choice = part.tables(own)[1] < 0
        if several or (choice.any() and (picked(choice, held.codes[place]) & context.among).any()):
            raise InputError(f"{given} stands for several states; name one to move to")


def without_staying(context: Context, given: Probabilities) -> Probabilities:
    """Check each row, and leave staying as its remainder."""
    moves = {}
    leaving: dict[str, Array] = {}
    for (origin, destination), value in given.moves.items():
        what = f"the probability from {origin} to {destination}"
        chance = checked(context, what, value)
        outside = (chance < -ROUNDING) | (chance > 1 + ROUNDING)
        context.refuse(outside, f"{what} is {{}}", chance, "it must be from 0 to 1")
        if origin != destination:
            moves[origin, destination] = np.maximum(chance, 0)
            leaving[origin] = leaving[origin] + chance if origin in leaving else chance
    staying = (origin for origin, to in given.moves if origin == to)
    for state in (ANYONE, *staying) if context.held else context.states.live:
        total = leaving.get(ANYONE if context.held else state, np.zeros(()))
        if (state, state) in given.moves:
            total = total + given.moves[state, state]
            bad = abs(total - 1) > ROUNDING
            remedy = "make it 1, leave staying out, or set rescale = true"
        else:
            bad = total > 1 + ROUNDING
            remedy = "a row cannot pass 1, so lower its probabilities or give them as rates"
        if bad.any():
            own = context.in_state(state) if context.held else context
            own.refuse(bad, f"the row of {state} sums to {{}}", total, remedy)
    return replace(given, moves=moves)


def checked_dynamics(context: Context, dynamics: Dynamics) -> Dynamics:
    """What a modifier returned."""
    if not isinstance(dynamics, Dynamics):
        raise RunError("modify() must return Dynamics")

    def sound(change: Change) -> Change:
        mean = checked(context, "the mean change", change.mean)
        return replace(change, mean=mean, sd=checked(context, "the SD", change.sd))

    shift = dynamics.trait_shift
    return Dynamics(
        tuple(without_staying(context, Probabilities(each)).moves for each in dynamics.shifts),
        None if shift is None else checked(context, "the shift", shift),
        {move: checked_hazard(context, move, h) for move, h in dynamics.hazards.items()},
        tuple(without_staying(context, each) for each in dynamics.probabilities),
        dynamics.change and sound(dynamics.change),
        {name: checked(context, "the shift", v) for name, v in dynamics.trait_shifts.items()},
        {name: sound(change) for name, change in dynamics.changes.items()},
        dynamics.events,
    )
