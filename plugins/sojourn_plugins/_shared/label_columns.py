"""Finds the columns of a table that give sex and units."""

import re

import pandas as pd

from sojourn.tables import folded, sex_label


def unit_column(frame: pd.DataFrame) -> str | None:
    return next((name for name in frame.columns if folded(name) in ("unit", "units")), None)


def sex_column(frame: pd.DataFrame) -> str | None:
    """The column that gives sex, by its name or else by holding nothing but words for it."""
    names = [str(name) for name in frame.columns]
    for name in names:
        if folded(name) in ("sex", "gender"):
            return name
    for name in names:
        if not re.search("race|ethnic|marital|unit", folded(name)):  # where W and M mean else
            levels = frame[name].dropna().unique()[:12]
            sexes = {sex_label(str(level)) for level in levels}
            if None not in sexes and sexes - {"all"}:
                return name
    return None
