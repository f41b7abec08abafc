"""Figures of policies, drawn from a stored run."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from sojourn.components import POOLED, add_legend, axis_label, new_figure, series_style

_NOT_STRATA = ("strategy", "start_state", "age", "budget", "case")
_STATISTICS = ("value", "mean", "lower", "upper", "mc_error")
_MOST_PANELS = 12


def _panels(run: Any, measure: str, labels: Mapping[str, str]) -> dict[str, pd.DataFrame]:
    """The analysis's own rows for each stratum, or pooled if the strata are too many."""
    if measure not in run.measures:
        return {}
    rows = run.table(measure)
    for name, text in labels.items():
        rows = rows[rows[name] == text] if name in rows else rows[:0]
    rows = rows[rows["case"].isna()] if "case" in rows else rows
    rows = rows.dropna(axis=1, how="all")
    dims = [name for name in rows if name not in (*_NOT_STRATA, *_STATISTICS, *labels)]
    if not dims:
        return {"": rows} if len(rows) else {}
    panels = {tuple(key): part for key, part in rows.groupby(dims, sort=False)}
    strata = [key for key in panels if POOLED not in key]
    if len(strata) > _MOST_PANELS:
        strata = [key for key in panels if set(key) == {POOLED}]
    return {", ".join(key): panels[key] for key in strata}


def trade_offs(
    run: Any,
    labels: Mapping[str, str],
    measures: Sequence[str],
    policies: Sequence[str],
    given: Sequence[str],
) -> Iterator[tuple[str, Any]]:
    """A policy's place in `policies` gives it one style in every figure."""
    spent, treated = _panels(run, "treated_curve", labels), _panels(run, "treated", labels)
    for measure in measures if spent else ():
        curves, points = _panels(run, f"{measure}_curve", labels), _panels(run, measure, labels)
        y = axis_label(measure, run.measures.get(measure, ""))
        figure, panels = new_figure("Treated (share, mean over all ages)", y, list(curves))
        for panel, (key, rows) in zip(panels, curves.items(), strict=True):
            rows = rows.merge(spent[key], on=["strategy", "budget"], suffixes=("", "_x"))
            for name, own in rows.groupby("strategy", sort=False):
                style = series_style(policies.index(str(name)))
                panel.plot(own["value_x"], own["value"], label=name, **style)
            marks = points[key].merge(treated[key], on="strategy", suffixes=("", "_x"))
            for name in given:
                own = marks[marks["strategy"] == name]
                style = series_style(policies.index(name), points=True)
                panel.plot(own["value_x"], own["value"], linestyle="", label=name, **style)
        add_legend(figure, "Policy")
        caption = "Lines are the best policies at each budget, and marks the given ones."
        yield f"{axis_label(measure)} against the share treated. {caption}", figure


def by_age(
    run: Any, labels: Mapping[str, str], policies: Sequence[str]
) -> Iterator[tuple[str, Any]]:
    shown = {
        "threshold": ("BMI above which people are treated", "Threshold (kg/m²)"),
        "threshold_percentile": ("Thresholds on the growth reference", "Threshold (percentile)"),
        "treated_by_age": ("The share treated at each age", "Treated (share)"),
    }
    totals = _panels(run, "treated", labels).values()
    treating = {name for rows in totals for name in rows.loc[rows["value"] > 0, "strategy"]}
    order = {name: index for index, name in enumerate(policies) if name in treating}
    for measure, (title, y) in shown.items():
        strata = _panels(run, measure, labels)
        if not strata or not order:
            continue
        ages = sorted(run.table("treated_by_age")["age"].unique())
        figure, panels = new_figure("Age (years)", y, list(strata))
        for panel, rows in zip(panels, strata.values(), strict=True):
            for name, index in order.items():
                if len(own := rows[rows["strategy"] == name]):
                    style = series_style(index) | series_style(index, points=True)
                    # A line breaks at an age without screening.
                    values = own.set_index("age")["value"].reindex(ages)
                    panel.plot(ages, values, label=name, markersize=4, **style)
        add_legend(figure, "Policy")
        yield title, figure
