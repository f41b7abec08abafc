"""The compiled loop over lives. Only `stays.sums` imports it, as Numba is slow to load.

For one stratum and draw there are two tables, of moves and of amounts. Each has a row for every
state and step and, where the state's values read `state_time`, for every `entry`: the first step
begun in the state. The columns of moves are each operator's value for each exit. Those of amounts
are each channel's, discounted: paid once, counted at the step's start, counted at its end, and
paid for each exit.

A person holds a uniform number, their `luck`, and stays as long as it is within the chance of
staying. Divided by that chance, it is uniform again, and serves for the next operator or step. So
a life needs new random numbers only for its moves.

The cache is renewed only when this file changes, so no constant here comes from another. Indices
in the inner loops are unsigned, which spares the test for a negative one.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numpy import uint64

from sojourn.components import Array, Indices

if TYPE_CHECKING:
    from sojourn_plugins.engines.microsim.people import Keys
    from sojourn_plugins.engines.microsim.tabulation import Plan

F = TypeVar("F", bound=Callable[..., Any])

_EXACT, _LINEAR = 1, 2
_MOST_MOVES = 10_000
_LANES = 64
"""Lives are added up so many at a time, in loops that the processor can run side by side."""


def _compiled(function: F) -> F:
    try:
        return cast(F, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # there is no folder in which the cache can be written
        return cast(F, numba.njit(error_model="numpy")(function))


class Found(NamedTuple):
    """Each is [stratum, draw, start, ...]. A `power` axis holds sums, and sums of squares."""

    totals: Array  # [power, channel and then outcome, state and then all]
    by_age: Array  # [power, outcome, step]
    present: Array  # [age, state]
    history: Array  # [age, person]


class _Tables(NamedTuple):
    first: Indices  # [table, state]: the row of entry 0 and step 0
    stride: Indices  # [table, state]: from one entry's rows to the next's
    moves: Array  # [row, column]
    staying: Array  # [row, operator]: the chance of no move
    growth: Array  # [row]: 1 ÷ that chance for the whole step
    amounts: Array  # [row, column]
    reached: Array  # [row, channel]: by staying since the entry, until the moves of this step
    by_outcome: Array  # [row, before or after the moves, outcome]: in this step


@_compiled
def _uniform(position: uint64) -> float:
    """SplitMix64, as in `people.uniform`."""
    bits = (position ^ (position >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> uint64(27))) * uint64(0x94D049BB133111EB)
    return (float(np.int64((bits ^ (bits >> uint64(31))) >> uint64(12))) + 0.5) * 2.0**-52


@_compiled
def _fill(plan: Plan, tables: _Tables, stratum: int, draw: int) -> None:
    """After a stratum's first draw, only what differs between draws is written again."""
    weights = plan.weights[stratum % len(plan.weights), draw % plan.weights.shape[1]]
    values = plan.values
    for index in range(len(plan.entries)):
        state, column, begin, end, offset = plan.entries[index, :5]
        by_step, by_slot, by_stratum, by_draw, weight, late = plan.entries[index, 5:]
        if draw and not by_draw and (weight < 0 or plan.weights.shape[1] == 1):
            continue
        cells, table = (tables.moves, 0) if weight < 0 else (tables.amounts, 1)
        offset += stratum * by_stratum + draw * by_draw - begin * by_step
        for entry in range(end + 1 if tables.stride[table, state] else 1):
            row = tables.first[table, state] + entry * tables.stride[table, state]
            origin = offset + (1 - max(entry - late, 0)) * by_slot
            for step in range(max(begin, entry - 1), end):
                value = values[uint64(origin + step * (by_step + by_slot))]
                if weight >= 0:
                    value *= weights[weight, step]
                cells[uint64(row + step), uint64(column)] = value


