"""BMI from height and weight, and children's place on a growth reference."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from sojourn.components import Array, InputError
from sojourn_plugins._shared import growth_reference
from sojourn_plugins.readers.measures import measure, refuse
from sojourn_plugins.states.bmi_classes import ADULT_CLASSES

_METRES = {"height_cm": 0.01, "height_m": 1.0, "height_in": 0.0254}
_KILOGRAMS = {"weight_kg": 1.0, "weight_lb": 0.45359237}
_CHILD_CUTS = (5, 85, 95)
_ADULT_AGE = 20
_SCORES = ("bmi_z", "bmi_percentile", "bmi_class", "bmi_implausible")


def _positive(column: pd.Series) -> Array:
    if not pd.api.types.is_numeric_dtype(column):  # 140 cm, in a column named for that unit
        unit = str(column.name).partition("_")[2]
        column = column.str.replace(rf"(?i)(?<=\d) ?{unit}s?$", "", regex=True) if unit else column
    numbers = measure(column)
    refuse(column, numbers == 0, "cannot be; empty the cell, or if it marks a gap give --missing 0")
    return numbers


def add_bmi(frame: pd.DataFrame, notes: list[str]) -> None:
    """The file's own BMI is kept, and only its gaps are filled."""
    own = _positive(frame["bmi"]) if "bmi" in frame else None
    if own is None:
        _name_units(frame, notes)
    height = next((name for name in _METRES if name in frame), None)
    weight = next((name for name in _KILOGRAMS if name in frame), None)
    if height and weight:
        frame[height], frame[weight] = _positive(frame[height]), _positive(frame[weight])
        metres = frame[height].to_numpy() * _METRES[height]
        bmi = frame[weight].to_numpy() * _KILOGRAMS[weight] / metres**2
        if not np.isnan(bmi).all() and not 10 < (middle := np.nanmedian(bmi)) < 45:
            raise InputError(
                f"{height} and {weight} give a median BMI of {middle:.3g}; name their true units, "
                f"as in --column height_in={height} or --column weight_lb={weight}"
            )
        if own is None:
            frame["bmi"] = bmi
        else:
            if differing := int((abs(bmi - own) > 0.5).sum()):
                notes.append(f"in {differing:,} row(s), bmi is over 0.5 from weight / height²")
            if filled := int((np.isnan(own) & ~np.isnan(bmi)).sum()):
                frame["bmi"] = np.where(np.isnan(own), bmi, own)
                notes.append(f"{filled:,} missing BMI(s) come from height and weight")
    if "bmi" in frame and (odd := int(((frame["bmi"] < 12) | (frame["bmi"] > 100)).sum())):
        notes.append(f"{odd:,} BMI(s) are below 12 or above 100, and are kept; check them")


def _name_units(frame: pd.DataFrame, notes: list[str]) -> None:
    """A bare height shows its unit if it is metric. Beside it, a bare weight is in kilograms."""
    heights = [name for name in (*_METRES, "height") if name in frame]
    weights = [name for name in (*_KILOGRAMS, "weight") if name in frame]
    if not heights or not weights:
        return
    names = {}
    if heights[0] == "height":
        middle = pd.Series(_positive(frame["height"])).median()
        names["height"] = "height_m" if middle < 2.5 else "height_cm" if middle > 80 else ""
    if weights[0] == "weight":
        is_metric = names.get("height", heights[0]) in ("height_m", "height_cm")
        names["weight"] = "weight_kg" if is_metric else ""
    if "" in names.values():
        raise InputError(
            "height and weight have no units; name them, as in --column height_in=height (or "
            "height_cm, height_m) and --column weight_lb=weight (or weight_kg)"
        )
    frame.columns = [names.get(name, name) for name in frame.columns]
    notes += [
        f"{old} is read as {new}; --column can name another unit" for old, new in names.items()
    ]


