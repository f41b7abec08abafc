"""Evaluates every step before a run, and notes what was asked for but will not happen."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from sojourn.components import Array, Mask, Move, Scenario, States
from sojourn.stepping.block import Block
from sojourn.stepping.cells import Reading
from sojourn.stepping.chain import Chain
from sojourn.stepping.conversion import repeats
from sojourn.stepping.operators import Edge, Transfer, edges, exits


def check_chain(chain: Chain, for_individuals: bool = False) -> None:
    """Whatever is invalid in any step is refused. Individuals' clocks are tried only briefly."""
    scenario, conversion = chain.scenario, chain.declaration.conversion
    used, reach = set(), _Reach(chain)
    for block in _brief(chain) if for_individuals else chain.blocks():
        _check_counting(chain, block)
        used.add(block.conversion)
        reach.add(block)
    if "conversion" in scenario.engine.component.model_fields_set and conversion not in used:
        scenario.note(
            f"engine.conversion = {conversion} changes nothing: at every age a transitions "
            "section has a `conversion` of its own"
        )
    _note_unpaid(chain, reach)


def _brief(chain: Chain) -> Iterator[Block]:
    always = np.ones((1, 1, 1, 1), bool)
    reading = Reading(np.arange(-1, 1).reshape(1, 2, 1, 1), always, always)
    return chain.blocks(dict.fromkeys(chain.scenario.clocks, reading))


def _check_counting(chain: Chain, block: Block) -> None:
    """Where the corrections cannot count what is asked for."""
    note = chain.scenario.note
    length = block.context.step_length
    powers = [length / layer.per for layer in block.dynamics.probabilities]
    for section, amounts in block.amounts_at_start:
        correction = section.correction or chain.declaration.correction
        clocked = any(each.shape[1] > 1 for each in amounts.per_year.values())
        if clocked and correction == "simpson":
            note(
                f"{section.key} depends on {' or '.join(chain.scenario.clocks)}, and Simpson's "
                "weights alternate, so an amount that jumps may be off by a third; `trapezoid` is "
                "safer"
            )
        if clocked and chain.averaged and correction in ("start", "end"):
            note(
                f"{section.key} depends on a clock, and the correction `{correction}` counts half "
                f"a step too {'few' if correction == 'start' else 'many'} at its beginning for "
                "those who enter during a step; `trapezoid` and `exact` do not"
            )
        if clocked and correction == "exact" and _crowded_early(block):
            note(
                f"{section.key} depends on a clock, and people move so fast that they enter well "
                "before a step's middle; under `exact`, an amount that jumps is then overpaid by "
                "more than 1% of a step's worth. `trapezoid` or a shorter step avoids that"
            )
        if (
            amounts.per_move
            and powers
            and (block.context.cycle_and_step()[1] > length + 1e-9).any()
        ):
            note(
                "a step is cut where something begins, ends or happens once, so the probabilities "
                f"are split, and {section.key} also pays for those who move there and back between "
                "the pieces; give rates, or keep to times at which steps begin"
            )
        elif amounts.per_move and any(power > 1 and not repeats(power) for power in powers):
            note(
                f"the step is no whole number of the probabilities' periods, so {section.key} "
                "misses those who move twice in a step; make the step equal to `per`"
            )


def _crowded_early(block: Block) -> bool:
    """Those who leave at a hazard × step of x do so about x / 12 of a step before its middle."""
    states, hazards = block.context.states, block.dynamics.hazards
    leaving = exits(edges(states, hazards), len(states.live))
    origins = {origin for origin, to in edges(states, hazards) if to < len(states.live)}
    rates = (leaving[origin][np.isfinite(leaving[origin])].max(initial=0) for origin in origins)
    return max(rates, default=0) * block.context.step_length / 12 > 0.01


