"""Fits a gamma or a beta distribution to a 95% interval."""

import math
from functools import lru_cache

import numpy as np

from sojourn.components import Array
from sojourn.errors import InputError

Z95 = 1.959963984540054
TAILS = np.array([0.025, 0.975])
_LEAST_SHAPE = 0.042
"""Below it the interval narrows again, as nearly all the mass piles up at 0: a false fit."""


def _ends(family: str, mean: float, size: Array) -> Array:
    """[size, end]. The size is a gamma's shape, or a beta's alpha + beta."""
    from scipy import special

    size = size[:, None]
    if family == "gamma":
        return np.asarray(special.gammaincinv(size, TAILS) * mean / size)
    return np.asarray(special.betaincinv(mean * size, (1 - mean) * size, TAILS))


def _normal_log_size(family: str, mean: float, lower: float, upper: float) -> float:
    """Where a search starts: the size at which the interval is 3.92 standard errors wide."""
    scale = mean**2 if family == "gamma" else mean * (1 - mean)
    return math.log(scale / ((upper - lower) / (2 * Z95)) ** 2)


def _own(family: str, mean: float, size: float) -> tuple[float, float]:
    return (size, mean / size) if family == "gamma" else (mean * size, (1 - mean) * size)


@lru_cache(maxsize=4096)
def nearest(family: str, mean: float, lower: float, upper: float) -> tuple[float, float]:
    """The parameters with this mean whose 2.5% and 97.5% points miss the ends least, in squares."""
    floor = math.log(_LEAST_SHAPE / (1 if family == "gamma" else min(mean, 1 - mean)))
    centre, reach = _normal_log_size(family, mean, lower, upper), 3.0
    for _ in range(8):
        logs = np.maximum(centre + np.linspace(-reach, reach, 21), floor)
        misses = ((_ends(family, mean, np.exp(logs)) - [lower, upper]) ** 2).sum(axis=1)
        centre, reach = logs[np.nanargmin(misses)], reach / 10
    return _own(family, mean, math.exp(centre))


@lru_cache(maxsize=4096)
def exact(family: str, lower: float, upper: float) -> tuple[float, float]:
    """The parameters whose 2.5% and 97.5% points are these ends."""
    from scipy import optimize, special

    if lower <= 0 or (family == "beta" and upper >= 1):
        limits = "above 0" if family == "gamma" else "between 0 and 1"
        raise InputError(f"a {family} distribution's interval must lie {limits}")
    link, back = (np.log, np.exp) if family == "gamma" else (special.logit, special.expit)
    wanted = link(np.array([lower, upper]))

    def miss(guess: Array) -> Array:
        return np.asarray(link(_ends(family, back(guess[0]), np.exp(guess[1:]))[0]) - wanted)

    middle = (lower + upper) / 2
    start = [link(middle), _normal_log_size(family, middle, lower, upper)]
    with np.errstate(all="ignore"):
        found = optimize.least_squares(miss, start, xtol=1e-13, ftol=1e-13, gtol=1e-13)
    if not np.abs(found.fun).max() < 1e-6 * np.ptp(wanted):
        raise InputError(f"no {family} distribution was found with this interval; add a `value`")
    return _own(family, float(back(found.x[0])), math.exp(found.x[1]))
