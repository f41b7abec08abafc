"""The class behind `new_figure`, kept apart because matplotlib is slow to import."""

import io

from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import (
    AutoLocator,
    FuncFormatter,
    LogFormatter,
    NullFormatter,
    ScalarFormatter,
)


class PlainFigure(Figure):
    """Draws text as it was written, and numbers in full with thousands separated."""

    def draw(self, renderer: RendererBase) -> None:
        for axes in self.axes:
            _plain_numbers(axes.xaxis)
            _plain_numbers(axes.yaxis)
            # Not the axes' own width: that changes between laying out and drawing.
            grid = axes.get_gridspec()
            _space_ticks(axes.xaxis, 72 * (self.get_figwidth() - 2) / (grid.ncols if grid else 1))
        for text in self.findobj(Text):
            text.set_parse_math(False)
        super().draw(renderer)

    def _repr_png_(self) -> bytes:
        """For notebooks, which otherwise show only pyplot's figures."""
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def _plain_numbers(axis: Axis) -> None:
    formatter = axis.get_major_formatter()
    if isinstance(formatter, ScalarFormatter | LogFormatter):
        axis.set_major_formatter(FuncFormatter(_number))
    if isinstance(axis.get_minor_formatter(), LogFormatter):
        low, high = sorted(axis.get_view_interval())
        axis.set_minor_formatter(FuncFormatter(_number) if high < 10 * low else NullFormatter())


def _space_ticks(axis: Axis, points: float) -> None:
    """Matplotlib leaves room for three digits, which is too little for 250,000."""
    locator = axis.get_major_locator()
    if isinstance(locator, AutoLocator):
        locator.set_params(nbins=9, steps=[1, 2, 5, 10])
        longest = max(len(_number(tick, None)) for tick in locator())
        locator.set_params(nbins=min(max(int(points / (5 * longest + 6)), 2), 9))


def _number(value: float, position: int | None) -> str:
    value = round(value, 14) + 0.0
    for size, suffix in ((1e9, " billion"), (1e6, " million")):
        if abs(value) >= size:
            return f"{value / size:,.10g}{suffix}".replace("-", "−")
    return f"{value:,.10g}".replace("-", "−")