class _Reach:
    """Follows where anyone can be, step by step, and so which amounts anyone can be paid."""

    def __init__(self, chain: Chain) -> None:
        self._states = chain.scenario.states
        self._names = list(self._states.destinations)
        shares = chain.scenario.starts(chain.start_age).shares
        self._reached = set(np.flatnonzero(shares.any(axis=(1, 2, 3))).tolist())
        self.asked: dict[str, set[Move]] = {}
        """By section, where it has an amount. A state's move leads to itself."""
        self.paid: dict[str, set[Move]] = {}

    def add(self, block: Block) -> None:
        count, never = len(block.steps), len(block.steps)
        shifts = [_active(each.chances, count) for each in block.shifts]
        moves = _active(edges(self._states, block.dynamics.hazards), count)
        for each in block.operators:
            for edge, steps in (
                _active(each.chances, count).items() if isinstance(each, Transfer) else ()
            ):
                moves[edge] = moves.get(edge, steps) | steps
        active = [(edge, steps) for each in (*shifts, moves) for edge, steps in each.items()]
        # The first step in which someone is in each state, and the first that they begin there.
        first, begun = dict.fromkeys(self._reached, 0), dict.fromkeys(self._reached, 0)
        possible: dict[Edge, Mask] = {}
        for _ in self._names:
            known = dict(first)
            for (origin, to), steps in active:
                steps = steps & (np.arange(count) >= first.get(origin, never))
                possible[origin, to] = possible.get((origin, to), steps) | steps
                if steps.any() and steps.argmax() < first.get(to, never):
                    first[to], begun[to] = int(steps.argmax()), int(steps.argmax()) + 1
            if first == known:
                break
        self._reached = set(first)
        for section, amounts in block.amounts:
            by_move = (amounts.per_move, possible)
            by_state = [
                (
                    {(s, s): each for s, each in values.items()},
                    {(s, s): np.arange(count) >= step for s, step in since.items()},
                )
                for values, since in ((amounts.per_year, first), (amounts.once, begun))
            ]
            for values, someone in (by_move, *by_state):
                for edge, steps in _active(edges(self._states, values), count).items():
                    move = self._names[edge[0]], self._names[min(edge[1], len(self._states.live))]
                    self.asked.setdefault(section.key, set()).add(move)
                    if (steps & someone.get(edge, False)).any():
                        self.paid.setdefault(section.key, set()).add(move)
            if section.key in self.paid and _for_everyone(self._states, amounts.once):
                self.paid[section.key] |= {(state, state) for state in amounts.once}

    def places(self, moves: Iterable[Move]) -> set[str]:
        return {place for move in moves for place in _places(self._states, move)}


def _for_everyone(states: States, amounts: Mapping[str, Array]) -> bool:
    pairs = itertools.pairwise(amounts.values())
    return len(amounts) == len(states.live) and all(np.array_equal(*pair) for pair in pairs)


def _active(values: Mapping[Edge, Array], count: int) -> dict[Edge, Mask]:
    """In which steps each may be other than 0, as one that reads a clock may in any."""
    steps = {
        edge: np.broadcast_to(each.any(axis=(1, 2, 3)) | (each.shape[1] > 1), count)
        for edge, each in values.items()
    }
    return {edge: each for edge, each in steps.items() if each.any()}


def _places(states: States, move: Move) -> Iterator[str]:
    """A move or a state in the user's words, which for a product are its levels."""
    origin, to = (states.levels.get(name, (name,)) for name in move)
    if move[0] == move[1]:
        yield from (f"in {level}" for level in origin)
    else:
        pairs = zip(origin, itertools.cycle(to))
        yield from (f"for moves from {a} to {b}" for a, b in pairs if a != b)


def _note_unpaid(chain: Chain, reach: _Reach) -> None:
    """A strategy may well lack a move that another has, so the others are asked as well."""
    unpaid = {
        key: reach.places(moves) - reach.places(reach.paid.get(key, ()))
        for key, moves in reach.asked.items()
    }
    for other in _other_chains(chain) if any(unpaid.values()) else ():
        theirs = _Reach(other)
        for block in _brief(other):
            theirs.add(block)
        for key, moves in theirs.paid.items():
            unpaid[key] = unpaid.get(key, set()) - theirs.places(moves)
    for key, places in unpaid.items():
        for place in sorted(places):
            never = (
                "which never happen" if "moves" in place[:9] else "where nobody is when it is due"
            )
            chain.scenario.note(f"{key} pays {place}, {never}")


def _other_chains(chain: Chain) -> Iterator[Chain]:
    own = chain.scenario
    for strategy in own.strategies:
        scenario: Scenario = own if strategy == own.strategy else own.variant(strategy, {})
        for age in () if scenario.states.trait else scenario.timing.start_age:
            if (strategy, age) != (own.strategy, chain.start_age):
                yield Chain(scenario, age, chain.declaration)
