"""The fast way for people of one age in discrete states, whose deaths are drawn.

Nothing then depends on the person but their state and when they entered it. So the model's values
are tabulated, and a compiled loop takes each life from one move to the next.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from sojourn.components import Array, Indices, InputError
from sojourn.stepping import Block, Chain, Counting
from sojourn.stepping.conversion import edges
from sojourn_plugins.engines.microsim.moves import TOO_MANY, edge_values
from sojourn_plugins.engines.microsim.people import Roster

KINDS = {"chances": 0, "exact": 1, "linear": 2}
_CELLS = 1 << 20
"""The most values of one array over steps, time in state, strata and draws."""


def _cells(roster: Roster) -> int:
    steps, scenario = len(roster.lengths), roster.scenario
    slots = steps + 1 if "state_time" in scenario.reads else 1
    return steps * slots * max(len(scenario.strata), len(scenario.states.live))


def suits(roster: Roster) -> bool:
    """It depends on the model alone, as the two ways use their random numbers differently."""
    settings = roster.settings
    plain = not (roster.own_ages or roster.paired or settings.means)
    return plain and settings.deaths == "drawn" and _cells(roster) <= _CELLS


def draws_at_once(roster: Roster) -> int:
    return min(2 * _CELLS // _cells(roster), 1024)


class WideChain(Chain):
    """Evaluates all steps at all times in state together, which is many times faster."""

    def blocks(self) -> Iterator[Block]:
        if not self.timed:
            return super().blocks()
        try:
            return iter(list(self._wide()))
        except InputError:
            # The fault may lie at a time in state that nobody can have reached by that step.
            return super().blocks()

    def _wide(self) -> Iterator[Block]:
        scenario = self.scenario
        stages = scenario.stage_index(self.ages[:-1]).tolist()
        for (stage, length), members in itertools.groupby(
            range(len(stages)), lambda step: (stages[step], self.lengths[step])
        ):
            steps = list(members)
            waited = np.maximum(np.arange(steps[-1] + 2) - 1, 0) * scenario.timing.step
            context = scenario.context(
                self.ages[steps].reshape(-1, 1, 1, 1),
                self.times[steps].reshape(-1, 1, 1, 1),
                waited.reshape(1, -1, 1, 1),
                step_length=float(length),
            )
            own = scenario.stages[stage]
            conversion = own.conversion or self.conversion
            block = Block(range(steps[0], steps[-1] + 1), own, context, conversion)
            for operator in block.operators:
                edge_values(operator, context)
            _ = block.shifts, block.amounts
            yield block


class Plan(NamedTuple):
    """The model as the compiled loop takes it. `kernel` describes the table that it fills."""

    values: Array
    """Every array of the model, flat, one after another."""
    entries: Indices
    """For each: its state, column, first step, end step, offset, four strides, weight (−1 for
    a move), and whether it is read one slot on, as `Block.at_end` does."""
    weights: Array  # [stratum, draw, weight, step], as in `Counting`
    kinds: Indices  # [step, operator]
    shifts: int
    """How many of the operators, the first, are shifts."""
    destinations: Indices  # [state, exit]
    timed: Indices  # [moves or amounts, state]: 1 if they depend on the time in the state
    outcomes: Indices  # [channel]: its outcome's place, or −1
    paid_moves: bool


def plan(roster: Roster) -> Plan:
    scenario = roster.scenario
    blocks = list(WideChain(scenario, roster.start_age, roster.settings.conversion).blocks())
    index = {state: i for i, state in enumerate(scenario.states.live)}
    shifts, steps = max(len(block.shifts) for block in blocks), len(roster.lengths)
    kinds = np.zeros((steps, shifts + max(len(block.operators) for block in blocks)), np.intp)
    moves = []
    for block in blocks:
        for place, operator in (*enumerate(block.shifts), *enumerate(block.operators, shifts)):
            kind, values = edge_values(operator, block.context)
            kinds[block.steps.start : block.steps.stop, place] = KINDS[kind]
            moves += [(block, place, edge, value) for edge, value in values.items()]
    # Death is the first exit, so that strategies with one mortality have the same deaths.
    exits = [
        sorted({to for _, _, (origin, to), _ in moves if origin == state}, reverse=True)
        for state in index.values()
    ]
    width, channels = max(*map(len, exits), 1), list(roster.channels)
    entries = _Entries(len(index))
    for block, place, (origin, to), value in moves:
        entries.add(block, origin, place * width + exits[origin].index(to), value)
    count, paid_moves = len(channels), False

    def pay(block: Block, channel: int, moment: int, values: Mapping[str, Array]) -> None:
        for state, value in values.items():
            place = moment * count + channel
            entries.add(block, index[state], place, value, place, moment == 2)

    for block in blocks:
        yearly = dict.fromkeys(range(2), dict.fromkeys(index, np.ones((1, 1, 1, 1))))
        for section, amounts in block.amounts:
            channel = channels.index(section.key)
            yearly[channel] = dict(amounts.per_year)
            pay(block, channel, 0, amounts.once)
            for (origin, to), value in edges(block.context, amounts.per_move).items():
                if to in exits[origin]:
                    column = (3 + exits[origin].index(to)) * count + channel
                    entries.add(block, origin, column, value, 3 * count + channel)
                    paid_moves = True
        for (channel, each), moment in itertools.product(yearly.items(), (1, 2)):
            pay(block, channel, moment, each)
    outcomes = list(scenario.outcomes)
    return Plan(
        np.concatenate(entries.values),
        np.array(entries.rows, np.intp),
        _weights(roster),
        kinds,
        shifts,
        np.array([(each + (each[-1:] or [0]) * width)[:width] for each in exits], np.intp),
        entries.timed,
        np.array([outcomes.index(o) if o else -1 for o in roster.channels.values()], np.intp),
        paid_moves,
    )


class _Entries:
    def __init__(self, states: int) -> None:
        self.values: list[Array] = []
        self.rows: list[tuple[int, ...]] = []
        self.timed = np.zeros((2, states), np.intp)
        self._size = 0

    def add(
        self, block: Block, state: int, column: int, value: Array, weight: int = -1, late: int = 0
    ) -> None:
        # The loop takes one stratum and draw at a time, so those axes go first.
        steps, slots, strata, draws = value.shape
        strides = (slots, 1, draws * steps * slots, steps * slots)
        used = (stride * (size > 1) for stride, size in zip(strides, value.shape, strict=True))
        span = block.steps.start, block.steps.stop
        self.rows.append((state, column, *span, self._size, *used, weight, late))
        self.values.append(value.transpose(2, 3, 0, 1).ravel())
        self.timed[int(weight >= 0), state] |= slots > 1
        self._size += steps * slots * strata * draws


def _weights(roster: Roster) -> Array:
    countings = {
        outcome: Counting.of(roster.scenario, roster.start_age, roster.settings.correction, outcome)
        for outcome in set(roster.channels.values())
    }
    moments = [
        (each.once, each.start, each.end, each.move)
        for each in (countings[outcome] for outcome in roster.channels.values())
    ]
    weights = np.array(np.broadcast_arrays(*itertools.chain(*zip(*moments, strict=True))))
    return weights[:, :, 0].transpose(2, 3, 0, 1).copy()


def sums(roster: Roster, block: int, size: int, histories: int) -> dict[str, Array]:
    """What `Summary.sums` gives, for a block of `size` people, with a first axis for the start."""
    from sojourn_plugins.engines.microsim import kernel

    scenario, model = roster.scenario, plan(roster)
    shares = scenario.starts(roster.start_age).shares
    states, starts = shares.shape[:2]
    cells = len(scenario.strata), scenario.draw_count
    bounds = np.broadcast_to(shares.cumsum(axis=0), (states, starts, *cells))
    keys, offsets = roster.keys(block, size)
    errors = not scenario.inputs.draws
    by_age = scenario.wants("occupancy", *(f"{name}_by_age" for name in scenario.outcomes))
    channels, outcomes = len(model.outcomes), len(scenario.outcomes)
    ages = len(roster.ages) if errors or by_age else 0
    found = kernel.Found(
        np.zeros((*cells, starts, 2, channels + outcomes, states + 1)),
        np.zeros((*cells, starts, 2, outcomes, max(ages - 1, 0))),
        np.zeros((*cells, starts, ages, states + 1)),
        np.full((*cells, starts, ages, histories), float(states)),
    )
    bounds, offsets = bounds.transpose(2, 3, 1, 0).copy(), np.resize(offsets, cells[1])
    if not kernel.simulate(model, bounds, keys.T.copy(), offsets, found):
        raise InputError(TOO_MANY)
    totals, along, present, history = (np.moveaxis(each, (0, 1), (-2, -1)) for each in found)
    named = {"years": totals[:, :, 0, :states]}
    for place, outcome in enumerate(scenario.outcomes):
        named[outcome] = totals[:, :, channels + place, states:]
        named[f"{outcome}_by_state"] = totals[:, :, channels + place, :states]
        named[f"{outcome}_by_component"] = totals[
            :, :, np.flatnonzero(model.outcomes == place), states
        ]
        named[f"{outcome}_by_age"] = along[:, :, place]
    count = roster.count
    present[:, :, states] = size - present[:, :, :states].sum(axis=2)
    result = {"occupancy/a": present / count, "occupancy/aa": present / count**2}
    for measure, each in named.items():
        result[f"{measure}/a"] = each[:, 0, :, None] / count
        if errors:
            result[f"{measure}/aa"] = each[:, 1, :, None] / count**2
    if histories:
        result |= {"history/state": history, "history/weight": np.ones(history.shape)}
    return result
