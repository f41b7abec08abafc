"""Figures of policies, drawn from a stored run."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from sojourn.components import POOLED, add_legend, axis_label, new_figure
from sojourn.plotting import Panels, draw_lines, panels_of, rows_of, series_styles

_NOT_STRATA = ["strategy", "start_state", "age", "budget", "case"]
_MOST_PANELS = 12


def _panels(run: Any, measure: str, labels: Mapping[str, str]) -> Panels:
    """The analysis's own rows for each stratum, or pooled if the strata are too many."""
    rows = rows_of(run, measure, labels)
    rows = rows[rows["case"].isna()] if "case" in rows else rows
    pooled = (rows.drop(columns=_NOT_STRATA, errors="ignore") == POOLED).sum(axis=1)
    strata = panels_of(rows[pooled == 0], _NOT_STRATA)
    few = len(strata) <= _MOST_PANELS
    return strata if few else panels_of(rows[pooled == pooled.max()], _NOT_STRATA)


def trade_offs(
    run: Any,
    labels: Mapping[str, str],
    measures: Sequence[str],
    policies: Sequence[str],
    given: Sequence[str],
) -> Iterator[tuple[str, Any]]:
    """A policy's place in `policies` gives it one style in every figure."""

    def against_treated(measure: str, ending: str, on: list[str]) -> Panels:
        shares, own = (_panels(run, name + ending, labels) for name in ("treated", measure))
        return {key: own[key].merge(shares[key], on=on, suffixes=("", "_x")) for key in shares}

    for measure in measures:
        if not (curves := against_treated(measure, "_curve", ["strategy", "budget"])):
            return
        y = axis_label(measure, run.measures.get(measure, ""))
        figure, _ = new_figure("Treated (share, mean over all ages)", y, list(curves))
        draw_lines(figure, curves, "value_x", "strategy", series_styles(policies))
        points = against_treated(measure, "", ["strategy"])
        marks = {key: points[key][points[key]["strategy"].isin(given)] for key in curves}
        styles = {n: s | {"linestyle": ""} for n, s in series_styles(policies, points=True).items()}
        draw_lines(figure, marks, "value_x", "strategy", styles)
        add_legend(figure, "Policy")
        caption = "Lines are the best policies at each budget, and marks the given ones."
        yield f"{axis_label(measure)} against the share treated. {caption}", figure


def by_age(
    run: Any, labels: Mapping[str, str], policies: Sequence[str]
) -> Iterator[tuple[str, Any]]:
    means = (re.fullmatch(r"mean_(.+)_by_policy", measure) for measure in run.measures)
    trait = next((match[1] for match in means if match), "the value")
    threshold = axis_label("threshold", run.measures.get("threshold", ""))
    shown = {
        "threshold": (f"{axis_label(trait)} above which people are treated", threshold),
        "threshold_percentile": ("Thresholds on the growth reference", "Threshold (percentile)"),
        "treated_by_age": ("The share treated at each age", "Treated (share)"),
    }
    totals = _panels(run, "treated", labels).values()
    treating = {name for rows in totals for name in rows.loc[rows["value"] > 0, "strategy"]}
    lines, marks = series_styles(policies), series_styles(policies, points=True)
    styles = {name: lines[name] | marks[name] | {"markersize": 4} for name in policies}

    def at_every_age(rows: pd.DataFrame) -> pd.DataFrame:
        """A line breaks at an age without screening."""
        names = rows.loc[rows["strategy"].isin(treating & set(policies)), ["strategy"]]
        ages = run.table("treated_by_age")[["age"]].drop_duplicates()
        return names.drop_duplicates().merge(ages, how="cross").merge(rows, how="left")

    for measure, (title, y) in shown.items():
        strata = {key: at_every_age(rows) for key, rows in _panels(run, measure, labels).items()}
        if strata and treating & set(policies):
            figure, _ = new_figure("Age (years)", y, list(strata))
            draw_lines(figure, strata, "age", "strategy", styles)
            add_legend(figure, "Policy")
            yield title, figure
