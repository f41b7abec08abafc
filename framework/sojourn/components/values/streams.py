"""Named streams of random numbers."""

import hashlib

import numpy as np


def stream(seed: int, purpose: str, *index: int) -> np.random.Generator:
    """A generator that depends on nothing but its arguments.

    Draws and people take theirs in blocks of a fixed size, with the block's number as `index`, so
    their numbers are the same whichever process asks, and in whichever order.
    """
    name = int.from_bytes(hashlib.sha256(purpose.encode()).digest()[:16], "big")
    return np.random.Generator(
        np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(name, *index)))
    )
