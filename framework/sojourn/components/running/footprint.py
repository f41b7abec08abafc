"""The room that an engine or an analysis expects to need, worked out before anything runs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Footprint:
    """For one strategy. Footprints add."""

    working: float = 0
    """The most bytes that it holds at once."""
    totals: int = 0
    """Its rows that always keep their draws, over all groups of strata."""
    rows: Mapping[str, int] = field(default_factory=dict)
    """Its other rows, by measure."""

    def __add__(self, other: Footprint) -> Footprint:
        rows = Counter(self.rows) + Counter(other.rows)
        return Footprint(self.working + other.working, self.totals + other.totals, rows)
