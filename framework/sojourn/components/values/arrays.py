"""The array types that pass between components.

An `Array` from a `Context` broadcasts with every other from that context. Its last axis is the
parameter draw. The engine chooses the axes before that (steps, time in state and strata, or
people), so a component that works element by element suits every engine.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.tables import sex_label

Array = NDArray[np.float64]
"""One from a `Context` broadcasts with all others from it, and its last axis is the draw."""
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Move = tuple[str, str]
"""From one state to another, which may be `DEAD`."""

DEAD = "dead"
"""The one state that every model has."""
ANYONE = "anyone alive"
"""Among individuals, it takes the place of every live state: each has the value for their own."""

OTHER_CAUSES = "other"
"""The cause of the deaths for which none is named."""


def is_traced(value: object) -> bool:
    """Whether it only stands for an array, while an engine writes down what is done with it."""
    return type(value) is not np.ndarray and hasattr(type(value), "is_traced")


def as_array(value: Any, kind: type | None = None) -> NDArray[Any]:
    """`np.asarray` for values that go by person, which lets an engine compile your component."""
    if is_traced(value):
        return value.astype(kind, copy=False) if kind else value  # type: ignore[no-any-return]
    return np.asarray(value, kind)


def may_hold(mask: Mask | Array) -> bool:
    """`mask.any()` where that only saves work. It is true while an engine compiles the work."""
    return is_traced(mask) or bool(np.count_nonzero(mask))


def picked(table: NDArray[Any], places: Any) -> NDArray[Any]:
    return places.picks(table) if is_traced(places) else table.take(places)  # type: ignore[no-any-return]


def death_by(cause: str | None) -> str:
    """The destination of a death from one cause. That of the other causes is `DEAD` itself."""
    return f"{DEAD}:{cause}" if cause and cause != OTHER_CAUSES else DEAD


def is_death(destination: str) -> bool:
    return destination.partition(":")[0] == DEAD


def event_key(name: str) -> str:
    """The destination under which an event's rate and price stand. Nobody goes there."""
    return f"event:{name}"


def event_in(destination: str) -> str | None:
    return destination[6:] if destination.startswith("event:") else None


def label(value: Any) -> str:
    """A value as it stands in `dims` and is matched in tables: 2015 and 2015.0 are both "2015"."""
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, float | np.floating):
        return f"{value:.15g}"
    return str(value)


def spellings(column: str, text: str) -> tuple[str, ...]:
    """A label, then how a file's reader gives it: a sex `F` or `Women` is read as `female`."""
    means_sex = "sex" in column.casefold() or "gender" in column.casefold()
    return (text, sex_label(text) or text) if means_sex else (text,)


@dataclass(frozen=True)
class Category:
    """Text that varies over a context: element i is `levels[codes[i]]`."""

    levels: tuple[str, ...]
    codes: Indices
    aliases: tuple[str, ...] = ()  # further names that every element answers to
    column: str = ""  # where the text comes from, which may give it other spellings

    @classmethod
    def of(cls, text: str, *aliases: str) -> Category:
        return cls((text,), np.zeros((), np.intp), aliases)

    def equals(self, other: Category) -> Mask:
        table = _alike(
            (self.levels, self.aliases), (other.levels, other.aliases), self.column or other.column
        )
        return np.asarray(table[self.codes, other.codes])

    def coded(self, key: str, labels: Collection[str]) -> tuple[list[str], Indices]:
        """Levels and codes, spelt as a table with these labels in its column `key` has them."""
        levels = [
            next(
                (each for each in (*spellings(key, level), *self.aliases) if each in labels), level
            )
            for level in self.levels
        ]
        once = list(dict.fromkeys(levels))  # strata repeat their labels
        return once, np.asarray(np.array([once.index(each) for each in levels])[self.codes])


_Texts = tuple[tuple[str, ...], tuple[str, ...]]


@lru_cache(maxsize=1024)
def _alike(first: _Texts, second: _Texts, column: str) -> Mask:
    """Whether each level of one equals each of the other. Both come with their aliases."""

    def same(a: str, b: str) -> bool:
        ours, theirs = {a, *first[1]}, {b, *second[1]}
        return bool(ours & {*theirs, *spellings(column, b)}) or b in spellings(column, a)

    return np.array([[same(a, b) for b in second[0]] for a in first[0]])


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
