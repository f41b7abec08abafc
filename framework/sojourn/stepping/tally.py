"""Walks a cohort through a chain, and adds up its years and outcomes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sojourn.components import DEAD, Array, Result, Scenario
from sojourn.stepping.chain import Block, Chain, Stepped
from sojourn.stepping.conversion import edges
from sojourn.stepping.counting import Correction, Counting

LIFE_YEARS = "life_years"


@dataclass
class Tally:
    """Sums for each start, as [start, stratum, draw] after any leading axes."""

    years: Array  # [state, ...]
    amounts: dict[tuple[str, str], Array] = field(default_factory=dict)
    """By outcome and cost section: [state, step, ...]. Without splits, one step holds the sum."""
    occupancy: list[Array] = field(default_factory=list)  # each [age, state, ...]
    root_errors: dict[float, Array] = field(default_factory=dict)  # by age, [stratum, draw]


def walk(chain: Chain, shares: Array, correction: Correction) -> Tally:
    """`shares` is [state, start, stratum, draw]."""
    scenario = chain.scenario
    mass = chain.mass(shares)
    shape = (len(mass), mass.shape[1], *mass.shape[3:])
    tally = Tally(np.zeros(shape))
    countings = {
        name: Counting.of(scenario, chain.start_age, correction, name)
        for name in (None, *scenario.outcomes)
    }
    # Outcomes with one discount share the time that is counted.
    alike = {
        name: next(n for n, other in countings.items() if _same(other, counting))
        for name, counting in countings.items()
    }
    by_age = {n for n in scenario.outcomes if scenario.wants(f"{n}_by_age")}

    def add(outcome: str, section: str, state: int, block: Block, amount: Array) -> None:
        steps = len(chain.lengths) if outcome in by_age else 1
        if (outcome, section) not in tally.amounts:
            tally.amounts[outcome, section] = np.zeros((shape[0], steps, *shape[1:]))
        where = slice(block.steps.start, block.steps.stop) if outcome in by_age else slice(None)
        tally.amounts[outcome, section][state, where] += amount

    index = {state: i for i, state in enumerate(scenario.states.live)}
    for block in chain.blocks():
        span = _Span(block, mass, {name: countings[alike[name]] for name in countings})
        mass = span.after[-1]
        if scenario.wants("occupancy"):
            tally.occupancy.append(span.before.sum(axis=3))
        for state in index.values():
            tally.years[state] += span.time(None, state, _ONE, False)[0]
            add(
                LIFE_YEARS,
                "",
                state,
                block,
                span.time(LIFE_YEARS, state, _ONE, LIFE_YEARS in by_age),
            )
        for section, amounts in block.amounts:
            outcome, name = section.component.outcome, section.key.partition(".")[2]
            split, counting = outcome in by_age, countings[outcome]
            for key, value in amounts.per_year.items():
                add(outcome, name, index[key], block, span.time(outcome, index[key], value, split))
            for key, value in amounts.once.items():
                paid = span.weighed(counting.once, value, span.arrived[:, index[key]], split)
                add(outcome, name, index[key], block, paid)
            for edge, value in edges(block.context, amounts.per_move).items():
                if edge in span.flows:
                    add(
                        outcome,
                        name,
                        edge[0],
                        block,
                        span.weighed(counting.move, value, span.flows[edge], split),
                    )
        _note_root_errors(tally, chain, block)
    tally.occupancy.append(mass.sum(axis=2)[None])
    return tally


_ONE = np.ones((1, 1, 1, 1))


def _same(a: Counting, b: Counting) -> bool:
    return np.array_equal(a.start, b.start) and np.array_equal(a.end, b.end)


def _note_root_errors(tally: Tally, chain: Chain, block: Block) -> None:
    for operator in block.operators if chain.scenario.wants("root_error") else ():
        error = getattr(operator, "error", None)
        if error is not None and error.any():
            for offset, step in enumerate(block.steps):
                own = error[offset if len(error) > 1 else 0].max(axis=0)
                age = float(chain.ages[step])
                tally.root_errors[age] = np.maximum(tally.root_errors.get(age, 0), own)


class _Span:
    """A block's steps, with masses as [step, state, start, slot, stratum, draw]."""

    def __init__(self, block: Block, mass: Array, countings: Mapping[str | None, Counting]) -> None:
        self._block, self._countings = block, countings
        self._steps = slice(block.steps.start, block.steps.stop)
        self._counted: dict[tuple[int, int], Array] = {}
        flows: dict[tuple[int, int], list[Array]] = {}
        simple = not block.shifts and block.context.state_time.size == 1
        trace = np.empty((len(block.steps) + 1, *mass.shape) if simple else 0)
        if simple:
            trace[0] = mass
        steps: list[Stepped] = []
        for offset, step in enumerate(block.steps, 1):
            stepped = block.advance(mass, step, block.paid_edges)
            mass = stepped.after
            for edge, flow in stepped.flows.items():
                flows.setdefault(edge, []).append(flow)
            if simple:
                trace[offset] = mass
            else:
                steps.append(stepped)
        self.flows = {edge: np.array(each) for edge, each in flows.items()}
        self.arrived = trace[:-1] if simple else np.array([each.arrived for each in steps])
        self.before = trace[:-1] if simple else np.array([each.before for each in steps])
        self.after = trace[1:] if simple else np.array([each.after for each in steps])

    def weighed(self, weights: Array, value: Array, mass: Array, by_step: bool) -> Array:
        """Σ weight × value × mass over the slots, and over the steps unless `by_step`."""
        factor = weights[self._steps] * value
        if by_step:
            return np.asarray(np.einsum("tcgd,tscgd->tsgd", factor, mass))
        return np.asarray(np.einsum("tcgd,tscgd->sgd", factor, mass)[None])

    def time(self, outcome: str | None, state: int, value: Array, by_step: bool) -> Array:
        """A yearly value, summed over the time that is counted in a state."""
        counting = self._countings[outcome]
        if value.shape[:2] == (1, 1) and value is not _ONE and not by_step:
            return np.asarray(value[0] * self.time(outcome, state, _ONE, False))
        key = id(counting), state
        reusable = value is _ONE and not by_step
        if reusable and key in self._counted:
            return self._counted[key]
        total = self.weighed(counting.start, value, self.before[:, state], by_step)
        total += self.weighed(
            counting.end, self._block.at_end(value), self.after[:, state], by_step
        )
        if reusable:
            self._counted[key] = total
        return total


