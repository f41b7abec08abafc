from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sojourn.components import Array, Declaration, Footprint, InputError, Result, Scenario
from sojourn.stepping import Chain, Tally, start_shares
from sojourn_plugins.engines.cohort import DISCRETE, Cohort

RADIX = 100_000
_COLUMNS = ("years", "l", "L", "T")


class MultistateLifeTable(Cohort):
    """A multistate life table: `l`, `L`, `T`, and the expected `years` from every age and state.

    l(x + 1) = l(x) P(x), from a radix of 100,000 in each start state. L(x) is the person-years
    in the step, under the `correction`, and T(x) their sum from x on. It also gives all that
    `cohort` does.
    """

    name = "life-table"
    example = """
        engine.use = "life-table"
    """

    def declaration(self) -> Declaration:
        return Declaration(self.conversion, self.correction, DISCRETE)

    def check(self, scenario: Scenario) -> None:
        if scenario.clocks:
            raise InputError(
                "a life table knows a person by age and state alone, and the model reads "
                f'{" and ".join(scenario.clocks)}; set engine.use = "cohort"'
            )
        super().check(scenario)

    def _start_count(self, scenario: Scenario) -> int:
        return len(scenario.states.live) + (not scenario.starts_from_each)

    def memory_footprint(self, scenario: Scenario, draws: int) -> Footprint:
        """Its columns have a row for every age, start and state."""
        steps, states, starts = (
            scenario.timing.step_counts(),
            scenario.states,
            self._start_count(scenario),
        )
        groups, levels = len(scenario.strata.groups), sum(map(len, states.factors.values()))
        pairs = starts * len(states.live)
        columns = dict.fromkeys(_COLUMNS, sum(steps) * pairs * groups)
        columns["years_by_factor"] = sum(steps) * starts * levels * groups
        own = super()._start_count(scenario)
        totals = len(steps) * (starts - own) * (len(states.live) + levels) * groups
        held = max(steps) * (12 if scenario.wants(*_COLUMNS) else 4)
        working = 8 * held * pairs * len(scenario.strata) * draws
        return super().memory_footprint(scenario, draws) + Footprint(working, totals, columns)

    def run(self, scenario: Scenario) -> Iterator[Result]:
        for age in scenario.timing.start_age:
            chain, own = Chain(scenario, age, self.declaration()), scenario.starts(age)
            # The model's own mix, if it has one, and then every state.
            labels, shares = tuple(dict.fromkeys([*own.labels, *scenario.states.live])), own.shares
            if labels != own.labels:
                each = np.eye(len(shares))[:, :, None, None]
                each = np.broadcast_to(each, (*each.shape[:2], *shares.shape[2:]))
                shares = np.concatenate([shares, each], axis=1)
            tally = Tally(chain, labels).follow(shares)
            people = None
            if labels[0] is None:
                mix = chain.mass(shares)[None, :, 0]
                people = np.concatenate([mix.sum(axis=1, keepdims=True), mix], axis=1)
                people = _people(chain, labels, people)
            yield replace(next(tally.results()), people=people)
            yield from (r for r in tally.results(len(own.labels)) if r.measure != "years")
            if scenario.wants(*_COLUMNS):
                yield from self._columns(chain, labels, chain.mass(shares).swapaxes(0, 1))

    def _columns(
        self, chain: Chain, labels: Sequence[str | None], first: Array
    ) -> Iterator[Result]:
        """`first` is [start, state, stratum, draw], and so is each age of a column."""
        shifts, matrices = chain.matrices()
        arriving = [first]
        for matrix in matrices:
            arriving.append(_times(arriving[-1], matrix))
        arrived = np.array(arriving)
        survivors = np.array([*map(_times, arrived, shifts), arrived[-1]])
        if self.correction == "exact":
            nothing = np.zeros((1, 1, 1, 1))
            spent = np.array(
                [s.timed(nothing)[0].swapaxes(0, 1) for *_, s in chain.from_each_state() if s.timed]
            )
            lived, expected = (
                np.array(list(map(_times, arrived, spent))),
                _from_the_end(spent, matrices),
            )
        else:
            early = start_shares(self.correction, chain.lengths) * chain.lengths
            early, lengths = (each.reshape(-1, 1, 1, 1, 1) for each in (early, chain.lengths))
            lived = early * survivors[:-1] + (lengths - early) * arrived[1:]
            expected = self._expectancies(chain.lengths, shifts, matrices)
        ahead = np.cumsum(lived[::-1], axis=0)[::-1]

        def column(
            measure: str, ages: Array, starts: Any, values: Array, unit: str, **options: Any
        ) -> Result:
            axes = {"age": ages, "start_state": starts, "state": chain.scenario.states.live}
            return chain.measures().along(measure, unit, axes, values, **options)

        yield column("l", chain.ages, labels, RADIX * survivors, "people")
        yield column("L", chain.ages[:-1], labels, RADIX * lived, "person-years")
        yield column("T", chain.ages[:-1], labels, RADIX * ahead, "person-years")
        if len(matrices) == 1:
            return
        ages, expected = chain.ages[1:-1], expected[1:]
        live, mix = chain.scenario.states.live, arrived[1:-1, :1]
        people = _people(chain, live, mix[:, 0]) if labels[0] is None else None
        yield column("years", ages, live, expected, "years", people=people)
        if labels[0] is None:
            alive = mix.sum(axis=2, keepdims=True)
            years = np.array(list(map(_times, mix, expected))) / np.where(alive > 0, alive, np.nan)
            yield column("years", ages, [None], years, "years", weight=alive, sparse=True)

    def _expectancies(self, lengths: Array, shifts: Array, matrices: Array) -> Array:
        """[age, from, state, stratum, draw], by recursion from the end.

        That equals T(x) l(x)⁻¹, but holds where l(x) is singular too. Simpson's pairs of steps
        begin at the age in question, so each age looks two steps on.
        """
        count = len(matrices)
        expected = np.zeros((count + 1, *matrices.shape[1:]))
        for age in reversed(range(count)):
            shares = start_shares(self.correction, lengths[age:])
            span = 1 if self.correction != "simpson" else {1 / 3: 2, 3 / 8: 3}.get(shares[0], 1)
            onward = expected[age + span]
            for step in reversed(range(age, age + span)):
                early = shares[step - age] * lengths[step]
                own = early * shifts[step] + (lengths[step] - early) * matrices[step]
                onward = own + _times(matrices[step], onward)
            expected[age] = onward
        return expected[:-1]


def _from_the_end(spent: Array, matrices: Array) -> Array:
    """The expectancies, where the years `spent` in a step do not depend on the steps around it."""
    expected = [spent[-1]]
    for own, matrix in zip(spent[-2::-1], matrices[-2::-1], strict=True):
        expected.append(own + _times(matrix, expected[-1]))
    return np.array(expected[::-1])


def _people(chain: Chain, starts: Sequence[str | None], shares: Array) -> Array:
    """Pooling weights from the own mix's shares, [age, start, stratum, draw], for each `state`.

    The strata's stated weights count for next to nothing, and so decide only where nobody is.
    """
    weights = partial(chain.scenario.weights, age=chain.start_age)
    stated = np.array([weights(start) for start in starts])
    return np.asarray((shares * weights(None) + 1e-200 * stated)[:, :, None])


def _times(rows: Array, matrix: Array) -> Array:
    return np.asarray(np.einsum("si...,ij...->sj...", rows, matrix))
