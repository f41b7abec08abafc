"""The fast way for people of one age in discrete states, whose deaths are drawn.

Nothing then depends on the person but their state and when they entered it. So the model's values
are tabulated, and a compiled loop takes each life from one move to the next.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from sojourn.components import Array, InputError
from sojourn.stepping import Block, Chain, Reading
from sojourn_plugins.engines.microsim.moves import TOO_MANY, edge_values
from sojourn_plugins.engines.microsim.people import Roster

if TYPE_CHECKING:
    from sojourn_plugins.engines.microsim.kernel import Schedule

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
    scenario, timeline = roster.scenario, roster.timeline
    plain &= not (timeline.is_exact or timeline.is_cut or scenario.states.causes)
    plain &= set(scenario.clocks) <= {"state_time"}
    return plain and settings.deaths == "drawn" and _cells(roster) <= _CELLS


def draws_at_once(roster: Roster) -> int:
    return min(2 * _CELLS // _cells(roster), 1024)


def table_bytes(roster: Roster, draws: int) -> int:
    return 40 * _cells(roster) * draws


def _blocks(chain: Chain) -> list[Block]:
    """With a slot for each number of steps waited, from −1: for the late, then the punctual."""
    steps = np.arange(-1, len(chain.lengths))
    waited = np.concatenate([steps, np.maximum(steps, 0)]).reshape(1, -1, 1, 1)
    late = np.arange(waited.size).reshape(waited.shape) < waited.size // 2
    reading = Reading(waited, late, np.ones(late.shape, bool))
    return list(chain.blocks(dict.fromkeys(chain.scenario.clocks, reading)))


def _schedule(roster: Roster) -> Schedule:
    from sojourn_plugins.engines.microsim import kernel

    chain = Chain(roster.scenario, roster.start_age, roster.settings.declaration())
    evaluated, states = _blocks(chain), range(len(roster.scenario.states.live))
    shifts = max(len(block.shifts) for block in evaluated)
    operators = shifts + max(len(block.operators) for block in evaluated)
    kinds, moves = np.zeros((len(chain.lengths), operators), np.intp), []
    for block in evaluated:
        for place, operator in (*enumerate(block.shifts), *enumerate(block.operators, shifts)):
            kind, values = edge_values(operator, block.context)
            kinds[block.span, place] = kernel.KINDS[kind]
            moves += [(block, place, edge, value) for edge, value in values.items()]
    # Death is the first exit, so that strategies with one mortality have the same deaths.
    exits = [
        sorted({to for _, _, (origin, to), _ in moves if origin == state}, reverse=True)
        for state in states
    ]
    width = max(*map(len, exits), 1)
    entries = [
        kernel.Entry(kernel.MOVES, origin, place, exits[origin].index(to), block.steps, value)
        for block, place, (origin, to), value in moves
    ]
    for block in evaluated:
        for charge in chain.valuation.charges(block):
            account = roster.accounts.index(charge.account)
            for (state, to), amount in charge.amounts.items():
                if to == state or to in exits[state]:
                    part = kernel.PARTS[charge.moment] + (
                        to != state and 2 * exits[state].index(to)
                    )
                    value = amount * charge.weight
                    entries.append(
                        kernel.Entry(kernel.AMOUNTS, state, part, account, block.steps, value)
                    )
    outcomes = {name: place for place, name in enumerate(roster.scenario.outcomes)}
    return kernel.Schedule(
        *kernel.packed(entries, len(states)),
        kinds,
        shifts,
        np.array([(each + (each[-1:] or [0]) * width)[:width] for each in exits], np.intp),
        np.array([outcomes.get(each.outcome or "", -1) for each in roster.accounts], np.intp),
        any(block.paid_edges for block in evaluated),
    )


def sums(roster: Roster, block: int, size: int, histories: int) -> dict[str, Array]:
    """What `Summary.sums` gives, for a block of `size` people, with a first axis for the start."""
    from sojourn_plugins.engines.microsim import kernel

    scenario, schedule = roster.scenario, _schedule(roster)
    shares = scenario.starts(roster.start_age).shares
    states, starts = shares.shape[:2]
    cells = len(scenario.strata), scenario.draw_count
    bounds = np.broadcast_to(shares.cumsum(axis=0), (states, starts, *cells))
    keys, offsets = roster.keys(block, size)
    errors = not scenario.inputs.draws
    by_age = scenario.wants("occupancy", *(f"{name}_by_age" for name in scenario.outcomes))
    accounts, outcomes = len(roster.accounts), len(scenario.outcomes)
    ages = len(roster.ages) if errors or by_age else 0
    found = kernel.Found(
        np.zeros((*cells, starts, 2, accounts + outcomes, states + 1)),
        np.zeros((*cells, starts, 2, outcomes, max(ages - 1, 0))),
        np.zeros((*cells, starts, ages, states + 1)),
        np.full((*cells, starts, ages, histories), float(states)),
    )
    bounds, offsets = bounds.transpose(2, 3, 1, 0).copy(), np.resize(offsets, cells[1])
    if not kernel.simulate(schedule, bounds, keys.T.copy(), offsets, found):
        raise InputError(TOO_MANY)
    totals, along, present, history = (np.moveaxis(each, (0, 1), (-2, -1)) for each in found)
    named = {"years": totals[:, :, 0, :states]}
    for place, outcome in enumerate(scenario.outcomes):
        own = np.flatnonzero(schedule.outcomes == place)
        named[outcome] = totals[:, :, accounts + place, states:]
        named[f"{outcome}_by_state"] = totals[:, :, accounts + place, :states]
        named[f"{outcome}_by_component"] = totals[:, :, own, states]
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
