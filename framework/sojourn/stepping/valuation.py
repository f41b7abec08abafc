"""Says what is paid in a step, by whom, and what it is worth at the start of the run.

Every correction and all discounting happen here. An engine only says who is where.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Literal, NamedTuple

import numpy as np

from sojourn.components import (
    LIFE_YEARS,
    Amounts,
    Array,
    Correction,
    Cost,
    Indices,
    Scenario,
    Section,
)
from sojourn.stepping.operators import Edge, edges

Moment = Literal["arrival", "start", "move", "end"]
"""Who pays: those there before any shift, those there after it, movers, or those at the end."""
MOMENTS: tuple[Moment, ...] = ("arrival", "start", "move", "end")

_THIRDS = (1 / 3, 2 / 3)
_EIGHTHS = (3 / 8, 4 / 8, 5 / 8)
_ONE = np.ones((1, 1, 1, 1))


class Account(NamedTuple):
    """What amounts add to."""

    outcome: str | None
    """None is time itself, undiscounted."""
    component: str = ""
    """The name of the cost section."""

    @classmethod
    def of(cls, section: Section[Cost]) -> Account:
        return cls(section.component.outcome, section.key.partition(".")[2])


YEARS = Account(None)
TIME_ACCOUNTS = (YEARS, Account(LIFE_YEARS))


@dataclass(frozen=True)
class Charge:
    """Each person on an edge at the moment adds amount × weight. A state's edge leads to itself."""

    account: Account
    moment: Moment
    amounts: Mapping[Edge, Array]
    weight: Array
    """The discount factor; for a yearly amount, times the years that are counted."""


def start_shares(correction: Correction, lengths: Array) -> Array:
    """The share of each step that is counted at its start. The rest is counted at its end.

    Simpson's weights are split between the steps, so that a value may change from step to step.
    An odd number of steps ends with the three-eighths rule. A lone or a shorter last step is a
    trapezoid.
    """
    shares = np.full(len(lengths), {"start": 1.0, "end": 0.0}.get(correction, 0.5))
    if correction == "simpson":
        even = int((lengths == lengths[0]).sum())
        pairs = even if even % 2 == 0 else max(even - 3, 0)
        shares[:pairs] = np.tile(_THIRDS, pairs // 2)
        if even - pairs == 3:
            shares[pairs:even] = _EIGHTHS
    return shares


class Valuation:
    """`followed` is each person's number of steps, where not all stay for the whole run."""

    def __init__(
        self,
        scenario: Scenario,
        start_age: float,
        correction: Correction,
        followed: Indices | None = None,
    ) -> None:
        self._scenario, self._correction = scenario, correction
        self._context = scenario.context(start_age)
        self._times = scenario.timing.times(start_age).reshape(-1, 1, 1, 1)
        lengths = scenario.timing.lengths(start_age)
        followed = np.full((1, 1, 1), len(lengths)) if followed is None else followed
        horizons, own = np.unique(followed, return_inverse=True)
        early = np.zeros((len(lengths), len(horizons)))
        for place, steps in enumerate(horizons):
            early[:steps, place] = start_shares(correction, lengths[:steps])
        self._horizon = own.reshape(followed.shape)
        self._years = {"start": early * lengths[:, None], "end": (1 - early) * lengths[:, None]}
        self._factors: dict[tuple[str | None, str], Array] = {}
        discounts = {name: about.discount for name, about in scenario.outcomes.items()}
        self._alike = {
            name: next(first for first, other in discounts.items() if other == own)
            for name, own in discounts.items()
        }

    def charges(
        self,
        amounts: Sequence[tuple[Section[Cost], Amounts]],
        steps: int | slice,
        moments: Sequence[Moment] = MOMENTS,
    ) -> Iterator[Charge]:
        """All that is paid in some steps, time included. `amounts` are from `Stage.amounts`.

        Weights are [step, person, stratum, draw], without the first axis for a single step.
        Outcomes with one discount get the very same array.
        """
        states = self._scenario.states
        weight = cache(lambda outcome, moment: self._weight(outcome, moment, steps))
        time = Amounts(per_year=dict.fromkeys(states.live, _ONE))
        paid = [(account, time) for account in TIME_ACCOUNTS]
        for account, own in paid + [(Account.of(section), each) for section, each in amounts]:
            for moment in moments:
                by_state = own.once if moment == "arrival" else own.per_year
                due = own.per_move if moment == "move" else {(s, s): v for s, v in by_state.items()}
                if due and {moment, self._correction} != {"start", "end"}:
                    outcome = account.outcome and self._alike[account.outcome]
                    yield Charge(account, moment, edges(states, due), weight(outcome, moment))

    def _weight(self, outcome: str | None, moment: Moment, steps: int | slice) -> Array:
        when = self._correction if moment == "move" else moment
        if (outcome, when) not in self._factors:
            begin, end = self._times[:-1], self._times[1:]
            time = {"arrival": begin, "start": begin, "end": end}.get(when, (begin + end) / 2)
            about = outcome and self._scenario.outcomes[outcome]
            found = about.factor(time, self._context.value) if about else np.ones(time.shape)
            self._factors[outcome, when] = found
        factor = self._factors[outcome, when][steps]
        if moment in self._years:
            return np.asarray(self._years[moment][steps][..., self._horizon] * factor)
        return factor