@_compiled
def _derive(plan: Plan, tables: _Tables) -> None:
    first, stride, moves, staying, growth, amounts, reached, by_outcome = tables
    kinds, outcomes = plan.kinds, plan.outcomes
    (steps, operators), exits, channels = kinds.shape, plan.destinations.shape[1], len(outcomes)
    for state in range(first.shape[1]):
        for entry in range(steps + 1 if stride[0, state] else 1):
            for step in range(max(entry - 1, 0), steps):
                at, whole = uint64(first[0, state] + entry * stride[0, state] + step), 1.0
                for operator in range(operators):
                    total, kind = 0.0, kinds[uint64(step), operator]
                    for way in range(exits):
                        total += moves[at, uint64(operator * exits + way)]
                    if kind == _EXACT:
                        chance = math.exp(-total)
                    else:
                        chance = max((2 - total) / (2 + total) if kind == _LINEAR else 1 - total, 0)
                    staying[at, operator] = chance
                    whole *= chance
                growth[at] = 1 / whole
        for entry in range(steps + 1 if stride[1, state] else 1):
            row = first[1, state] + entry * stride[1, state]
            by_outcome[row : row + steps] = 0
            for channel in range(channels):
                total = 0.0
                for step in range(row + max(entry - 1, 0), row + steps):
                    before = amounts[step, channel] + amounts[step, channels + channel]
                    after = amounts[step, 2 * channels + channel]
                    reached[step, channel] = total + before
                    total += before + after
                    if outcomes[channel] >= 0:
                        by_outcome[step, 0, outcomes[channel]] += before
                        by_outcome[step, 1, outcomes[channel]] += after
                reached[row + steps, channel] = total


@_compiled
def _lives(
    plan: Plan, tables: _Tables, bounds: Array, keys: Keys, offset: uint64, found: Found
) -> bool:
    """Follows one start's people. `found` is without its first three axes."""
    first, stride, moves, staying, growth, amounts, reached, by_outcome = tables
    totals, by_age, present, history = found
    kinds, destinations, outcomes, shifts = (
        plan.kinds,
        plan.destinations,
        plan.outcomes,
        plan.shifts,
    )
    (steps, operators), (dead, exits), channels = kinds.shape, destinations.shape, len(outcomes)
    detailed, gamma, nothing = len(present) > 0, uint64(0x9E3779B97F4A7C15), len(reached) - 1
    own, lanes = np.zeros((dead, channels, _LANES)), np.zeros((*totals.shape, _LANES))
    extra = np.zeros(by_age.shape[1] + 1)  # by outcome, in the step; `years` falls in the last
    stayers = np.zeros(len(reached))  # as differences from the row before
    for person in range(len(keys)):
        lane, watched = uint64(person % _LANES), person < history.shape[1]
        position = keys[person] + offset + gamma
        point, state = _uniform(position) * bounds[dead - 1], 0
        while state < dead - 1 and point >= bounds[state]:
            state += 1
        position += gamma
        luck, step, base = (
            _uniform(position),
            0,
            nothing,
        )  # `base` is the row that the stay began in
        row, paid = first[0, state], first[1, state]
        while True:
            since = step
            while step < steps and luck * growth[uint64(row + step)] <= 1:
                luck *= growth[uint64(row + step)]
                step += 1
            began, here = uint64(paid + step), uint64(state)
            for channel in range(channels):
                own[here, channel, lane] += reached[began, channel] - reached[uint64(base), channel]
            if detailed:
                stayers[uint64(paid + since)] += 1
                stayers[began] -= 1
                present[uint64(step), here] += 1
                if watched:
                    history[since : step + 1, person] = state
            if step == steps:
                break
            for operator in range(operators):
                at, left, made = uint64(row + step), 1.0, 0
                chance, kind = staying[at, operator], kinds[uint64(step), operator]
                while luck > chance:
                    point, column = luck - chance, operator * exits
                    if kind:
                        total = 0.0
                        for way in range(exits):
                            total += moves[at, uint64(column + way)]
                        left += math.log(luck) / total if kind == _EXACT else 0.0
                        position += gamma
                        point = _uniform(position) * total
                    way, bound = 0, 0.0
                    for each in range(exits - 1):
                        bound += moves[at, uint64(column + each)]
                        way += point > bound
                    if operator < shifts or plan.paid_moves:
                        # A shift takes back what was counted for the step's start.
                        part, sign = (1, -1) if operator < shifts else (3 + way, 1)
                        for channel in range(channels):
                            amount = sign * amounts[paid + step, part * channels + channel]
                            own[state, channel, lane] += amount
                            extra[outcomes[channel]] += amount
                    if detailed and operator < shifts:
                        present[step, state] -= 1
                        present[step, destinations[state, way]] += 1
                        if watched:
                            history[step, person] = destinations[state, way]
                    state, made = destinations[uint64(state), uint64(way)], made + 1
                    if state == dead or made > _MOST_MOVES:
                        break
                    entry, here = step + (operator >= shifts), uint64(state)
                    row = first[0, here] + entry * stride[0, here]
                    paid = first[1, here] + entry * stride[1, here]
                    position += gamma
                    at, luck, chance = uint64(row + step), _uniform(position), 1.0
                    if kind:
                        total = 0.0
                        for way in range(exits):
                            total += moves[at, uint64(column + way)]
                        # The linear conversion is a first move and a geometric number of others.
                        chance = math.exp(-total * left) if kind == _EXACT else 2 / (2 + total)
                    elif operator < shifts:
                        for channel in range(channels):
                            own[state, channel, lane] += amounts[paid + step, channels + channel]
                            extra[outcomes[channel]] += amounts[paid + step, channels + channel]
                if made > _MOST_MOVES:
                    return False
                if state == dead:
                    break
                if chance < 1:
                    luck /= chance
            base = nothing if state == dead else paid + step
            if detailed:
                for outcome in range(by_age.shape[1]):
                    amount = by_outcome[began, 0, outcome] + by_outcome[uint64(base), 1, outcome]
                    amount, extra[outcome] = amount + extra[outcome], 0.0
                    by_age[0, outcome, uint64(step)] += amount
                    by_age[1, outcome, uint64(step)] += amount * amount
            if state == dead:
                break
            step += 1
        # Without details no squares are wanted, so the lanes can hold many lives each.
        if person == len(keys) - 1 or (detailed and lane == _LANES - 1):
            _add_lanes(own, outcomes, lanes)
    for place in np.ndindex(totals.shape):
        totals[place] = lanes[place].sum()
    if detailed:
        _add_stayers(tables, stayers, by_age, present)
    return True


