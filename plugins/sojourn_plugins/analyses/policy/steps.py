"""What happens to one stratum in one draw, step by step, with its states as a flat list."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sojourn.components import Array, Context, Expr, InputError, Scenario
from sojourn.stepping import Chain, Correction, Counting
from sojourn.stepping.conversion import edges
from sojourn.stepping.operators import at
from sojourn.stepping.tally import LIFE_YEARS
from sojourn_plugins.engines.density.normal_moves import Kernel, Matrix

Later = tuple[Array, Array]
"""Paid to survivors: a factor by the state at a step's start, times one by that at its end."""


def expected(kernel: Kernel, now: Array, later: Iterable[Later]) -> Array:
    """A step's whole amount, by the state at its start."""
    return sum((start * kernel.backward(end) for start, end in later if end.any()), now)


@dataclass(frozen=True)
class Step:
    kernel: Kernel
    now: Mapping[str, Array]
    """Each outcome's discounted amount, by the state at the step's start."""
    later: Mapping[str, Sequence[Later]]
    averaged: frozenset[str] = frozenset()
    """Outcomes for which `now` is a mean over moves, and not what one person is paid."""


class Courses(Protocol):
    """A scenario's courses. Arrays are [state, stratum, draw], where a grid's points are states."""

    scenario: Scenario
    ages: Array
    """At the start of each step, and at the end of the last."""

    def start(self, stratum: int, draw: int) -> Array: ...

    def steps(self, stratum: int, draw: int) -> list[Step]: ...

    def classes(self, stratum: int, draw: int) -> Array:
        """[live state, state]: the share of each state that lies in each of the model's."""

    def value(self, expr: Expr, index: int) -> Array:
        """An expression in every state, at one of `ages`."""

    def context(self, index: int) -> Context: ...


def countings(scenario: Scenario, age: float, correction: Correction) -> dict[str, Counting]:
    return {name: Counting.of(scenario, age, correction, name) for name in scenario.outcomes}


def correction_of(scenario: Scenario) -> Correction:
    correction: Correction = getattr(scenario.engine.component, "correction", "trapezoid")
    return correction


def whole(scenario: Scenario, values: Array, states: int) -> Array:
    """Broadcast to [state, stratum, draw]."""
    return np.broadcast_to(values, (states, len(scenario.strata), scenario.draw_count))


class NamedCourses:
    """Discrete states, with the matrices and the counting of the cohort engine."""

    def __init__(self, scenario: Scenario, age: float) -> None:
        self.scenario = scenario
        self._chain = Chain(scenario, age)
        self.ages = self._chain.ages
        self._size = len(scenario.states.live)
        starts = scenario.starts(age)
        if starts.labels != (None,):
            raise InputError('a budget needs one population; give states.start a mix, not "each"')
        self._start = whole(scenario, starts.shares[:, 0], self._size)
        self._matrices = self._chain.matrices()[1]
        self._amounts = self._counted()

    def _counted(self) -> list[tuple[dict[str, Array], dict[str, Array], frozenset[str]]]:
        """Amounts by the state at each step's start and end, and the outcomes that are averaged."""
        chain, scenario, size = self._chain, self.scenario, self._size
        weights = countings(scenario, chain.start_age, correction_of(scenario))
        index = {state: i for i, state in enumerate(scenario.states.live)}
        each, steps = chain.mass(np.eye(size)[:, :, None, None]), []
        shape = (size, len(scenario.strata), scenario.draw_count)
        for block in chain.blocks():
            for step in block.steps:
                stepped = block.advance(each, step, block.paid_edges)
                before, offset = stepped.before[:, :, 0], step - block.steps.start
                now = {name: np.zeros(shape) for name in weights}
                later = {name: np.zeros(shape) for name in weights}
                now[LIFE_YEARS] += before.sum(axis=0) * weights[LIFE_YEARS].start[step]
                later[LIFE_YEARS] += weights[LIFE_YEARS].end[step]
                averaged = set(weights if block.shifts else ())
                for section, amounts in block.amounts:
                    name = section.component.outcome
                    counting = weights[name]
                    for state, value in amounts.per_year.items():
                        yearly = at(value, offset)
                        now[name] += before[index[state]] * yearly * counting.start[step]
                        later[name][index[state]] += (yearly * counting.end[step])[0]
                    for state, value in amounts.once.items():
                        now[name][index[state]] += (at(value, offset) * counting.once[step])[0]
                    for edge, value in edges(block.context, amounts.per_move).items():
                        if edge in stepped.flows:
                            moved = stepped.flows[edge][:, 0]
                            now[name] += moved * at(value, offset) * counting.move[step]
                            averaged.add(name)
                steps.append((now, later, frozenset(averaged)))
        return steps

    def start(self, stratum: int, draw: int) -> Array:
        return np.array(self._start[:, stratum, draw])

    def steps(self, stratum: int, draw: int) -> list[Step]:
        steps, everyone = [], np.ones(self._size)
        for (now, later, averaged), matrix in zip(self._amounts, self._matrices, strict=True):
            kernel = Matrix(np.ascontiguousarray(matrix[:, :, stratum, draw]))
            ends = {name: [(everyone, each[:, stratum, draw])] for name, each in later.items()}
            starts = {name: each[:, stratum, draw] for name, each in now.items()}
            steps.append(Step(kernel, starts, ends, averaged))
        return steps

    def classes(self, stratum: int, draw: int) -> Array:
        return np.eye(self._size)

    def context(self, index: int) -> Context:
        return self.scenario.context(self.ages[index], self._chain.times[index])

    def value(self, expr: Expr, index: int) -> Array:
        return by_live_state(self.scenario, self.context(index), lambda c: c.value(expr), 1)[:, 0]


def by_live_state(
    scenario: Scenario, context: Context, value: Callable[[Context], Array], points: int
) -> Array:
    """[live state, point, stratum, draw]"""
    live = scenario.states.live
    return np.array([whole(scenario, value(context.in_state(s)), points) for s in live])
