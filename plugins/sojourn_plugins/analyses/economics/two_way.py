import math
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from sojourn.components import (
    Array,
    Count,
    InputError,
    Scenario,
    Study,
    Table,
    add_legend,
    new_figure,
)
from sojourn_plugins.analyses.economics.frontier import best
from sojourn_plugins.analyses.economics.panels import (
    MOST_PANELS,
    panel_rows,
    strategy_styles,
    with_unit,
)
from sojourn_plugins.analyses.economics.sweeps import MeasureSweep, ranges

_HATCHES = ("", "//", "..", "\\\\", "xx", "--")


class TwoWay(MeasureSweep):
    """Runs the model over a grid of two parameters, and maps which strategy is best where.

    For a measure M it gives `M_two_way`, with a dimension named after each parameter. With a
    `threshold`, `chosen_two_way` has a row for the strategy of highest net benefit at each point.
    """

    name = "two-way"
    example = """
        [analyses.example]
        use = "two-way"
        threshold = 20000
        parameters = ["risk", "price"]
        points = 3
    """

    points: Annotated[Count, Field(ge=2, le=101)] = 21
    """Evenly spaced values of each parameter, both ends included."""

    def check(self, scenario: Scenario) -> None:
        if len(self.parameters) != 2:
            raise InputError("give exactly two `parameters`, as in { a = [0, 1], b = [5, 10] }")
        super().check(scenario)

    def conclude(self, study: Study) -> Iterator[Table]:
        spans = ranges(study, self.parameters)
        if list(spans) != list(self.parameters):
            raise InputError("a table has several cells; name one of them, or give it a range")
        axes = {key: self._values(*ends) for key, ends in spans.items()}
        mesh = np.meshgrid(*axes.values(), indexing="ij")
        grid, choice = self.swept(study, {k: m.ravel() for k, m in zip(axes, mesh, strict=True)})
        shape = (*grid.point.shape, *mesh[0].shape, 1)
        labels = {key: values.tolist() for key, values in axes.items()}
        yield grid.table(
            f"{self.measure}_two_way", grid.draws.reshape(shape), grid.unit, None, labels
        )
        if choice and self.threshold is not None:
            winner = best(choice.net_benefit(self.threshold)[..., 1:], 1)[:, None]
            chosen = (np.arange(len(grid.levels))[:, None] == winner).reshape(shape[:-1])
            yield grid.table("chosen_two_way", np.ones(shape), "1 or 0", chosen, labels)

    def _values(self, low: float, high: float) -> Array:
        """Inner values are rounded, as they become labels."""
        values = np.linspace(low, high, self.points)
        values[1:-1] = values[1:-1].round(5 - math.floor(math.log10(high - low)))
        return values

    def figures(self, run: Any) -> Iterator[tuple[str, Any]]:
        within = ("strategy", *self.parameters)
        if found := panel_rows(run, "chosen_two_way", self.labels, within):
            figure, every = new_figure(*self._axis_labels(run), found[0].titles)
            for axes, frame in zip(every, found[1], strict=True):
                self._regions(axes, frame, strategy_styles(run, frame["strategy"]))
            add_legend(figure)
            at = f"at a threshold of {self.threshold:,.10g}"
            yield f"The strategy with the highest net benefit {at}{found[0].caveat}", figure
        elif found := panel_rows(run, f"{self.measure}_two_way", self.labels, within):
            parts = [
                (", ".join(filter(None, [str(strategy), title])), self._surface(rows))
                for title, frame in zip(found[0].titles, found[1], strict=True)
                for strategy, rows in frame.groupby("strategy", sort=False)
            ]
            some = " (the first panels)" if found[0].caveat or parts[MOST_PANELS:] else ""
            title = f"Two-way sensitivity{self.caption(run)}{some}"
            yield title, self._shades(run, parts[:MOST_PANELS])

    def _axis_labels(self, run: Any) -> tuple[str, str]:
        units = run.parameters().dropna(subset="unit").set_index("name")["unit"].to_dict()
        x, y = (with_unit(key, units.get(key.partition("[")[0], "")) for key in self.parameters)
        return x, y

    def _surface(self, rows: pd.DataFrame) -> pd.DataFrame:
        x, y = self.parameters
        return rows.astype({x: float, y: float}).pivot(index=y, columns=x, values="value")

    def _regions(self, axes: Any, frame: pd.DataFrame, styles: dict[str, dict[str, Any]]) -> None:
        x, y = (frame[key].to_numpy(float) for key in self.parameters)
        width, height = np.ptp(x) / (self.points - 1), np.ptp(y) / (self.points - 1)
        for index, (strategy, style) in enumerate(styles.items()):
            if (own := (frame["strategy"] == strategy).to_numpy()).any():
                axes.bar(
                    x[own],
                    height,
                    width,
                    y[own] - height / 2,
                    color=style["color"],
                    edgecolor="white",
                    linewidth=0,
                    hatch=_HATCHES[index % len(_HATCHES)],
                    label=strategy,
                )
        axes.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))

    def _shades(self, run: Any, parts: list[tuple[str, pd.DataFrame]]) -> Any:
        figure, every = new_figure(*self._axis_labels(run), [title for title, _ in parts])
        numbers = np.concatenate([surface.to_numpy().ravel() for _, surface in parts])
        scale = {"cmap": "viridis", "vmin": np.nanmin(numbers), "vmax": np.nanmax(numbers)}
        for axes, (_, surface) in zip(every, parts, strict=True):
            mesh = axes.pcolormesh(surface.columns, surface.index, surface.to_numpy(), **scale)
        unit = run.measures[f"{self.measure}_two_way"]
        figure.colorbar(
            mesh, ax=every, label=self.measure_label(unit), location="bottom", aspect=40
        )
        figure.set_figheight(figure.get_figheight() + 0.6)
        return figure