@_compiled
def _add_lanes(own: Array, outcomes: Indices, lanes: Array) -> None:
    """Adds each life's amounts and their squares, and clears them."""
    states, channels = own.shape[:2]
    parts = np.empty((states + 1, _LANES))
    for place in range(lanes.shape[1]):
        parts[:] = 0
        for channel in range(channels):
            if place == channel or (place >= channels and outcomes[channel] == place - channels):
                for state in range(states):
                    for lane in range(_LANES):
                        parts[state, lane] += own[state, channel, lane]
                    for lane in range(_LANES):
                        parts[states, lane] += own[state, channel, lane]
        for state in range(states + 1):
            for lane in range(_LANES):
                lanes[0, place, state, lane] += parts[state, lane]
            for lane in range(_LANES):
                lanes[1, place, state, lane] += parts[state, lane] ** 2
    own[:] = 0


@_compiled
def _add_stayers(tables: _Tables, stayers: Array, by_age: Array, present: Array) -> None:
    """Adds those who make no move in a step, who all have the same amounts."""
    outcomes, steps = by_age.shape[1:]
    for state in range(tables.first.shape[1]):
        for entry in range(steps + 1 if tables.stride[1, state] else 1):
            row, count = tables.first[1, state] + entry * tables.stride[1, state], 0.0
            for step in range(entry, steps):
                count += stayers[row + step]
                present[step, state] += count
                for outcome in range(outcomes):
                    amount = tables.by_outcome[row + step, 0, outcome]
                    amount += tables.by_outcome[row + step, 1, outcome]
                    by_age[0, outcome, step] += count * amount
                    by_age[1, outcome, step] += count * amount * amount


def simulate(plan: Plan, bounds: Array, keys: Keys, offsets: Keys, found: Found) -> bool:
    """Adds every life to `found`. False if someone's moves within a step never end.

    `bounds` is the cumulative start shares, [stratum, draw, start, state].
    """
    steps, operators = plan.kinds.shape
    exits, channels = plan.destinations.shape[1], len(plan.outcomes)
    stride = plan.timed * (steps + 1)
    sizes = stride * steps + steps + 1
    moves, amounts = sizes.sum(axis=1) + 1  # the last row stays empty
    tables = _Tables(
        sizes.cumsum(axis=1) - sizes,
        stride,
        np.zeros((moves, operators * exits)),
        np.zeros((moves, operators)),
        np.zeros(moves),
        np.zeros((amounts, (3 + exits * plan.paid_moves) * channels)),
        np.zeros((amounts, channels)),
        np.zeros((amounts, 2, found.by_age.shape[-2])),
    )
    return _simulate(plan, tables, bounds, keys, offsets, found)


@_compiled
def _simulate(
    plan: Plan, tables: _Tables, bounds: Array, keys: Keys, offsets: Keys, found: Found
) -> bool:
    totals, by_age, present, history = found
    for stratum in range(bounds.shape[0]):
        for draw in range(bounds.shape[1]):
            _fill(plan, tables, stratum, draw)
            _derive(plan, tables)
            for start in range(bounds.shape[2]):
                at = stratum, draw, start
                own = Found(totals[at], by_age[at], present[at], history[at])
                if not _lives(plan, tables, bounds[at], keys[stratum], offsets[draw], own):
                    return False
    return True
