"""The base of the analyses that give a curve over the willingness to pay."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar

import numpy as np

from sojourn.components import Headline, Study, add_legend, label, new_figure
from sojourn_plugins.analyses.economics.cost_and_effect import Choice, Economic, Price
from sojourn_plugins.analyses.economics.frontier import frontier, margin
from sojourn_plugins.analyses.economics.panels import (
    mark_threshold,
    panel_rows,
    strategy_styles,
    with_unit,
)
from sojourn_plugins.analyses.economics.side_by_side import Listed

_MOST_STEPS = 80
_SHORT = 6
"""A list of up to so many thresholds is printed whole."""


class Curve(Economic):
    needs_draws: ClassVar[bool] = True

    threshold: Price | None = None
    """What a unit of effect is worth. It joins `thresholds`, and its results are printed."""
    thresholds: Annotated[tuple[Price, ...], Listed] = ()
    """The points of the curve. By default round ones, from 0 to 1.5 times the highest ICER."""

    def can_run(self, study: Study) -> bool:
        if self.needs_draws and study.draws < 2:
            study.note(f"{self.name} needs draws; run with --draws 1000 or more to get it")
        return study.draws >= 2 or not self.needs_draws

    def prices(self, choice: Choice) -> list[float]:
        own = [] if self.threshold is None else [self.threshold]
        if self.thresholds:
            return sorted({*self.thresholds, *own})
        top = 1.5 * max(_highest_icer(choice), *own, 0) or 1.0
        power = 10.0 ** math.floor(math.log10(top / _MOST_STEPS))
        step = next(m * power for m in (1, 2, 2.5, 5, 10, 20) if m * power * _MOST_STEPS >= top)
        return sorted(
            {*(float(f"{step * i:.12g}") for i in range(math.ceil(top / step) + 1)), *own}
        )

    def headline(self, title: str, *measures: str, rows: tuple[str, ...]) -> Iterator[Headline]:
        short = self.thresholds if len(self.thresholds) <= _SHORT else ()
        shown = [label(float(price)) for price in (*short, self.threshold) if price is not None]
        if shown:
            where = self.where | {"threshold": shown}
            rows = ("...", "threshold", *rows)
            yield Headline(title=title, measure=measures, where=where, rows=rows, pooled=True)

    def curves(
        self, run: Any, measure: str, name: str, series: str | None = "strategy"
    ) -> tuple[Any, list[Any], str] | None:
        """A figure of a measure over the thresholds, its panels, and a caveat for its caption."""
        found = panel_rows(run, measure, self.labels, ("threshold", series or ""))
        if found is None or found[1][0]["threshold"].nunique() < 2:
            return None
        panels, frames = found
        choice = self.stored_choice(run)
        x = with_unit("Willingness to pay", choice.price_unit if choice else "")
        figure, every = new_figure(x, with_unit(name, run.measures[measure]), panels.titles)
        for axes, frame in zip(every, frames, strict=True):
            styles = strategy_styles(run, frame[series]) if series else {}
            for key, rows in frame.groupby(series, sort=False) if series else [("", frame)]:
                prices = rows["threshold"].astype(float)
                axes.plot(prices, rows["value"], label=key, **styles.get(str(key), {}))
            mark_threshold(axes, self.threshold)
        return figure, every, panels.caveat

    def plain_figure(
        self, run: Any, title: str, measure: str, name: str, series: str | None = "strategy"
    ) -> Iterator[tuple[str, Any]]:
        if drawn := self.curves(run, measure, name, series):
            add_legend(drawn[0])
            yield title + drawn[2], drawn[0]


def _highest_icer(choice: Choice) -> float:
    """Among the pooled groups. With no ICER, the ratio of the ranges of cost and effect."""
    highest = 0.0
    for group in choice.cost.broadest():
        cost, effect = choice.cost.point[group], choice.effect.point[group]
        hull, _ = frontier(cost, effect)
        if len(hull) > 1:
            highest = max(highest, (np.diff(cost[hull]) / np.diff(effect[hull]))[-1])
        elif np.ptp(effect) > margin(effect, 0)[0]:
            highest = max(highest, np.ptp(cost) / np.ptp(effect))
    return float(highest)
