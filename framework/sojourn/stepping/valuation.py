"""Says what is paid in a step, by whom, and what it is worth at the start of the run.

Every correction and all discounting happen here. An engine only says who is where.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from sojourn.components import (
    LIFE_YEARS,
    Amounts,
    Array,
    Correction,
    Indices,
    InputError,
    Move,
    Outcome,
    States,
    as_array,
)
from sojourn.stepping.block import Block, Stepped
from sojourn.stepping.measures import YEARS, Account, counted_accounts
from sojourn.stepping.operators import Edge, edges
from sojourn.stepping.timeline import Timeline

Moment = Literal["arrival", "shift", "start", "during", "move", "end"]
"""Who pays: those there before any shift, those whom it moves, those there after it, those at
risk during the step, those who move in it, or those there at its end."""
MOMENTS: tuple[Moment, ...] = ("arrival", "shift", "start", "during", "move", "end")
_COUNTED: dict[Correction, set[Moment]] = {"start": {"start"}, "end": {"end"}, "exact": {"during"}}

_THIRDS = (1 / 3, 2 / 3)
_EIGHTHS = (3 / 8, 4 / 8, 5 / 8)
_ONE = np.ones((1, 1, 1, 1))
_UNDISCOUNTED = Outcome()


TIME_ACCOUNTS = (YEARS, Account(LIFE_YEARS))


@dataclass(frozen=True)
class Charge:
    """Each person on an edge at the moment adds amount × weight. A state's edge leads to itself."""

    account: Account
    moment: Moment
    due: Mapping[Move, Array]
    states: States
    weight: Array
    """The discount factor; for a yearly amount, times the years that are counted."""
    force: Array | None = None
    """Under `exact`, the weight is that of the step's start, and falls at this rate within it."""

    @cached_property
    def amounts(self) -> Mapping[Edge, Array]:
        return edges(self.states, self.due)


def payers(
    block: Block, stepped: Stepped, charge: Charge, known: dict[int, Any]
) -> Callable[[Edge], Array | None]:
    """Who of a cohort pays on each edge, by cell, or None. `known` keeps what is slow to find."""
    flows, at_risk = stepped.flows, stepped.before
    if charge.force is not None:
        if stepped.timed is None:
            raise InputError("the engine tells no time at risk; choose a correction but `exact`")
        if id(charge.force) not in known:
            known[id(charge.force)] = charge.force, stepped.timed(charge.force)
        at_risk, flows = known[id(charge.force)][1]
    if charge.moment in ("shift", "move"):
        return (stepped.shifted if charge.moment == "shift" else flows).get
    mass = {"arrival": stepped.arrived, "end": stepped.after}.get(charge.moment, at_risk)
    return lambda edge: block.cells.of_state(mass, edge[0])


