"""The compiled loop over lives. Only `stays.sums` imports it, as Numba is slow to load.

For one stratum and draw, a table has a row for each state, step and, if the state reads
`state_time`, `entry`: the first step begun in the state. Its columns are each operator's value for
each exit, and then each channel's discounted amounts: paid once, counted at the step's start,
counted at its end, and paid for each exit.

A person holds a `budget`, a unit exponential number. Each operator in each step uses up
−log P(no move) of it, and the person moves when it runs out. That is the same as a draw for every
operator and step, but it needs random numbers only for the moves.

The cache is renewed only when this file changes, so no constant here comes from another.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar, cast

import numba
import numpy as np

from sojourn.components import Array, Indices

if TYPE_CHECKING:
    from sojourn_plugins.engines.microsim.people import Keys
    from sojourn_plugins.engines.microsim.stays import Plan

F = TypeVar("F", bound=Callable[..., Any])

_EXACT, _LINEAR = 1, 2
_MOST_MOVES = 10_000


def _compiled(function: F) -> F:
    try:
        return cast(F, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # there is no folder in which the cache can be written
        return cast(F, numba.njit(error_model="numpy")(function))


class Found(NamedTuple):
    """Each is [stratum, draw, start, ...]. A `power` axis holds the sums and the sums of squares."""

    totals: Array  # [power, channel and then outcome, state and then all]
    by_age: Array  # [power, outcome, step]
    present: Array  # [age, state]
    history: Array  # [age, person]


class _Table(NamedTuple):
    first: Indices  # [state]: the row of its entry 0 and step 0
    stride: Indices  # [state]: from one entry's rows to the next's
    cells: Array  # [row, column]
    needed: Array  # [row, operator]: −log P(no move)
    quiet: Array  # [row]: the same for the whole step
    earned: Array  # [row, channel]: by staying through the earlier steps of this entry


@_compiled
def _uniform(position: np.uint64) -> float:
    """SplitMix64, as in `people.uniform`."""
    bits = (position ^ (position >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (float(np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(12))) + 0.5) * 2.0**-52


@_compiled
def _fill(plan: Plan, table: _Table, stratum: int, draw: int, previous: bool) -> None:
    """With `previous`, the table holds the last draw's values, and only changes are written."""
    steps, operators = plan.kinds.shape
    exits, channels = plan.destinations.shape[1], len(plan.outcomes)
    weights = plan.weights[stratum % len(plan.weights), draw % plan.weights.shape[1]]
    cells, values = table.cells, plan.values
    for each in plan.entries:
        state, column, begin, end, offset, by_step, by_slot, by_stratum, by_draw, weight, late = each
        if previous and not by_draw and (weight < 0 or plan.weights.shape[1] == 1):
            continue
        offset += stratum * by_stratum + draw * by_draw - begin * by_step
        for entry in range(end + 1 if table.stride[state] else 1):
            row = table.first[state] + entry * table.stride[state]
            slot = 1 - max(entry - late, 0)
            for step in range(max(begin, entry - 1), end):
                value = values[offset + step * by_step + (step + slot) * by_slot]
                cells[row + step, column] = value * weights[weight, step] if weight >= 0 else value
    paid = operators * exits
    for state in range(len(table.first)):
        for entry in range(steps + 1 if table.stride[state] else 1):
            for step in range(max(entry - 1, 0), steps):
                row = table.first[state] + entry * table.stride[state] + step
                quiet = 0.0
                for operator in range(operators):
                    total = 0.0
                    for way in range(exits):
                        total += cells[row, operator * exits + way]
                    kind = plan.kinds[step, operator]
                    if kind != _EXACT:
                        chance = 2 * total / (2 + total) if kind == _LINEAR else total
                        total = -math.log(1 - chance) if chance < 1 else math.inf
                    table.needed[row, operator] = total
                    quiet += total
                table.quiet[row] = quiet
                for channel in range(channels):
                    amount = table.earned[row, channel]
                    for moment in range(3):
                        amount += cells[row, paid + moment * channels + channel]
                    table.earned[row + 1, channel] = amount


