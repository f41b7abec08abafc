"""One kit of charts, for the report and for plugins."""

from sojourn.plotting.house_style import PALETTE, add_legend, axis_label, new_figure, series_style

__all__ = ["PALETTE", "add_legend", "axis_label", "new_figure", "series_style"]