def results(
    scenario: Scenario, chain: Chain, tally: Tally, starts: Sequence[str | None]
) -> Iterator[Result]:
    """Totals, their splits and the occupancy, for the tally's first `len(starts)` starts."""
    live, count = scenario.states.live, len(starts)
    first: dict[str, Sequence[Any]] = {"age": [chain.start_age], "start_state": starts}
    several = len(scenario.timing.start_age) > 1
    later: dict[str, Sequence[Any]] = {"start_age": [chain.start_age]} if several else {}

    def along_ages(measure: str, axes: dict[str, Any], values: Array, unit: str) -> Result:
        return Result(measure, later | axes, values[None] if several else values, unit)

    def by_start(values: Array) -> Array:
        """From [x, start, ...] to [age, start, x, ...]."""
        return values[:, :count].swapaxes(0, 1)[None]

    for outcome, about in scenario.outcomes.items():
        parts = {name: each for (own, name), each in tally.amounts.items() if own == outcome}
        steps = len(chain.lengths) if scenario.wants(f"{outcome}_by_age") else 1
        empty = np.zeros((len(live), steps, *tally.years.shape[1:]))
        whole, unit = sum(parts.values(), empty), about.label
        yield Result(outcome, first, whole.sum(axis=(0, 1))[None, :count], unit, total=True)
        if scenario.wants(measure := f"{outcome}_by_state"):
            yield Result(measure, first | {"state": live}, by_start(whole.sum(axis=1)), unit)
        if scenario.wants(measure := f"{outcome}_by_component") and parts and outcome != LIFE_YEARS:
            sums = np.array([each.sum(axis=(0, 1)) for each in parts.values()])
            yield Result(measure, first | {"component": list(parts)}, by_start(sums), unit)
        if scenario.wants(measure := f"{outcome}_by_age"):
            axes = {"start_state": starts, "age": chain.ages[:-1]}
            yield along_ages(measure, axes, by_start(whole.sum(axis=0))[0], unit)
    if scenario.wants("occupancy"):
        alive = np.concatenate(tally.occupancy)[:, :, :count]
        trace = np.concatenate([alive, np.maximum(1 - alive.sum(axis=1, keepdims=True), 0)], axis=1)
        axes = {"start_state": starts, "age": chain.ages, "state": (*live, DEAD)}
        yield along_ages("occupancy", axes, np.moveaxis(trace, 2, 0), "share")
    if tally.root_errors:
        errors = np.array(np.broadcast_arrays(*tally.root_errors.values()))
        axes = later | {"age": list(tally.root_errors)}
        yield Result(
            "root_error", axes, errors[None] if several else errors, "probability", pooled=False
        )


def years_result(chain: Chain, tally: Tally, starts: Sequence[str | None]) -> Result:
    axes = {"age": [chain.start_age], "start_state": starts, "state": chain.scenario.states.live}
    return Result("years", axes, tally.years.swapaxes(0, 1)[None], "years", total=True)
