"""What is kept of a block of lives: sums for the results, and a few whole histories."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.components import Array, Expr, Indices, Mask
from sojourn.stepping import YEARS, Account, death_accounts
from sojourn_plugins.engines.microsim.crowd import Crowd
from sojourn_plugins.engines.microsim.people import People, Roster
from sojourn_plugins.engines.microsim.sums import Sums


def means(roster: Roster) -> dict[str, Expr]:
    """The measures that are means over the living."""
    trait = roster.scenario.states.trait
    return ({f"mean_{trait}": Expr(trait)} if trait else {}) | roster.settings.means


class Recorder:
    """Keeps nothing, for lives that are followed to check a model or to find its population."""

    def add(self, account: Account, state: Indices, amount: Array) -> None:
        """`amount` is each person's, weighted and discounted."""

    def observe(self, step: int, crowd: Crowd, trait: Array | None) -> None:
        """Called at each step's start, after any shift, and at the end of the last."""

    def close(self, step: int, crowd: Crowd) -> None:
        """Called when a step is done."""


class Summary(Recorder):
    def __init__(self, roster: Roster, people: People, histories: int) -> None:
        self._roster, self._people, self._histories = roster, people, histories
        self._scenario = scenario = roster.scenario
        shape = (len(people.keys), len(scenario.strata), scenario.draw_count)
        self._sums = Sums(shape, roster.paired, errors=not scenario.inputs.draws)
        self._steps, self._first = roster.steps(people.age), roster.first_row(people.age)
        self._states = len(scenario.states.live)
        self._own = {account: np.zeros((self._states, *shape)) for account in roster.accounts}
        self._places = np.arange(np.prod(shape)).reshape(shape)
        self._by_age = [name for name in scenario.outcomes if scenario.wants(f"{name}_by_age")]
        self._in_step = {name: np.zeros(shape) for name in self._by_age}
        self._at_risk: tuple[Indices, Array] | None = None

    def add(self, account: Account, state: Indices, amount: Array) -> None:
        places = (state * self._places.size + self._places).ravel()
        np.add.at(self._own[account].reshape(-1), places, amount.ravel())
        if account.outcome in self._in_step:
            self._in_step[account.outcome] += amount

    def observe(self, step: int, crowd: Crowd, trait: Array | None) -> None:
        scenario, roster, add = self._scenario, self._roster, self._sums.add
        seen, rows = step <= self._steps, len(roster.ages)
        row = self._first + np.minimum(step, self._steps)
        alive, begun = crowd.weight * seen, self._people.weight * seen
        if scenario.wants("occupancy"):
            add("occupancy", alive, rows, row, self._states + 1, crowd.state)
            add("occupancy", begun - alive, rows, row, self._states + 1, self._states)
        for name, value in self._values(step, crowd, trait):
            add(name, alive * value, rows, row, b=alive)
            if scenario.inputs.start_year is not None and roster.survey:
                add(f"{name} by time", alive * value, len(roster.times), step, b=alive)
        if trait is not None and scenario.wants("qx"):
            self._at_risk = crowd.state, crowd.weight
        if self._histories:
            self._keep_histories(row, seen, crowd, trait)

    def _values(self, step: int, crowd: Crowd, trait: Array | None) -> Iterator[tuple[str, Array]]:
        """Each person's value of each expression whose mean is wanted."""
        scenario, time = self._scenario, self._roster.times[np.minimum(step, self._steps)]
        timeline, context = self._roster.timeline, scenario.context(self._people.age + time, time)
        context = timeline.with_clocks(context, timeline.bounds[step], crowd.readings)
        if trait is not None:
            context = context.with_values(**{str(scenario.states.trait): trait})
        for name, expr in means(self._roster).items():
            if not scenario.wants(name):
                continue
            if expr.names <= {scenario.states.trait, "age", "time"}:
                yield name, context.value(expr)
            else:  # it may read `state`, if only through a parameter
                each = [context.in_state(state).value(expr) for state in scenario.states.live]
                yield name, np.select([crowd.state == i for i in range(self._states)], each)

    def _keep_histories(self, row: Indices, seen: Mask, crowd: Crowd, trait: Array | None) -> None:
        shape = (self._histories, *crowd.state.shape[1:])

        def first(values: NDArray[Any]) -> NDArray[Any]:
            return np.broadcast_to(values[: self._histories], shape)

        person, stratum, draw = np.nonzero(first(seen & (self._people.weight > 0)))
        left = first(crowd.weight)[person, stratum, draw]
        kept = {"state": np.where(crowd.weight > 0, crowd.state, self._states)}
        kept |= {} if trait is None else {"trait": trait}
        found = {name: first(each)[person, stratum, draw] for name, each in kept.items()}
        found["weight"] = left / first(self._people.weight)[person, stratum, draw]
        for name, values in found.items():
            key = f"history/{name}"
            if key not in self._sums.arrays:
                self._sums.arrays[key] = np.full((len(self._roster.ages), *shape), np.nan)
            self._sums.arrays[key][first(row)[person, stratum, draw], person, stratum, draw] = (
                values
            )

    def close(self, step: int, crowd: Crowd) -> None:
        rows, row = len(self._roster.ages) - 1, self._first + np.minimum(step, self._steps - 1)
        for outcome, amount in self._in_step.items():
            self._sums.add(f"{outcome}_by_age", amount, rows, row)
            amount[:] = 0
        if self._at_risk:
            state, weight = self._at_risk
            at_risk = weight * (step < self._steps)
            self._sums.add("qx", weight - crowd.weight, rows, row, self._states, state, at_risk)

    def sums(self) -> dict[str, Array]:
        def split(measure: str, parts: list[Array] | Array) -> None:
            for row, part in enumerate(parts):
                self._sums.add(measure, part, len(parts), row)

        split("years", self._own[YEARS])
        split(
            "deaths_by_cause",
            [self._own[a].sum(axis=0) for a in death_accounts(self._scenario.states)],
        )
        for outcome in self._scenario.outcomes:
            parts = [each for account, each in self._own.items() if account.outcome == outcome]
            whole = sum(parts, np.zeros(self._own[YEARS].shape))
            self._sums.add(outcome, whole.sum(axis=0))
            if self._scenario.wants(measure := f"{outcome}_by_state"):
                split(measure, whole)
            if self._scenario.wants(measure := f"{outcome}_by_component"):
                split(measure, [part.sum(axis=0) for part in parts])
        return self._sums.arrays
