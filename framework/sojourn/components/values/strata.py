"""Subgroups of the population."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn.components.values.arrays import Array, Category, Indices, label
from sojourn.components.values.expression import Expr

POOLED = "all"


@dataclass(frozen=True)
class Strata:
    """A model without strata has one, with no columns."""

    rows: tuple[Mapping[str, str | float], ...] = ({},)
    dims: tuple[str, ...] = ()
    """The columns that label results."""
    weights: tuple[Expr | Mapping[str, Expr], ...] = (Expr(1),)
    """Each stratum's weight, or its weight for each start state."""

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.rows[0])

    def column(self, name: str, stratum: Indices) -> Array | Category:
        values = [row[name] for row in self.rows]
        if isinstance(values[0], str):
            return Category(tuple(map(str, values)), stratum)
        return np.array(values, float)[stratum]

    def describe(self, stratum: int) -> str:
        return ", ".join(f"{dim} {label(self.rows[stratum][dim])}" for dim in self.dims)

    @cached_property
    def groups(self) -> dict[tuple[str, ...], list[int]]:
        """The strata in each group of results: every stratum alone, then the pooled margins."""
        count = len(self.dims)
        sizes = range(count + 1) if count <= 4 else (0, count - 1, count)
        groups: dict[tuple[str, ...], dict[int, None]] = {}
        for size in sizes:
            for pooled in itertools.combinations(self.dims, size):
                for index, row in enumerate(self.rows):
                    key = tuple(POOLED if dim in pooled else label(row[dim]) for dim in self.dims)
                    groups.setdefault(key, {})[index] = None
        return {key: list(members) for key, members in groups.items()}