def add_growth_scores(
    frame: pd.DataFrame, reference: Callable[[], pd.DataFrame], notes: list[str]
) -> None:
    """Only where there are children. Adults in the same table get their own classes."""
    if "age" not in frame or not pd.api.types.is_numeric_dtype(frame["age"]):
        if "bmi" in frame:
            notes.append(
                "there are no growth scores, which need ages as numbers: --column age=NAME"
            )
        return
    age = frame["age"].to_numpy(float)
    bmi = frame["bmi"].to_numpy(float) if "bmi" in frame else np.full(len(frame), np.nan)
    notes += _unscored(frame, age, bmi)
    young = (age < _ADULT_AGE) & ~np.isnan(bmi)
    if not young.any():
        return
    if taken := [name for name in _SCORES if name in frame]:
        notes.append(f"the file has its own {taken[0]}, so no growth scores are added")
        return
    table = reference()
    sex = frame["sex"].to_numpy(object) if "sex" in frame else np.full(len(frame), "")
    exact = _midpoints(frame, age, notes)
    months = table["age_months"]
    child = young & pd.Series(sex).isin(table["sex"].unique()).to_numpy()
    child &= (exact * 12 >= months.min()) & (exact * 12 <= months.max())
    if left := int((young & ~child).sum()):
        notes.append(
            f"{left:,} children have no growth scores, which need a sex and an age of at least "
            f"{months.min() / 12:g}"
        )
    if not child.any():
        return
    z, percentile, modified = np.full((3, len(frame)), np.nan)
    measured = table, sex[child], exact[child], bmi[child]
    z[child] = growth_reference.z_score(*measured)
    percentile[child] = growth_reference.percentile(*measured)
    modified[child] = growth_reference.modified_z_score(*measured)
    low, high = growth_reference.PLAUSIBLE
    adult = np.searchsorted(list(ADULT_CLASSES.values())[1:], bmi, side="right")
    rank = np.where(child, np.searchsorted(_CHILD_CUTS, percentile, side="right"), adult)
    classed = child | ((age >= _ADULT_AGE) & ~np.isnan(bmi))
    frame["bmi_z"], frame["bmi_percentile"] = z, percentile
    frame["bmi_class"] = np.where(classed, np.array(list(ADULT_CLASSES), object)[rank], np.nan)
    frame["bmi_implausible"] = np.where(child, (modified < low) | (modified > high), np.nan)
    if flagged := int((frame["bmi_implausible"] == 1).sum()):
        notes.append(f"{flagged:,} children's BMI(s) are flagged in bmi_implausible, and are kept")


def _unscored(frame: pd.DataFrame, age: Array, bmi: Array) -> list[str]:
    notes = []
    if ageless := int((np.isnan(age) & ~np.isnan(bmi)).sum()):
        notes.append(
            f"{ageless:,} row(s) with a BMI have no age, and so no growth score or class; if "
            "another column has their ages, give --column age=NAME"
        )
    unmeasured = int(((age < _ADULT_AGE) & np.isnan(bmi)).sum())
    if unmeasured and "bmi" in frame:
        notes.append(f"{unmeasured:,} children have no BMI, and so no growth scores")
    elif unmeasured and not any(name.startswith("bmi") for name in frame.columns):
        notes.append(
            "there are no growth scores, which need bmi, or height and weight; name them with "
            "--column, and if they are in another file, add it with --join"
        )
    return notes


def _midpoints(frame: pd.DataFrame, age: Array, notes: list[str]) -> Array:
    """A child of 9 in completed years is on average 9½, and is scored so. Months come first."""

    def middle(counts: Array, unit: str) -> Array:
        given = counts[~np.isnan(counts)]
        if not len(given) or (given % 1 != 0).any():
            return counts
        notes.append(f"children whose ages are in whole {unit}s are scored at the {unit}'s middle")
        return counts + 0.5

    months = measure(frame["age_months"]) if "age_months" in frame else np.full(len(age), np.nan)
    # An examination may come some months after the interview at which the years were asked.
    fits = abs(months / 12 - age) < 2
    is_exact = (age % 1 > 0) & (abs(months / 12 - age) > 1e-9)
    months = np.where(fits & ~is_exact, months, np.nan)
    years = np.where(np.isnan(months), age, np.nan)
    if not (years < _ADULT_AGE).any():
        return middle(months, "month") / 12
    return np.where(np.isnan(months), middle(years, "year"), middle(months, "month") / 12)
