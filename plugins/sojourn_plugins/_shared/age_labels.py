"""Reads ages as tables label them: `40`, `5-9 years`, `< 1 year`, `100 and over`, `Y_GE85`."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from sojourn.components import Array

_AGE = r"(\d+(?:\.\d+)?)"
_FOOTNOTES = re.compile(r"(?<=\d)( years?| years (?:and|or) \w+)(?: \d\d?)+$")
_MARKS = re.compile(
    r"(?<=\S)(?<!per 10)(?<![/x×]10)(?<![x×] 10)"  # there, it is a power
    r"(?: ?[⁰¹²³⁴-⁹ᵃᵇᶜᵈᵉ⁽⁾*†‡]++[,)]?| ?\[(?:notes? ?[\d, ]++|\d\d?|[a-h])\]"
    r"|(?: |(?<=[\d+])|(?<=[a-z]{3}))\((?:\d\d?|[a-h])\))++$",
    re.IGNORECASE,
)
_WORDS = re.compile(
    r"^agegroup_|^y_?(?=\d|lt|ge)|^from|aged?s?|years?( old| of age)?|yrs?|y\b|(\.\s*){2,}|\s"
)
_BELOW = re.compile(rf"(?:<|under|lessthan|lt){_AGE}")
_OPEN = re.compile(rf"{_AGE}(?:\+|plus|(?:and|or|&)(?:over|older|above|more|up))|(?:>=|≥|ge){_AGE}")
_BAND = re.compile(rf"{_AGE}(?:[-‐‒–—−]|to?){_AGE}")
_MONTHS = re.compile(rf"{_BAND.pattern}months")


def without_marks(text: str) -> str:
    """Less the marks of footnotes at its end: `0¹`, `85+*`, `2030 [note 1]`, `1-4 (a)`."""
    return _MARKS.sub("", text) if len(text) < 200 else text


def span(label: str) -> tuple[float, float] | None:
    """The first age, and the last as written: NaN for a single age, infinite for an open band.

    For `<5`, which leaves out 5 itself, the last is negative.
    """
    label = without_marks(label.lstrip(".") if "year" in label else label)  # dots may indent it
    if re.search("[⁰¹²³⁴-⁹]", label):
        return None
    text = _WORDS.sub("", _FOOTNOTES.sub(r"\1", unicodedata.normalize("NFKC", label).lower()))
    if (match := _MONTHS.fullmatch(text)) and float(match[1]) % 12 == (
        float(match[2]) + 1
    ) % 12 == 0:
        return float(match[1]) / 12, float(match[2]) // 12
    if text in ("birth", "atbirth"):
        return 0.0, math.nan
    if re.fullmatch(r"\d+(\.\d+)?(e[+-]?\d\d?)?", text):
        return float(text), math.nan
    if match := _BELOW.fullmatch(text):
        return 0.0, -float(match[1])
    if match := _OPEN.fullmatch(text):
        return float(match[1] or match[2]), math.inf
    if (match := _BAND.fullmatch(text)) and float(match[1]) <= float(match[2]):
        return float(match[1]), float(match[2])
    return None


def bands(spans: Sequence[tuple[float, float]]) -> tuple[Array, Array]:
    """Each label's first age and width, which is NaN for a single age.

    `5-9` is followed by 10 and is five years wide, but `5-6` may be followed by 6 and be one.
    Beside the single ages 5 to 9, `5-9` is their total.
    """
    starts, lasts = np.array(spans, float).reshape(-1, 2).T
    wider = np.isfinite(lasts) & (lasts > starts)
    exclusive = wider & np.isin(lasts, starts) & ~np.isin(starts, starts[np.isnan(lasts)])
    inclusive = wider & ~exclusive & np.isin(lasts + 1, starts)
    if exclusive.sum() > inclusive.sum():  # the last row, or one before a gap, follows the rest
        exclusive = wider & ~inclusive
    return starts, np.where(lasts < 0, -lasts, lasts - starts + ~exclusive)
