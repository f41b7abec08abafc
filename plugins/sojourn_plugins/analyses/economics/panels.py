"""Picks what a figure shows of a stored run: a panel for each pooled group."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sojourn.components import series_style
from sojourn_plugins.analyses.economics.side_by_side import SideBySide, stored, text

MOST_PANELS = 6
GREY = "#555555"


@dataclass(frozen=True)
class Panels:
    groups: list[int]
    titles: list[str]
    caveat: str
    """For the caption, if some groups are not shown."""

    @classmethod
    def of(cls, grid: SideBySide, most: int = MOST_PANELS) -> Panels:
        groups = grid.broadest()
        caveat = f" (the first {most} of {len(groups)} groups)" if len(groups) > most else ""
        return cls(groups[:most], [grid.describe(group) for group in groups[:most]], caveat)


def panel_rows(
    run: Any, measure: str, labels: Mapping[str, str], within: Collection[str]
) -> tuple[Panels, list[pd.DataFrame]] | None:
    """Each panel's rows of a measure. The dimensions `within` vary inside a panel."""
    table = stored(run, measure, labels)
    if table is None:
        return None
    frame = table.frame().assign(**table.statistics)
    dims = tuple(name for name in table.cells if name not in within)
    keys = [tuple(table.cells[name][row] for name in dims) for row in range(len(table))]
    groups = tuple(dict.fromkeys(keys))
    panels = Panels.of(SideBySide("", (), dims, groups, np.zeros(0)))
    return panels, [frame[[key == groups[group] for key in keys]] for group in panels.groups]


def strategy_styles(run: Any, shown: Any, points: bool = False) -> dict[str, dict[str, Any]]:
    """A strategy looks the same in every figure of a run."""
    names = dict.fromkeys([*run.components()["strategy"], *map(text, shown)])
    return {name: series_style(index, points=points) for index, name in enumerate(names)}


def reference_name(run: Any, given: str | None, compared: tuple[str, ...] = ()) -> str:
    """The reference that an analysis used: the one given, or the first of those compared."""
    return str(given or [*compared, *run.components()["strategy"]][0])


def mark_threshold(axes: Any, threshold: float | None) -> None:
    if threshold is not None:
        axes.axvline(threshold, color=GREY, linewidth=0.8, label=f"threshold, {threshold:,.10g}")


def with_unit(name: str, unit: str) -> str:
    """An axis label. A comma sets off the unit, as money's has brackets of its own."""
    return f"{name}, {unit}" if unit else name
