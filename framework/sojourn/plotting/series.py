"""Draws rows as lines or bars, so that a series looks the same in every panel."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from sojourn.plotting.house_style import series_style
from sojourn.plotting.panels import Panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Styles = Mapping[str, dict[str, Any]]


def series_styles(names: Iterable[str], *, points: bool = False) -> dict[str, dict[str, Any]]:
    """A style for each name, by its place. A name that comes again keeps its first."""
    return {name: series_style(i, points=points) for i, name in enumerate(dict.fromkeys(names))}


def _levels(panels: Panels, column: str) -> list[Any]:
    """In the order that the rows had before they were dealt out."""
    return list(pd.concat(panels.values()).sort_index(kind="stable")[column].unique())


def _styled(panels: Panels, series: str, styles: _Styles | None) -> _Styles:
    """The series that have rows. One without a given style takes the next that is free."""
    shown, given = _levels(panels, series), dict(styles or {})
    every = series_styles([*given, *shown]) | given
    return {name: style for name, style in every.items() if name in shown}


def draw_lines(
    figure: Figure,
    panels: Panels,
    along: str,
    series: str,
    styles: _Styles | None = None,
    *,
    intervals: Literal["bands", "whiskers"] | None = None,
) -> None:
    """In each panel, `value` against the column `along`, with a line for each of `series`."""
    styles = _styled(panels, series, styles)
    for axes, rows in zip(figure.axes, panels.values(), strict=True):
        rows = rows.astype({along: float}).sort_values(along, kind="stable")
        for name, style in styles.items():
            own = rows[rows[series] == name]
            dot: dict[str, Any] = {"marker": "o"} if len(own) == 1 else {}
            axes.plot(own[along], own["value"], label=name, **dot | style)
            if intervals and "lower" in own:
                spans = own[along], own["lower"], own["upper"]
                if intervals == "bands":
                    axes.fill_between(*spans, color=style["color"], alpha=0.2, linewidth=0)
                else:
                    axes.vlines(*spans, color=style["color"], linewidth=1)


def draw_bars(
    figure: Figure,
    panels: Panels,
    along: str,
    series: str,
    styles: _Styles | None = None,
    *,
    upright: bool = False,
) -> None:
    """At each label of the column `along`, a bar for each of `series`, with any interval."""
    styles, levels = _styled(panels, series, styles), _levels(panels, along)
    width = 0.8 / max(len(styles), 1)
    for axes, rows in zip(figure.axes, panels.values(), strict=True):
        bars, whiskers = (axes.bar, axes.vlines) if upright else (axes.barh, axes.hlines)
        for index, (name, style) in enumerate(styles.items()):
            own = rows[rows[series] == name]
            at = own[along].map(levels.index).astype(float) + (index + 0.5) * width - 0.4
            label = name if len(own) else ""  # a key to no bars would lack its colour
            bars(at, own["value"], 0.95 * width, color=style["color"], label=label)
            if "lower" in own:
                whiskers(at, own["lower"], own["upper"], color="#222222", linewidth=1)
        axis = axes.xaxis if upright else axes.yaxis
        axis.set_ticks(range(len(levels)), levels)
        axis.set_tick_params(length=0, gridOn=False)
        if not upright:
            axes.set_ylim(len(levels) - 0.5, -0.5)
