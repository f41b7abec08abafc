"""Cox's partial likelihood with weights and changing covariates, which statsmodels' lacks.

Ties follow Efron, weighted as in R's `survival`: the j-th of d deaths at one time faces the risk
set less j / d of those deaths, and counts with their mean weight.
"""

from __future__ import annotations

import numpy as np

from sojourn.components import Array, Mask
from sojourn_plugins.estimators.statistics.equations import product
from sojourn_plugins.estimators.statistics.maximum import (
    conditioner,
    cross_product,
    maximise,
    sums_by,
)

_WILDEST = 150
"""A log hazard ratio beyond which the information could overflow."""


class Cox:
    """Each row is an episode, at risk in (begin, end]. `matrix` has no constant."""

    def __init__(self, matrix: Array, begin: Array, end: Array, died: Mask, weights: Array) -> None:
        # With a constant first, the other columns come out centred.
        whole = np.column_stack([np.ones(len(matrix)), matrix])
        transform = conditioner(whole, weights)
        self.transform = transform[1:, 1:]
        self._columns = np.einsum("nk,kj->jn", whole, transform[:, 1:], order="C")
        self._weights = weights
        dead = np.flatnonzero(died)
        self._dead = dead[np.argsort(end[dead], kind="stable")]
        times, first, self._time, self._ties = np.unique(
            end[self._dead], return_index=True, return_inverse=True, return_counts=True
        )
        self._enter, self._leave = (np.searchsorted(times, t, side="right") for t in (begin, end))
        self._gone = (np.arange(len(dead)) - first[self._time]) / self._ties[self._time]
        self._counts = (sums_by(self._time, weights[self._dead]) / self._ties)[self._time]
        self.maximum = maximise(self._objective, np.zeros(matrix.shape[1]), self._information)

    def _at_risk(self, values: Array) -> Array:
        """For each death, the sum of an episode's values over its risk set."""
        size = len(self._ties) + 1
        changes = sums_by(self._leave, values, size) - sums_by(self._enter, values, size)
        # Summed from the end, the small late risk sets are not lost in the rounding of early ones.
        sums = np.cumsum(changes[::-1])[::-1][1:]
        tied = sums_by(self._time, values[self._dead])
        return np.asarray(sums[self._time] - self._gone * tied[self._time])

    def _faced(self, values: Array) -> Array:
        """For each episode, the sum of a death's values over the risk sets that it is in."""
        running = np.append(0, np.cumsum(sums_by(self._time, values)))
        sums = running[self._leave] - running[self._enter]
        sums[self._dead] -= sums_by(self._time, values * self._gone)[self._time]
        return np.asarray(sums)

    def _risks(self, values: Array) -> tuple[Array, Array]:
        """Each episode's hazard ratio, and each death's total of them."""
        ratios = np.exp(product(self._columns.T, values))
        return ratios, self._at_risk(ratios * self._weights)

    def _means(self, ratios: Array, totals: Array) -> Array:
        """[term, death]: over the risk set."""
        return np.array([self._at_risk(c * ratios * self._weights) / totals for c in self._columns])

    def expected(self, values: Array) -> Array:
        """Each episode's cumulative hazard."""
        ratios, totals = self._risks(values)
        return ratios * self._faced(self._counts / totals)

    def _objective(self, values: Array) -> tuple[float, Array]:
        with np.errstate(all="ignore"):
            ratios, totals = self._risks(values)
            own = self._weights[self._dead] * np.log(ratios[self._dead])
            height = float(own.sum() - (self._counts * np.log(totals)).sum())
            residuals = -ratios * self._faced(self._counts / totals)
            residuals[self._dead] += 1
            gradient = product(self._columns, residuals * self._weights)
            valid = np.isfinite(height) and abs(np.log(ratios)).max() < _WILDEST
        return height if valid else -np.inf, gradient

    def _information(self, values: Array) -> Array:
        means = self._means(*self._risks(values))
        squares = cross_product(self._columns.T, self._weights * self.expected(values))
        return squares - cross_product(means.T, self._counts)

    def scores(self) -> Array:
        """[episode, term]: the unweighted score residuals at the maximum."""
        ratios, totals = self._risks(self.maximum.values)
        hazards = self._counts / totals
        faced, scores = self._faced(hazards), []
        for column, mean in zip(self._columns, self._means(ratios, totals), strict=True):
            score = ratios * (self._faced(hazards * mean) - column * faced)
            typical = (sums_by(self._time, mean) / self._ties)[self._time]
            score[self._dead] += column[self._dead] - typical
            scores.append(score)
        return np.array(scores).T
