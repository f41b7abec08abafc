"""The array types that pass between components.

An `Array` from a `Context` broadcasts with every other from that context. Its last axis is the
parameter draw. The engine chooses the axes before that (steps, time in state and strata, or
people), so a component that works element by element suits every engine.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.tables import sex_label

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Move = tuple[str, str]
"""From one state to another, which may be `DEAD`."""

DEAD = "dead"


def label(value: Any) -> str:
    """A value as it stands in `dims` and is matched in tables: 2015 and 2015.0 are both "2015"."""
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, float | np.floating):
        return f"{value:.15g}"
    return str(value)


def spellings(key: str, text: str) -> tuple[str, ...]:
    """A label, then how a file's reader gives it: `F` and `Women` are read as `female`."""
    return (text, sex_label(text) or text) if key == "sex" else (text,)


@dataclass(frozen=True)
class Category:
    """Text that varies over a context: element i is `levels[codes[i]]`."""

    levels: tuple[str, ...]
    codes: Indices
    aliases: tuple[str, ...] = ()  # further names that every element answers to

    @classmethod
    def of(cls, text: str, *aliases: str) -> Category:
        return cls((text,), np.zeros((), np.intp), aliases)

    def equals(self, other: Category) -> Mask:
        table = [
            [
                bool({a, *self.aliases} & {b, *other.aliases}) or _same_sex(a, b)
                for b in other.levels
            ]
            for a in self.levels
        ]
        return np.asarray(np.array(table)[self.codes, other.codes])


def _same_sex(a: str, b: str) -> bool:
    """`sex == 'F'` must hold for a file's `F`, which is read as `female`."""
    return any(
        read in ("female", "male") and sex_label(own) == read for read, own in ((a, b), (b, a))
    )


@dataclass(frozen=True)
class ParameterTable:
    """A parameter with several cells, such as the coefficients of a regression."""

    keys: tuple[str, ...]  # the names of the key columns
    rows: tuple[tuple[str, ...], ...]  # each cell's labels, in the order of `keys`
    values: Array  # [row, draw]

    def cells(self) -> list[tuple[dict[str, str], Array]]:
        """Each cell's labels by key, with its draws."""
        pairs = zip(self.rows, self.values, strict=True)
        return [(dict(zip(self.keys, row, strict=True)), values) for row, values in pairs]
