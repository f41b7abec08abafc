"""The fast way for people of one age in discrete states, whose deaths are drawn.

Nothing then depends on the person but their state and when they entered it. So the model's values
are tabulated, and a compiled loop takes each life from one move to the next.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn.components import Array, Context, InputError, Scenario, Transitions
from sojourn.stepping import Block, Chain, Edge, Operator, Reading, Transfer
from sojourn_plugins.engines.microsim.crowd import TOO_MANY
from sojourn_plugins.engines.microsim.people import Roster
from sojourn_plugins.engines.microsim.sums import BATCHES, MOST_NOISE, compared

if TYPE_CHECKING:
    from sojourn_plugins.engines.microsim.kernel import Found, Schedule

_CELLS = 1 << 20
"""The most values of one array over steps, time in state, strata and draws."""


def _cells(roster: Roster) -> int:
    steps, scenario = len(roster.lengths), roster.scenario
    slots = steps + 1 if "state_time" in scenario.reads else 1
    return steps * slots * max(len(scenario.strata), len(scenario.states.live))


def suits(roster: Roster) -> bool:
    """It depends on the model alone, as the two ways use their random numbers differently."""
    settings, scenario = roster.settings, roster.scenario
    if roster.own_ages or roster.paired or settings.means or settings.time_in:
        return False
    if roster.timeline.is_exact or roster.timeline.is_cut or settings.deaths != "drawn":
        return False
    if not _is_plain(scenario) or roster.reported is not scenario.states or _cells(roster) > _CELLS:
        return False
    # Strategies share their random numbers only if all go one way.
    if "all plain" not in (cache := scenario.inputs.cache):
        others = (each for name in scenario.strategies for each in scenario.state_models(name))
        cache["all plain"] = len(scenario.strategies) == 1 or all(map(_is_plain, others))
    return bool(cache["all plain"])


def _is_plain(scenario: Scenario) -> bool:
    if scenario.needs_individuals or scenario.states.causes or scenario.states.events:
        return False
    sources = (s.component for s in scenario.sections if isinstance(s.component, Transitions))
    exact = any(section.correction == "exact" for section in scenario.sections)
    return not (
        exact or any(each.integrates for each in sources) or scenario.clocks.keys() - {"state_time"}
    )


def draws_at_once(roster: Roster) -> int:
    return min(2 * _CELLS // _cells(roster), 1024)


def table_bytes(roster: Roster, draws: int) -> int:
    scenario = roster.scenario
    states, places = len(scenario.states.live), len(scenario.sections) + 2 * len(scenario.outcomes)
    cohorts = len(scenario.strata) * (states if scenario.starts_from_each else 1)
    return 40 * _cells(roster) * draws + 8 * BATCHES * places * (states + 1) * cohorts


def _blocks(chain: Chain) -> list[Block]:
    """With a slot for each number of steps waited, from −1: for the late, then the punctual."""
    steps = np.arange(-1, len(chain.lengths))
    waited = np.concatenate([steps, np.maximum(steps, 0)]).reshape(1, -1, 1, 1)
    late = np.arange(waited.size).reshape(waited.shape) < waited.size // 2
    reading = Reading(waited, late, np.ones(late.shape, bool))
    return list(chain.blocks(dict.fromkeys(chain.scenario.clocks, reading)))


def _edge_values(operator: Operator, context: Context) -> tuple[str, Mapping[Edge, Array]]:
    """How an operator acts: by `chances`, or by hazard × step under `exact` or `linear`."""
    if isinstance(operator, Transfer):
        dead = len(operator.keep)
        return "chances", operator.chances or {
            (state, dead): 1 - keep for state, keep in enumerate(operator.keep)
        }
    for state, leaving in enumerate(operator.leaving if operator.conversion == "linear" else ()):
        risk = leaving * operator.length
        fault = f"the linear conversion gives nobody in {context.states.live[state]} a chance to "
        remedy = 'take a shorter step, or set engine.conversion = "exact"'
        context.refuse(risk > 2 + 1e-9, fault + "stay (hazard × step is {})", risk, remedy)
    kind = "chances" if operator.conversion == "euler" else operator.conversion
    return kind, {edge: hazard * operator.length for edge, hazard in operator.hazards.items()}


def _schedule(roster: Roster) -> Schedule:
    from sojourn_plugins.engines.microsim import kernel

    chain = Chain(roster.scenario, roster.start_age, roster.settings.declaration())
    evaluated, states = _blocks(chain), range(len(roster.scenario.states.live))
    shifts = max(len(block.shifts) for block in evaluated)
    operators = shifts + max(len(block.operators) for block in evaluated)
    kinds, moves = np.zeros((len(chain.lengths), operators), np.intp), []
    for block in evaluated:
        for place, operator in (*enumerate(block.shifts), *enumerate(block.operators, shifts)):
            kind, values = _edge_values(operator, block.context)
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


def sums(roster: Roster, members: range, group: int, histories: int) -> dict[str, Array]:
    """What `Summary.sums` gives, for a block of people, with a first axis for the start."""
    from sojourn_plugins.engines.microsim import kernel

    scenario, schedule = roster.scenario, _schedule(roster)
    shares = scenario.starts(roster.start_age).shares
    states, starts = shares.shape[:2]
    cells = len(scenario.strata), scenario.draw_count
    bounds = np.broadcast_to(shares.cumsum(axis=0), (states, starts, *cells))
    (keys, offsets), size = roster.keys(members, group), len(members)
    errors, along = not scenario.inputs.draws, [f"{name}_by_age" for name in scenario.outcomes]
    accounts, outcomes = len(roster.accounts), len(scenario.outcomes)
    ages = len(roster.ages) if errors or scenario.wants("occupancy", *along) else 0
    rows = dict.fromkeys(along, ages * cells[0]) | {"occupancy": ages * (states + 1) * cells[0]}
    asked = compared(scenario, roster.paired) if errors else ()
    noisy = {name for name in asked if rows.get(name, np.inf) <= MOST_NOISE}
    # Only totals are kept by lane, so noise by age needs each lane's people followed apart.
    parts, places = kernel.LANES if noisy else 1, (accounts + outcomes, states + 1)
    found = kernel.Found(
        np.zeros((*cells, starts, parts, 2, *places)),
        np.zeros((*cells, starts, *places, BATCHES if errors and not noisy else 0)),
        np.zeros((*cells, starts, parts, 2, outcomes, max(ages - 1, 0))),
        np.zeros((*cells, starts, parts, ages, states + 1)),
        np.full((*cells, starts, ages, histories), float(states)),
    )
    bounds, offsets = bounds.transpose(2, 3, 1, 0).copy(), np.resize(offsets, cells[1])
    if not kernel.simulate(schedule, bounds, keys.T.copy(), offsets, found):
        raise InputError(TOO_MANY)
    dealt = np.bincount(np.arange(size) % parts)[:, None] if noisy else size
    found.present[:, :, :, : min(parts, size), :, states] = dealt
    found.present[..., states] -= found.present[..., :states].sum(axis=-1)
    return _named(roster, schedule, found, size, noisy)


def _named(
    roster: Roster, schedule: Schedule, found: Found, size: int, noisy: set[str]
) -> dict[str, Array]:
    scenario, count = roster.scenario, roster.count
    accounts, states = len(roster.accounts), len(scenario.states.live)
    totals: dict[str, tuple[Any, Any]] = {"years": (0, slice(states))}
    for place, outcome in enumerate(scenario.outcomes):
        totals[outcome] = accounts + place, slice(states, None)
        totals[f"{outcome}_by_state"] = accounts + place, slice(states)
        totals[f"{outcome}_by_component"] = np.flatnonzero(schedule.outcomes == place), states
    # Each is [stratum, draw, start, part, power, row, state].
    named = {name: found.totals[..., *at, None] for name, at in totals.items()}
    for place, outcome in enumerate(scenario.outcomes):
        named[f"{outcome}_by_age"] = found.by_age[..., place, :, None]
    named["occupancy"] = found.present[:, :, :, :, None]  # a count is its own square
    result = {}
    for measure, each in named.items():
        total = each.sum(axis=3).transpose(3, 2, 4, 5, 0, 1)
        result[f"{measure}/a"] = total[0] / count
        if scenario.inputs.draws:
            continue
        result[f"{measure}/aa"] = total[-1] / count**2
        if measure in noisy or (noisy and measure in totals):
            noise = (each[:, 0, :, ::2, 0] - each[:, 0, :, 1::2, 0]).transpose(1, 3, 4, 0, 2)
        elif measure in totals:
            noise = found.apart[:, 0][:, :, *totals[measure], None].transpose(1, 2, 3, 0, 4)
        else:
            continue
        noise = result[f"{measure}/da"] = noise / count
        if size % 2:  # the last is set against the mean, for want of a second
            noise[..., size // 2 % BATCHES] -= total[0, ..., 0] / size / count
    if found.history.shape[-1]:
        history = np.moveaxis(found.history, (0, 1), (-2, -1))
        result |= {"history/state": history, "history/weight": np.ones(history.shape)}
    return result
