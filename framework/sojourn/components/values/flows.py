"""What transition and cost components return. Every value is an `Array` over their context."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from sojourn.components.values.arrays import Array, Move

Conversion = Literal["exact", "linear", "euler"]


@dataclass(frozen=True)
class Hazards:
    """Moves per year at risk."""

    moves: Mapping[Move, Array]


@dataclass(frozen=True)
class Probabilities:
    """The chance of each move over `per` years. Staying is the remainder unless it is given."""

    moves: Mapping[Move, Array]
    per: float = 1.0
    approximate: bool = False
    """Whether the nearest valid generator may stand in where the matrix has no valid root."""


@dataclass(frozen=True)
class Change:
    """A normal change of the trait over `per` years, on the state space's scale."""

    mean: Array
    sd: Array = field(default_factory=lambda: np.zeros(()))
    per: float = 1.0


@dataclass(frozen=True)
class Dynamics:
    """All that moves people, by live state. In a step it acts in the order of the fields."""

    shifts: tuple[Mapping[Move, Array], ...] = ()
    """Shares that move at once, at the step's start."""
    trait_shift: Array | None = None
    """Added to the trait, in its own unit, at the step's start."""
    hazards: Mapping[Move, Array] = field(default_factory=dict)
    """Mortality included. An infinite hazard of death means that all die in the step."""
    probabilities: tuple[Probabilities, ...] = ()
    """One for each factor of the states, without the chances of staying."""
    change: Change | None = None


@dataclass(frozen=True)
class Amounts:
    """Amounts of one outcome, undiscounted."""

    per_year: Mapping[str, Array] = field(default_factory=dict)
    per_move: Mapping[Move, Array] = field(default_factory=dict)
    """For each move, those of a shift included."""
    once: Mapping[str, Array] = field(default_factory=dict)
    """Paid at the step's start, before any shift, and never corrected. Zero in other steps."""
    by_step: bool = False
    """Whether `per_year` spreads an amount for each of the model's steps. Under the corrections
    `start` and `end`, those there at that moment pay it all, however the step is cut."""
