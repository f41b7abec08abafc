"""The corrections: how much of a step is counted at its start and at its end, and discounted."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from sojourn.components import Array, Scenario

Correction = Literal["start", "end", "trapezoid", "simpson"]

_THIRDS = (1 / 3, 2 / 3)
_EIGHTHS = (3 / 8, 4 / 8, 5 / 8)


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


@dataclass(frozen=True)
class Counting:
    """Discounted weights for one outcome, each [step, 1, stratum, draw] or of length 1 there."""

    start: Array
    """Years counted for each person alive at the step's start."""
    end: Array
    """Years counted for each person alive at its end."""
    move: Array
    """The discount factor of a move."""
    once: Array
    """The discount factor at the step's start."""

    @classmethod
    def of(
        cls, scenario: Scenario, start_age: float, correction: Correction, outcome: str | None
    ) -> Counting:
        """With no outcome, nothing is discounted."""
        times = scenario.timing.times(start_age).reshape(-1, 1, 1, 1)
        lengths = scenario.timing.lengths(start_age)
        shares = start_shares(correction, lengths)

        def factor(time: Array) -> Array:
            if outcome is None:
                return np.ones(time.shape)
            return scenario.outcomes[outcome].factor(time, scenario.context(start_age).value)

        points = factor(times)
        moves = {"start": points[:-1], "end": points[1:]}
        return cls(
            (shares * lengths).reshape(-1, 1, 1, 1) * points[:-1],
            ((1 - shares) * lengths).reshape(-1, 1, 1, 1) * points[1:],
            moves[correction] if correction in moves else factor((times[:-1] + times[1:]) / 2),
            points[:-1],
        )
