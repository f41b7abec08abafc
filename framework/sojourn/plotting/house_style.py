"""The house style of figures. It needs no pyplot, and changes no global setting."""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000", "#999999")
"""Okabe and Ito's colours, which colour-blind readers can tell apart, with grey for yellow."""

_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "os^DvPX<>"
_WIDTH = 7.5  # inches, which fill a printed page


def series_style(index: int, *, points: bool = False) -> dict[str, Any]:
    """Keywords for a line, or for `points`, that differ by more than colour."""
    colour = PALETTE[index % len(PALETTE)]
    if points:
        return {"color": colour, "marker": _MARKERS[index % len(_MARKERS)]}
    return {"color": colour, "linestyle": _DASHES[index % len(_DASHES)]}


def axis_label(name: str, unit: str = "") -> str:
    """`median_age` and `years` give "Median age (years)"."""
    words = name.replace("_", " ")
    words = re.sub(r"\b(bmi|qaly|daly|icer|evpp?i)(?=s?\b)", lambda m: m[0].upper(), words)
    unit = re.sub(r" \(([^()]*)\)(.*)", r"\2, \1", unit)
    # A unit that the name already says takes its place: "QALYs per person".
    if unit.isalpha() and (
        said := re.search(rf"(?i)\b{unit.removesuffix('s') or unit}s?\b", words)
    ):
        words, unit = words[: said.start()] + unit + words[said.end() :], ""
    return words[:1].upper() + words[1:] + (f" ({unit})" if unit else "")


def new_figure(
    x: str,
    y: str,
    panels: Sequence[str] = ("",),
    *,
    columns: int | None = None,
    height: float | None = None,
    share: bool = True,
) -> tuple[Figure, list[Axes]]:
    """A figure with the axis labels `x` and `y`, and axes for each title in `panels`.

    `height` is a panel's, in inches. With `share`, all panels have the same scales. No text is
    read as mathtext, so a label may hold dollar signs.
    """
    from sojourn.plotting.plain_figure import PlainFigure

    count = len(panels)
    columns = min(count, columns or (2 if count in (2, 4) else 3))
    rows = math.ceil(count / columns)
    height = height or (3.4 if count == 1 else 2.6 if rows == 1 else 2.1)
    figure = PlainFigure(figsize=(_WIDTH, rows * height + 0.5), layout="constrained")
    grid = figure.subplots(rows, columns, sharex=share, sharey=share, squeeze=False)
    every: list[Axes] = list(grid.flat)
    for index, (axes, title) in enumerate(zip(every, panels, strict=False)):
        axes.set_title(textwrap.fill(title, 78 // columns), fontsize=9.5, loc="left")
        axes.set_prop_cycle(color=PALETTE)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#e6e6e6", linewidth=0.6)
        axes.set_axisbelow(True)
        axes.tick_params(which="both", labelsize=8.5)
        if index + columns >= count:
            axes.tick_params(labelbottom=True)
            axes.set_xlabel(_wrapped(x, 84 // columns), fontsize=9.5)
        if index % columns == 0:
            axes.set_ylabel(_wrapped(y, max(round(13.5 * height), 16)), fontsize=9.5)
    for spare in every[count:]:
        spare.remove()
    return figure, every[:count]


def _wrapped(text: str, width: int) -> str:
    """A label that is too long breaks before its unit."""
    parts = re.split(r" (?=\()", text, maxsplit=1) if len(text) > width else [text]
    return "\n".join(textwrap.fill(part, width) for part in parts)


def add_legend(figure: Figure, title: str = "") -> None:
    """Under the panels, a key to all that was drawn with a `label`. Each label stands once."""
    handles: dict[str, Any] = {}
    for axes in figure.axes:
        drawn: list[Any] = [*axes.lines, *axes.patches, *axes.collections, *axes.containers]
        for artist in drawn:
            text = str(artist.get_label() or "")
            if text and not re.match(r"_(child|container|nolegend)", text):
                handles.setdefault(text, artist)
    if not handles:
        return
    texts = [textwrap.fill(text, 80) for text in handles]
    fitting = max(100 // (min(max(map(len, texts)), 80) + 9), 1)
    rows = math.ceil(len(texts) / fitting)
    legend = figure.legend(
        list(handles.values()),
        ["text"] * len(texts),  # matplotlib would drop a label that starts with an underscore
        loc="outside lower center",
        ncols=math.ceil(len(texts) / rows),
        title=title or None,
        fontsize=9,
        title_fontsize=9,
        frameon=False,
        handlelength=2.6,
    )
    for entry, text in zip(legend.get_texts(), texts, strict=True):
        entry.set_text(text)
    figure.set_figheight(figure.get_figheight() + 0.2 * (rows + bool(title)) + 0.1)
