"""Adds up what each person is paid, and splits it by where they were at the time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.components import LIFE_YEARS, Array, Held, Indices, Outcome, as_array
from sojourn.stepping import YEARS, Account
from sojourn_plugins.engines.microsim.crowd import Crowd
from sojourn_plugins.engines.microsim.people import Roster

_LIFE_YEARS = Account(LIFE_YEARS)


@dataclass(frozen=True)
class Split:
    """A way to tell people apart by their states."""

    labels: tuple[str, ...]
    parts: frozenset[int]
    """Those of the states that it reads."""
    place: Callable[[Held], Indices]


def splits(roster: Roster) -> dict[str, Split]:
    """By the states under "", and by each factor or trait whose sums those cannot give."""
    states, parts = roster.scenario.states, roster.scenario.states_with_classes.parts
    own = len(states.parts)

    def by_part(place: int) -> Split:
        return Split(parts[place].live, frozenset({place}), lambda held: held.codes[place])

    if roster.reported is states:
        narrow = np.int16 if len(states.live) < 1 << 15 else np.intp
        found = {
            "": by_part(0)
            if own == 1
            else Split(states.live, frozenset(range(own)), lambda held: held.index(own, narrow))
        }
    elif len(states.live) == 1:
        found = {"": by_part(own)}
    else:
        found = {"": Split(roster.reported.live, frozenset(), lambda held: np.zeros((), np.intp))}
        found |= {factor: by_part(place) for place, factor in enumerate(states.factors)}
    return found | {trait: by_part(place) for place, trait in enumerate(states.classes, own)}


def stays(roster: Roster) -> dict[str, Split]:
    """In or out of each name under `engine.time_in`."""
    states = roster.scenario.states_with_classes

    def by_name(name: str) -> Split:
        parts = frozenset(states.meaning(name))
        return Split(("out", name), parts, lambda held: held.holds(name).view(np.int8))

    return {f"in {name}": by_name(name) for name in roster.settings.time_in}


class Ledger:
    """Only a move costs anything here: it credits the totals so far to the place that is left, and
    debits them to the one that is entered."""

    def __init__(self, roster: Roster, shape: tuple[int, ...], split: Sequence[str | None]) -> None:
        """`split` lists the outcomes that are to be split, with None for the years."""
        self.totals = {account: np.zeros(shape) for account in roster.accounts}
        self._is_twin = roster.scenario.outcomes[LIFE_YEARS].discount == Outcome().discount
        """Whether the life-years are just the years, and so need no adding up of their own."""
        if self._is_twin:
            self.totals[_LIFE_YEARS] = self.totals[YEARS]
        self.splits = splits(roster) | stays(roster)
        self._split = split
        self._by_place = {
            key: np.zeros((*shape, len(each.labels) * len(split)))
            for key, each in self.splits.items()
        }
        """By label and then outcome. A person's lie together, as a move touches several."""

    def add(self, account: Account, crowd: Crowd, amount: Array) -> None:
        if self._is_twin and account == _LIFE_YEARS:
            return
        crowd.add(self.totals[account], amount)

    def total(self, outcome: str | None, crowd: Crowd) -> Array:
        """Theirs so far, as a new array."""
        own = [YEARS] if outcome is None else [a for a in self.totals if a.outcome == outcome]
        each = [crowd.of_block(self.totals[account]) for account in own]
        if len(each) < 2:
            return each[0].copy() if each else np.zeros(crowd.shape)
        return as_array(sum(each[1:], each[0]))

    def moved(self, crowd: Crowd, before: Held, after: Held) -> None:
        changed = {p for p, code in enumerate(after.codes) if code is not before.codes[p]}
        for key, split in self.splits.items():
            if changed.isdisjoint(split.parts):
                continue
            places = split.place(before), split.place(after)
            for movers in crowd.those(places[0] != places[1], apart=True):
                left, entered = (movers.pick(p).astype(np.intp) * len(self._split) for p in places)
                for slot, outcome in enumerate(self._split):
                    total = self.total(outcome, movers)
                    movers.add_at(self._by_place[key], left + slot, total)
                    movers.add_at(self._by_place[key], entered + slot, -total)

    def close(self, crowd: Crowd) -> dict[str, dict[str | None, Array]]:
        """For each split and outcome, [label, person, stratum, draw]."""
        totals, found = [self.total(each, crowd) for each in self._split], {}
        for key, split in self.splits.items():
            sums, place = self._by_place[key], split.place(crowd.held)
            first = np.asarray(place, np.intp) * len(totals)
            for slot, total in enumerate(totals):
                crowd.add_at(sums, first + slot, total)
            by_outcome = (sums[..., slot :: len(totals)] for slot in range(len(totals)))
            found[key] = {
                outcome: np.moveaxis(each, -1, 0)
                for outcome, each in zip(self._split, by_outcome, strict=True)
            }
        return found
