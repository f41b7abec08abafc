"""What is kept of a block of lives: sums for the results, for everyone and for subgroups."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from sojourn.components import Array, Context, Expr, Held, Indices, Mask
from sojourn.stepping import Account, death_accounts, event_accounts
from sojourn_plugins.engines.microsim.crowd import Crowd
from sojourn_plugins.engines.microsim.histories import Histories
from sojourn_plugins.engines.microsim.ledger import Ledger, splits
from sojourn_plugins.engines.microsim.people import People, Roster
from sojourn_plugins.engines.microsim.sums import Sums, compared


def means(roster: Roster) -> dict[str, Expr]:
    """The measures that are means over the living."""
    states = roster.scenario.states
    traits = filter(None, [states.trait, *states.traits])
    return {f"mean_{trait}": Expr(trait) for trait in traits} | roster.settings.means


def by_factor(measure: str, factor: str) -> str:
    """The key of the sums of a measure by state, or if a factor is named, by that."""
    return f"{measure.removesuffix('_by_state')}_by_factor {factor}" if factor else measure


class Recorder:
    """Keeps nothing, for lives that are followed to check a model or to find its population."""

    def __init__(self, is_paid: bool = True) -> None:
        self.is_paid = is_paid
        """If not, the cost sections are never evaluated."""

    def add(self, account: Account, crowd: Crowd, amount: Array) -> None:
        """`amount` is each person's, weighted and discounted."""

    def went(self, crowd: Crowd, destination: str, who: Mask, time: Array) -> None:
        """Called for each move, death and event."""

    def moved(self, crowd: Crowd, before: Held, after: Held) -> None:
        """Called when any of them come to be in other states or classes."""

    def observe(self, step: int, crowd: Crowd, context: Callable[[], Context]) -> None:
        """Called at each step's start, after any shift, and at the end of the last."""

    def close(self, step: int, crowd: Crowd) -> None:
        """Called when a step is done."""