def start_shares(correction: Correction, lengths: Array) -> Array:
    """The share of each step that is counted at its start. The rest is counted at its end.

    Simpson's weights are split between the steps, so that a value may change from step to step.
    An odd number of steps ends with the three-eighths rule. Each run of equal steps is taken by
    itself, and a lone step is a trapezoid.
    """
    shares = np.full(len(lengths), {"start": 1.0, "end": 0.0}.get(correction, 0.5))
    first = 0
    for _, equal in itertools.groupby(lengths.tolist()) if correction == "simpson" else ():
        count = len(list(equal))
        pairs = count if count % 2 == 0 else max(count - 3, 0)
        shares[first : first + pairs] = np.tile(_THIRDS, pairs // 2)
        if count - pairs == 3:
            shares[first + pairs : first + count] = _EIGHTHS
        first += count
    return shares


class Valuation:
    """`followed` is each person's number of steps, where not all stay for the whole run."""

    def __init__(self, timeline: Timeline, followed: Indices | None = None) -> None:
        self._scenario = scenario = timeline.scenario
        self._correction, self._lengths = timeline.declaration.correction, timeline.lengths
        self._bounds, self._is_cut = timeline.bounds, timeline.is_cut
        self._context = scenario.context(timeline.start_age)
        self._times = timeline.times.reshape(-1, 1, 1, 1)
        followed = np.full((1, 1, 1), len(self._lengths)) if followed is None else followed
        self._horizons, own = np.unique(followed, return_inverse=True)
        self._horizon = own.reshape(followed.shape)
        self._factors: dict[tuple[str | None, str], Array] = {}
        self._early: dict[Correction, Array] = {}
        self._steps: int | slice | None = None
        self._weights: dict[tuple[str | None, Moment, Correction, bool], Array] = {}
        self._forces: dict[str | None, Array] = {}
        """Both are for the steps last asked for."""
        outcomes = [(None, _UNDISCOUNTED), *scenario.outcomes.items()]
        discounts = {name: about.discount for name, about in outcomes}
        corrections = {self._correction, *(section.correction for section in scenario.sections)}
        self.counts_ends = bool(corrections - {None, "start", "exact"})
        """Whether anything is paid by those who are there at a step's end."""
        self._alike = {
            name: next(first for first, other in discounts.items() if other == own)
            for name, own in discounts.items()
        }

    def charges(
        self, block: Block, moments: Sequence[Moment] = MOMENTS, step: int | None = None
    ) -> Iterator[Charge]:
        """All that is paid in a block's steps, with the years lived and the deaths by cause.

        Weights are [step, person, stratum, draw], without the first axis for a single `step`.
        Outcomes with one discount get the very same array.
        """
        states, steps = self._scenario.states, block.span if step is None else step
        if steps != self._steps:
            self._steps, self._weights, self._forces = steps, {}, {}
        weights, forces = self._weights, self._forces
        for account, correction, moment, due, whole in self._due(block, moments):
            yearly = moment in ("start", "during", "end")
            if not due or (yearly and moment not in _COUNTED.get(correction, ("start", "end"))):
                continue
            outcome = self._alike[account.outcome]
            timed = correction == "exact" and moment in ("during", "move")
            if (key := (outcome, moment, correction, whole)) not in weights:
                weights[key] = self._weight(steps, *key)
            if timed and outcome not in forces:
                forces[outcome] = self._force(outcome)[steps]
            yield Charge(
                account, moment, due, states, weights[key], forces[outcome] if timed else None
            )

    def _due(
        self, block: Block, moments: Sequence[Moment]
    ) -> Iterator[tuple[Account, Correction, Moment, Mapping[Move, Array], bool]]:
        """The last says whether the amounts are for whole steps of the model."""
        live = block.context.covered
        counts = dict.fromkeys(TIME_ACCOUNTS, Amounts(per_year=dict.fromkeys(live, _ONE)))
        if "move" in moments or "shift" in moments:
            for account, destination in counted_accounts(self._scenario.states).items():
                counts[account] = Amounts(per_move={(s, destination): _ONE for s in live})
        for (account, own), moment in itertools.product(counts.items(), moments):
            yield account, self._correction, moment, _at(moment, own), False
        for (index, (section, own)), moment in itertools.product(enumerate(block.amounts), moments):
            correction = section.correction or self._correction
            due = _at(moment, own)
            if moment == "shift":
                shifts = (
                    block.context.held
                    or block.dynamics.shifts
                    or block.dynamics.trait_shift is not None
                )
                due = _at(moment, block.amounts_at_start[index][1]) if shifts else {}
            elif moment in _COUNTED.get(correction, {"end"}) - {"start"}:
                # Through the step, a clock runs from its value at the start to that at the end.
                last = _at(moment, block.amounts_at_end[index][1])
                due = last if moment == "end" else _halfway(due, last)
            whole = own.by_step and self._is_cut and correction in ("start", "end")
            yield Account.of(section), correction, moment, due, whole

    def _factor(self, outcome: str | None, when: str) -> Array:
        if (outcome, when) not in self._factors:
            begin, end = self._times[:-1], self._times[1:]
            time = {"start": begin, "end": end}.get(when, (begin + end) / 2)
            about = outcome and self._scenario.outcomes[outcome]
            found = about.factor(time, self._context.value) if about else np.ones(time.shape)
            self._factors[outcome, when] = found
        return self._factors[outcome, when]

    def _force(self, outcome: str | None) -> Array:
        fall = self._factor(outcome, "start") / self._factor(outcome, "end")
        return np.asarray(np.log(fall) / self._lengths.reshape(-1, 1, 1, 1))

    def _weight(
        self,
        steps: int | slice,
        outcome: str | None,
        moment: Moment,
        correction: Correction,
        whole: bool,
    ) -> Array:
        when = correction if moment == "move" and correction != "exact" else "start"
        factor = self._factor(outcome, "end" if moment == "end" else when)[steps]
        if moment not in ("start", "end"):
            return factor
        if whole:
            lengths = np.zeros(self._times[1:].shape)
            pieces = self._bounds[:-1] if moment == "start" else self._bounds[1:] - 1
            lengths[pieces] = np.diff(self._times[self._bounds], axis=0)
            return np.asarray(lengths[steps] * factor)
        if correction not in self._early:
            early = self._early[correction] = np.zeros((len(self._lengths), len(self._horizons)))
            for place, count in enumerate(self._horizons):
                early[:count, place] = start_shares(correction, self._lengths[:count])
        shares = self._early[correction][steps]
        years = (shares if moment == "start" else 1 - shares) * self._lengths[steps, None]
        return np.asarray(years[..., self._horizon] * factor)


def _halfway(first: Mapping[Move, Array], last: Mapping[Move, Array]) -> dict[Move, Array]:
    return {m: as_array(first.get(m, 0) + last.get(m, 0)) / 2 for m in {**first, **last}}


def _at(moment: Moment, amounts: Amounts) -> Mapping[Move, Array]:
    if moment in ("shift", "move"):
        return amounts.per_move
    by_state = amounts.once if moment == "arrival" else amounts.per_year
    return {(state, state): each for state, each in by_state.items()}
