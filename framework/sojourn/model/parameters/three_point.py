"""The triangular and PERT distributions, which have a lowest, a likeliest and a highest value.

Each is a shape on 0 to 1 that is moved and stretched. Its `peak` is the mode's place there. PERT's
shape is Beta(1 + 4 peak, 5 − 4 peak), so that its mean is (low + 4 mode + high) / 6.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sojourn.components import Array
from sojourn.model.parameters.intervals import TAILS

THREE_POINT = ("triangular", "pert")


@dataclass(frozen=True)
class ThreePoint:
    family: str
    low: float
    mode: float
    high: float

    @classmethod
    def from_se(cls, family: str, mode: float, se: float) -> ThreePoint:
        """The symmetric one."""
        reach = se * math.sqrt(6 if family == "triangular" else 7)
        return cls(family, mode - reach, mode, mode + reach)

    @classmethod
    def from_interval(cls, family: str, mode: float, lower: float, upper: float) -> ThreePoint:
        """The one with these 2.5% and 97.5% points, which hold the mode."""
        from scipy.optimize import brentq

        def miss(peak: float) -> float:
            ends = cls(family, 0, peak, 1).quantile(TAILS)
            return float((peak - ends[0]) / np.ptp(ends) - (mode - lower) / (upper - lower))

        peak = brentq(miss, 0, 1, xtol=1e-14)
        width = (upper - lower) / float(np.ptp(cls(family, 0, peak, 1).quantile(TAILS)))
        return cls(family, mode - peak * width, mode, mode + (1 - peak) * width)

    @property
    def centre(self) -> float:
        return self.mode

    @property
    def mean(self) -> float:
        weight = 1 if self.family == "triangular" else 4
        return (self.low + weight * self.mode + self.high) / (weight + 2)

    def sample(self, generator: np.random.Generator, count: int) -> Array:
        if self.family == "triangular":
            return self.quantile(generator.random(count))
        return self._stretched(generator.beta(*self._beta, count))

    def quantile(self, probability: Array) -> Array:
        if self.family == "triangular":
            peak = self._peak
            rising, falling = np.sqrt(probability * peak), np.sqrt((1 - probability) * (1 - peak))
            return self._stretched(np.where(probability < peak, rising, 1 - falling))
        from scipy.special import betaincinv

        return self._stretched(betaincinv(*self._beta, probability))

    @property
    def _peak(self) -> float:
        return (self.mode - self.low) / ((self.high - self.low) or 1)

    @property
    def _beta(self) -> tuple[float, float]:
        return 1 + 4 * self._peak, 5 - 4 * self._peak

    def _stretched(self, shares: Array) -> Array:
        return np.asarray(self.low + (self.high - self.low) * shares)