@_compiled
def _lives(
    plan: Plan, table: _Table, bounds: Array, keys: Keys, offset: np.uint64, found: Found
) -> bool:
    """Follows one start's people. `found` is without its first three axes."""
    first, stride, cells, needed, quiet, earned = table
    totals, by_age, present, history = found
    kinds, destinations, outcomes = plan.kinds, plan.destinations, plan.outcomes
    (steps, operators), (dead, exits), channels = kinds.shape, destinations.shape, len(outcomes)
    paid, detailed, gamma = operators * exits, len(present) > 0, np.uint64(0x9E3779B97F4A7C15)
    own, in_step = np.zeros((dead, channels)), np.zeros(channels)
    stayers = np.zeros(len(quiet) if detailed else 0)  # as differences from the row before
    for person in range(len(keys)):
        position = keys[person] + offset + gamma
        point, state = _uniform(position) * bounds[-1], 0
        while state < dead - 1 and point >= bounds[state]:
            state += 1
        position += gamma
        budget, entry, step = -math.log(_uniform(position)), 0, 0
        while state != dead:
            row, since = first[state] + entry * stride[state], step
            while step < steps and budget >= quiet[row + step]:
                budget -= quiet[row + step]
                step += 1
            for channel in range(channels):
                own[state, channel] += earned[row + step, channel] - earned[row + since, channel]
            if detailed:
                stayers[row + since] += 1
                stayers[row + step] -= 1
                if person < history.shape[1]:
                    history[since : step + (step == steps), person] = state
                present[steps, state] += step == steps
            if step == steps:
                break
            row += step
            for channel in range(channels):
                in_step[channel] = cells[row, paid + channel]
                own[state, channel] += in_step[channel]
            for operator in range(operators + 1):
                if operator == plan.shifts:
                    for channel in range(channels):
                        amount = cells[row, paid + channels + channel]
                        own[state, channel] += amount
                        in_step[channel] += amount
                    if detailed:
                        present[step, state] += 1
                        if person < history.shape[1]:
                            history[step, person] = state
                if operator == operators:
                    break
                kind, need, left, made = kinds[step, operator], needed[row, operator], 1.0, 0
                while budget < need:
                    total = 0.0
                    for way in range(exits):
                        total += cells[row, operator * exits + way]
                    if kind == _EXACT:
                        left -= budget / total
                    position += gamma
                    point, way = _uniform(position) * total, 0
                    bound = cells[row, operator * exits]
                    while way < exits - 1 and point >= bound:
                        way += 1
                        bound += cells[row, operator * exits + way]
                    if plan.paid_moves and operator >= plan.shifts:
                        for channel in range(channels):
                            amount = cells[row, paid + (3 + way) * channels + channel]
                            own[state, channel] += amount
                            in_step[channel] += amount
                    state, made = destinations[state, way], made + 1
                    if state == dead:
                        break
                    if made > _MOST_MOVES:
                        return False
                    entry = step + (operator >= plan.shifts)
                    row = first[state] + entry * stride[state] + step
                    position += gamma
                    budget, need = -math.log(_uniform(position)), 0.0
                    if kind == _EXACT:
                        need = needed[row, operator] * left
                    elif kind == _LINEAR:  # a further move has the chance M/2 ÷ (1 + M/2)
                        for way in range(exits):
                            need += cells[row, operator * exits + way]
                        need = math.log1p(need / 2)
                if state == dead:
                    break
                budget -= need
            if state != dead:
                for channel in range(channels):
                    amount = cells[row, paid + 2 * channels + channel]
                    own[state, channel] += amount
                    in_step[channel] += amount
            if detailed:
                for outcome in range(by_age.shape[1]):
                    amount = 0.0
                    for channel in range(channels):
                        amount += in_step[channel] * (outcomes[channel] == outcome)
                    by_age[0, outcome, step] += amount
                    by_age[1, outcome, step] += amount * amount
            step += 1
        _add_person(own, outcomes, totals)
    if detailed:
        _add_stayers(plan, table, stayers, by_age, present)
    return True


@_compiled
def _add_person(own: Array, outcomes: Indices, totals: Array) -> None:
    """Adds a life's amounts and their squares to the totals, and clears them."""
    states, channels = own.shape
    for place in range(channels, totals.shape[1]):
        whole = 0.0
        for state in range(states):
            amount = 0.0
            for channel in range(channels):
                amount += own[state, channel] * (outcomes[channel] == place - channels)
            totals[0, place, state] += amount
            totals[1, place, state] += amount * amount
            whole += amount
        totals[0, place, states] += whole
        totals[1, place, states] += whole * whole
    for channel in range(channels):
        whole = 0.0
        for state in range(states):
            amount, own[state, channel] = own[state, channel], 0.0
            totals[0, channel, state] += amount
            totals[1, channel, state] += amount * amount
            whole += amount
        totals[0, channel, states] += whole
        totals[1, channel, states] += whole * whole


@_compiled
def _add_stayers(plan: Plan, table: _Table, stayers: Array, by_age: Array, present: Array) -> None:
    """Adds those who make no move in a step, who all have the same amounts."""
    steps, operators = plan.kinds.shape
    paid, channels = operators * plan.destinations.shape[1], len(plan.outcomes)
    for state in range(len(table.first)):
        for entry in range(steps + 1 if table.stride[state] else 1):
            row, count = table.first[state] + entry * table.stride[state], 0.0
            for step in range(entry, steps):
                count += stayers[row + step]
                present[step, state] += count
                for outcome in range(by_age.shape[1] if count else 0):
                    amount = 0.0
                    for place in range(3 * channels):
                        if plan.outcomes[place % channels] == outcome:
                            amount += table.cells[row + step, paid + place]
                    by_age[0, outcome, step] += count * amount
                    by_age[1, outcome, step] += count * amount * amount


@_compiled
def simulate(plan: Plan, bounds: Array, keys: Keys, offsets: Keys, found: Found) -> bool:
    """Adds every life to `found`. False if someone's moves within a step never end.

    `bounds` is the cumulative start shares, [stratum, draw, start, state].
    """
    steps, operators = plan.kinds.shape
    exits, channels = plan.destinations.shape[1], len(plan.outcomes)
    stride = plan.timed * (steps + 1)
    sizes = stride * steps + steps + 1
    rows, columns = sizes.sum(), operators * exits + (3 + exits * plan.paid_moves) * channels
    table = _Table(
        np.cumsum(sizes) - sizes,
        stride,
        np.zeros((rows, columns)),
        np.zeros((rows, operators)),
        np.zeros(rows),
        np.zeros((rows, channels)),
    )
    for stratum in range(bounds.shape[0]):
        for draw in range(bounds.shape[1]):
            _fill(plan, table, stratum, draw, draw > 0)
            for start in range(bounds.shape[2]):
                at = stratum, draw, start
                own = Found(found.totals[at], found.by_age[at], found.present[at], found.history[at])
                if not _lives(plan, table, bounds[at], keys[stratum], offsets[draw], own):
                    return False
    return True