class Summary(Recorder):
    def __init__(self, roster: Roster, people: People, crowd: Crowd, histories: int) -> None:
        super().__init__()
        self._roster, self._people, self._crowd = roster, people, crowd
        self._scenario = scenario = roster.scenario
        self._steps, self._first = roster.steps(people.age), roster.first_row(people.age)
        self._groups = [None, *(crowd.held.holds(name) for name in roster.subgroups)]
        noisy, errors = compared(scenario, roster.paired), not scenario.inputs.draws
        self._is_even = people.weight.size == 1 and roster.settings.deaths == "drawn"
        """Whether all the living weigh the same, so that they need only be counted."""
        unit = people.weight.item(0)
        self._sums = [Sums(crowd.shape, roster.paired, errors, noisy, unit) for _ in self._groups]
        self._splits, self._means = splits(roster), means(roster)
        split = [name for name in scenario.outcomes if scenario.wants(f"{name}_by_state")]
        self._ledger = Ledger(roster, crowd.shape, [None, *split])
        by_age = (name for name in scenario.outcomes if scenario.wants(f"{name}_by_age"))
        self._so_far = {name: np.zeros(crowd.shape) for name in by_age}
        self._at_risk: tuple[Indices, Array] | None = None
        self._histories = Histories(roster, people, histories) if histories else None

    def add(self, account: Account, crowd: Crowd, amount: Array) -> None:
        self._ledger.add(account, crowd, amount)

    def went(self, crowd: Crowd, destination: str, who: Mask, time: Array) -> None:
        if self._histories:
            self._histories.went(crowd, destination, who, time)

    def moved(self, crowd: Crowd, before: Held, after: Held) -> None:
        self._ledger.moved(crowd, before, after)

    def _sum(
        self,
        measure: str,
        a: Array | Mask,
        rows: int = 1,
        row: Indices | int = 0,
        states: int = 1,
        state: Indices | int = 0,
        b: Array | Mask | None = None,
    ) -> None:
        for sums, group in zip(self._sums, self._groups, strict=True):
            own = (a, b) if group is None else (a * group, None if b is None else b * group)
            sums.add(measure, own[0], rows, row, states, state, own[1])

    def observe(self, step: int, crowd: Crowd, context: Callable[[], Context]) -> None:
        scenario, roster, add, held = self._scenario, self._roster, self._sum, crowd.held
        seen, rows = step <= self._steps, len(roster.ages)
        row = self._first + np.minimum(step, self._steps)
        weight = crowd.weight if seen.all() else crowd.weight * seen
        alive = weight > 0 if self._is_even else weight
        if scenario.wants("occupancy"):
            for factor, split in self._splits.items():
                count = len(split.labels) + (not factor)
                add(by_factor("occupancy", factor), alive, rows, row, count, split.place(held))
            gone = (weight == 0) & seen if self._is_even else self._people.weight * seen - weight
            add("occupancy", gone, rows, row, (dead := len(roster.reported.live)) + 1, dead)
        for name, value in self._values(crowd, cache(context)):
            add(name, weighted := weight * value, rows, row, b=alive)
            if scenario.inputs.start_year is not None and roster.survey:
                add(f"{name} by time", weighted, len(roster.times), step, b=alive)
        if scenario.states.trait and scenario.wants("qx"):
            self._at_risk = held.codes[0].copy(), crowd.weight.copy()
        if self._histories:
            self._histories.observe(row, seen, crowd)

    def _values(self, crowd: Crowd, context: Callable[[], Context]) -> Iterator[tuple[str, Array]]:
        for name, expr in self._means.items():
            if self._scenario.wants(name):
                yield (
                    name,
                    crowd.traits[expr.text] if expr.text in crowd.traits else context().value(expr),
                )

    def close(self, step: int, crowd: Crowd) -> None:
        rows, row = len(self._roster.ages) - 1, self._first + np.minimum(step, self._steps - 1)
        for outcome, earlier in self._so_far.items():
            self._so_far[outcome] = self._ledger.total(outcome, crowd)
            gained = np.subtract(self._so_far[outcome], earlier, out=earlier)
            self._sum(f"{outcome}_by_age", gained, rows, row)
        if self._at_risk:
            state, weight = self._at_risk
            at_risk, states = weight * (step < self._steps), len(self._scenario.states.live)
            self._sum("qx", weight - crowd.weight, rows, row, states, state, at_risk)

    def sums(self) -> list[dict[str, Array]]:
        """For everyone, and then for each subgroup."""
        scenario, ledger, weight = self._scenario, self._ledger, self._people.weight

        def split(measure: str, parts: list[Array] | Array) -> None:
            for row, part in enumerate(parts):
                self._sum(measure, np.ascontiguousarray(part), len(parts), row)

        by_place = ledger.close(self._crowd)
        for factor in self._splits:
            for outcome, parts in by_place[factor].items():
                split(by_factor(f"{outcome}_by_state" if outcome else "years", factor), parts)
        for name in self._roster.settings.time_in:
            years = by_place[f"in {name}"][None][1] / np.where(weight > 0, weight, 1)
            times = self._roster.times
            band = np.searchsorted(times[:-1], years - 1e-9)
            self._sum(f"years_distribution {name}", weight, states=len(times), state=band)
        split("deaths_by_cause", [ledger.totals[a] for a in death_accounts(scenario.states)])
        split("events", [ledger.totals[a] for a in event_accounts(scenario.states)])
        for outcome in scenario.outcomes:
            self._sum(outcome, ledger.total(outcome, self._crowd))
            if scenario.wants(measure := f"{outcome}_by_component"):
                split(measure, [each for a, each in ledger.totals.items() if a.outcome == outcome])
        if self._roster.subgroups:
            self._sum("start_share", weight)
        kept = self._histories.sums() if self._histories else {}
        return [each.arrays | kept for each in self._sums]
