"""Each person's random numbers. One depends only on who they are, and on what it is for.

So strategies share them, however many more or fewer each has used for other things.
"""

from __future__ import annotations

import hashlib
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from sojourn.components import Array, as_array

Keys = NDArray[np.uint64]
Position = int | NDArray[np.object_]
"""For several steps at once, each has its own, as a Python integer that cannot overflow."""

_GAMMA, _MIX_1, _MIX_2 = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB
"""SplitMix64 (Steele, Lea and Flood, 2014), whose nth number needs none of the earlier ones."""
_MIXES = (np.uint64(30), np.uint64(_MIX_1)), (np.uint64(27), np.uint64(_MIX_2))
_LAST_SHIFT = np.uint64(31)


@lru_cache(maxsize=4096)
def place_for(purpose: str) -> int:
    """Where the numbers for a purpose begin in everyone's sequence, far from any other's."""
    return int.from_bytes(hashlib.sha256(purpose.encode()).digest()[:8], "big")


def _bits(keys: Keys, position: Position) -> Keys:
    bits = keys + np.array((position + 1) * _GAMMA % 2**64, np.uint64)
    for shift, factor in _MIXES:
        bits ^= bits >> shift
        bits *= factor
    bits ^= bits >> _LAST_SHIFT
    return bits


def uniform(keys: Keys, position: Position, further: Array | None = None) -> Array:
    """The number at a position in each key's own sequence, strictly between 0 and 1.

    Each person's lies so many places `further` on.
    """
    if further is not None:
        keys = keys + further.astype(np.uint64) * np.uint64(_GAMMA)
    return as_array(((_bits(keys, position) >> np.uint64(12)).view(np.int64) + 0.5) * 2.0**-52)


def two_normals(keys: Keys, position: Position) -> tuple[Array, Array]:
    """Independent, by Box and Muller's method. NumPy's tangent is far faster than its cosine."""
    bits = _bits(keys, position).view(np.int64)
    radius, tangent = (bits & 0xFFFFFFFF).astype(float), (bits >> 32).astype(float)
    for each, scale, function in ((radius, 2.0**-32, np.log), (tangent, np.pi * 2.0**-32, np.tan)):
        each += 0.5
        each *= scale
        function(each, out=each)
    radius *= -2
    np.sqrt(radius, out=radius)
    # Of twice the angle, the cosine is 2 / (1 + tan²) − 1, and the sine is 2 tan / (1 + tan²).
    first = tangent * tangent
    first += 1
    np.divide(radius + radius, first, out=first)
    tangent *= first
    first -= radius
    return first, tangent
