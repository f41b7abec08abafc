"""Cox's partial likelihood with weights and changing covariates, which statsmodels' lacks.

Ties follow Efron, weighted as in R's `survival`: the j-th of d deaths at one time faces the risk
set less j / d of those deaths, and counts with their mean weight.

Follow-up is cut into periods within which no covariate changes. No risk set spans two, so the
likelihood is a sum over them, and only one need be in memory.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar

import numpy as np

from sojourn.components import Array, Mask
from sojourn_plugins.estimators.statistics.equations import product
from sojourn_plugins.estimators.statistics.maximum import (
    conditioner_of_parts,
    cross_product,
    maximise,
    sums_by,
)

T = TypeVar("T")
_WILDEST = 150
"""A log hazard ratio beyond which the information could overflow."""
_KEPT = 2**22
"""If all periods have fewer numbers than this, they are built once and not at every step."""


@dataclass(frozen=True)
class Period:
    """Its people are all at risk when it begins. They are the first so many of the last one's."""

    matrix: Callable[[], Array]
    """Builds [person, term], with the constant first."""
    end: Array
    """When each person's whole follow-up ends, which may be after the period does."""
    died: Mask
    """In this period."""
    weights: Array


class Cox:
    """The coefficients are those of the terms after the constant."""

    def __init__(self, periods: list[Period]) -> None:
        self._periods = periods
        # With a constant first, the other columns come out centred.
        whole = conditioner_of_parts((each.matrix(), each.weights) for each in periods)
        self._centring, self.transform = whole[:, 1:], whole[1:, 1:]
        self._kept: list[_RiskSets] = []
        if sum(len(each.end) for each in periods) * len(whole) < _KEPT:
            self._kept = [_RiskSets(each, self._centring) for each in periods]
        at = lru_cache(1)(lambda values: self._derivatives(np.array(values)))
        self.maximum = maximise(
            lambda values: at(tuple(values))[:2],
            np.zeros(len(self.transform)),
            lambda values: at(tuple(values))[2].copy(),
        )

    def _each(self, work: Callable[[_RiskSets], T]) -> Iterator[T]:
        if self._kept:
            return map(work, self._kept)
        return (work(_RiskSets(each, self._centring)) for each in self._periods)

    def _derivatives(self, values: Array) -> tuple[float, Array, Array]:
        with np.errstate(all="ignore"):
            parts = list(self._each(lambda sets: sets.derivatives(values)))
            height, gradient, information = (np.sum(each, 0) for each in zip(*parts, strict=True))
        return float(height), gradient, information

    def expected(self) -> Iterator[Array]:
        """For each period, its people's cumulative hazards at the maximum."""
        return self._each(lambda sets: sets.expected(self.maximum.values))

    def scores(self) -> Array:
        """[person, term]: the unweighted score residuals at the maximum."""
        scores = np.zeros((len(self.transform), len(self._periods[0].end)))
        for _ in self._each(lambda sets: sets.add_scores(self.maximum.values, scores)):
            pass
        return scores.T


class _RiskSets:
    """Those of one period's deaths."""

    def __init__(self, period: Period, transform: Array) -> None:
        self._columns = np.einsum("nk,kj->jn", period.matrix(), transform, order="C")
        self._weights = period.weights
        dead = np.flatnonzero(period.died)
        self._dead = dead[np.argsort(period.end[dead], kind="stable")]
        times, first, self._time, self._ties = np.unique(
            period.end[self._dead], return_index=True, return_inverse=True, return_counts=True
        )
        self._leave = np.searchsorted(times, period.end, side="right")
        self._gone = (np.arange(len(dead)) - first[self._time]) / self._ties[self._time]
        self._counts = (sums_by(self._time, self._weights[self._dead]) / self._ties)[self._time]

    def _at_risk(self, values: Array) -> Array:
        """For each death, the sum of a person's values over its risk set."""
        leaving = sums_by(self._leave, values, len(self._ties) + 1)
        # Summed from the end, the small late risk sets are not lost in the rounding of early ones.
        sums = np.cumsum(leaving[::-1])[::-1][1:]
        tied = sums_by(self._time, values[self._dead])
        return np.asarray(sums[self._time] - self._gone * tied[self._time])

    def _faced(self, values: Array) -> Array:
        """For each person, the sum of a death's values over the risk sets that they are in."""
        sums = np.append(0, np.cumsum(sums_by(self._time, values)))[self._leave]
        sums[self._dead] -= sums_by(self._time, values * self._gone)[self._time]
        return np.asarray(sums)

    def _risks(self, values: Array) -> tuple[Array, Array]:
        """Each person's hazard ratio, and each death's total of them."""
        ratios = np.exp(product(self._columns.T, values))
        return ratios, self._at_risk(ratios * self._weights)

    def _means(self, ratios: Array, totals: Array) -> Array:
        """[term, death]: over the risk set."""
        weighted = ratios * self._weights
        return np.array([self._at_risk(column * weighted) / totals for column in self._columns])

    def expected(self, values: Array) -> Array:
        ratios, totals = self._risks(values)
        return ratios * self._faced(self._counts / totals)

    def derivatives(self, values: Array) -> tuple[float, Array, Array]:
        """The log likelihood, its gradient and the information."""
        ratios, totals = self._risks(values)
        own = self._weights[self._dead] * np.log(ratios[self._dead])
        height = float(own.sum() - (self._counts * np.log(totals)).sum())
        valid = np.isfinite(height) and abs(np.log(ratios)).max() < _WILDEST
        expected = self._weights * ratios * self._faced(self._counts / totals)
        residuals = -expected
        residuals[self._dead] += self._weights[self._dead]
        squares = cross_product(self._columns.T, expected)
        information = squares - cross_product(self._means(ratios, totals).T, self._counts)
        return height if valid else -np.inf, product(self._columns, residuals), information

    def add_scores(self, values: Array, scores: Array) -> None:
        """To [term, person]."""
        ratios, totals = self._risks(values)
        hazards = self._counts / totals
        faced, means = self._faced(hazards), self._means(ratios, totals)
        for score, column, mean in zip(scores, self._columns, means, strict=True):
            score[: len(column)] += ratios * (self._faced(hazards * mean) - column * faced)
            typical = (sums_by(self._time, mean) / self._ties)[self._time]
            score[self._dead] += column[self._dead] - typical
