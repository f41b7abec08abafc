"""The sinh-arcsinh distribution of Jones and Pewsey (Biometrika 2009), with normal tails.

For a standard normal score z, the value is centre + exp(log_spread) × sinh(asinh(z) + skew).
Unlike a Box-Cox curve, it gives a finite value for every score, and a score for every value.
"""

import numpy as np

from sojourn.components import Array, as_array

PARTS = ("centre", "log_spread", "skew")


def value_at(score: Array, centre: Array, log_spread: Array, skew: Array) -> Array:
    spread = np.exp(log_spread)
    # The sum of angles, written out, spares two slow functions of every person's score.
    bend = spread * np.sinh(skew) * np.sqrt(1 + score**2)
    return as_array(centre + spread * np.cosh(skew) * score + bend)


def score_of(value: Array, centre: Array, log_spread: Array, skew: Array) -> Array:
    return as_array(np.sinh(np.arcsinh((value - centre) * np.exp(-log_spread)) - skew))


def knot_weights(ages: Array, knots: Array) -> list[Array]:
    """Each knot's share in a curve that is straight between the knots, and level outside them."""
    return [as_array(np.interp(ages, knots, unit)) for unit in np.eye(len(knots))]
