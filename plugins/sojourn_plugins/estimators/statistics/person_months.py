"""Person-month logit models, without a row for each person-month.

Months that share a state, an age and their covariates form one cell, with a count at risk. A
spell covers a run of consecutive cells, so running sums give both the counts and each person's
score. Time and memory then grow with the visits and the cells, not with the months.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn.components import Array, Indices
from sojourn_plugins.estimators.statistics.maximum import (
    block_diagonal,
    conditioner,
    cross_product,
    maximise,
    sums_by,
)

STAYS = -1


@dataclass(frozen=True)
class Spells:
    """Runs of months in one state. Any move happens in the last month."""

    interval: Indices
    first: Indices
    """The age in the first month, in months."""
    months: Indices
    exit: Indices
    """The position of the move among those from the state, or `STAYS`."""


class Cells:
    def __init__(self, spells: Spells, pattern: Indices, weights: Array, exits: int) -> None:
        """`pattern` numbers each spell's covariates from 0, with no gaps."""
        lowest = np.full(pattern.max() + 1, spells.first.max())
        highest = np.full(len(lowest), spells.first.min())
        np.minimum.at(lowest, pattern, spells.first)
        np.maximum.at(highest, pattern, spells.first + spells.months)
        offsets = np.cumsum([0, *(highest - lowest)])
        size = int(offsets[-1])
        self.spells = spells
        self.pattern = np.repeat(np.arange(len(lowest)), highest - lowest)
        self.month = np.arange(size) + (lowest - offsets[:-1])[self.pattern]
        self._begin = spells.first + (offsets[:-1] - lowest)[pattern]
        self._end = self._begin + spells.months

        def at_risk(each: Array | None) -> Array:
            enter, leave = (np.bincount(at, each, size + 1) for at in (self._begin, self._end))
            return np.cumsum(enter - leave)[:-1]

        # The whole counts tell an empty cell from the rounding of the weighted ones.
        self.at_risk = np.where(at_risk(None) > 0, np.maximum(at_risk(weights), 0), 0.0)
        self.events = np.array(
            [sums_by(self._end - 1, weights * (spells.exit == e), size) for e in range(exits)]
        )

    def scores(self, fitted: MonthlyLogit) -> Iterator[Array]:
        """For each coefficient in turn, every spell's unweighted score."""
        for exit, chance in enumerate(fitted.chances):
            for column in fitted.columns:
                running = np.cumsum(np.append(0, chance * column))
                expected = running[self._end] - running[self._begin]
                yield (self.spells.exit == exit) * column[self._end - 1] - expected


class MonthlyLogit:
    """The maximum of a multinomial logit on counts. Coefficients run by exit, then by term."""

    def __init__(self, matrix: Array, at_risk: Array, events: Array) -> None:
        transform = conditioner(matrix, at_risk)
        self.columns = np.einsum("nk,kj->jn", matrix, transform, order="C")
        self.transform = block_diagonal([transform] * len(events))
        self._at_risk, self._events = at_risk, events
        start = np.zeros((len(events), len(self.columns)))
        stays = max(at_risk.sum() - events.sum(), 0.5)
        start[:, 0] = np.log(np.maximum(events.sum(axis=1), 0.5) / stays)
        self.maximum = maximise(self._objective, start.ravel(), self._information)

    @cached_property
    def chances(self) -> Array:
        """[exit, cell], at the maximum."""
        return self._chances(self.maximum.values)[0]

    def _chances(self, values: Array) -> tuple[Array, float]:
        """[exit, cell], and the log likelihood."""
        log_odds = np.einsum("ek,kn->en", values.reshape(len(self._events), -1), self.columns)
        log_total = np.logaddexp.reduce(log_odds, axis=0, initial=0.0)
        height = (self._events * log_odds).sum() - (self._at_risk * log_total).sum()
        return np.exp(log_odds - log_total), float(height)

    def _objective(self, values: Array) -> tuple[float, Array]:
        chances, height = self._chances(values)
        residuals = self._events - self._at_risk * chances
        return height, np.einsum("en,kn->ek", residuals, self.columns).ravel()

    def _information(self, values: Array) -> Array:
        chances, _ = self._chances(values)
        return np.block(
            [
                [
                    cross_product(self.columns.T, self._at_risk * a * ((i == j) - b))
                    for j, b in enumerate(chances)
                ]
                for i, a in enumerate(chances)
            ]
        )
