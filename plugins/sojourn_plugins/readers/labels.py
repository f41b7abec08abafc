"""Gives sex, race and years the labels that the bundled models use."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping

import pandas as pd

from sojourn.components import InputError, label
from sojourn.tables import folded, sex_label

_RACES = {
    "all": "all|all_races|total|total_population",
    "white": "white",
    "black": "black|black_or_african_american|african_american",
    "asian": "asian",
    "hispanic": "hispanic|hispanic_or_latino",
}
_RACE_LABELS = {word: name for name, words in _RACES.items() for word in words.split("|")}
_YEARS = re.compile(r"(?<!\d)((?:1[6-9]|2[01])\d\d)(?: ?[-‒–—_] ?(\d{4}|\d\d))?(?!\d)")


def race_label(text: str) -> str:
    """A wider group, such as Asian or Pacific Islander, keeps a name of its own."""
    return _RACE_LABELS.get(folded(text), folded(text))


def sex_in(text: str) -> str | None:
    """The one sex that a title or a file's name speaks of."""
    plain = re.sub(r"\bof man\b|\bman years?\b", "", folded(text).replace("_", " "))
    words = re.findall(r"both sexes|[a-z]{3,}", plain)
    found = {sex_label(word) for word in words if word not in ("all", "total", "both")} - {None}
    return found.pop() if len(found) == 1 else None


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


def time_in(text: str) -> dict[str, str | int]:
    """The last year or span of years in a title, as `year` or as a `period` such as 2010-12."""
    if not (found := _YEARS.findall(text)):
        return {}
    first, last = found[-1]
    if not last or last == first:
        return {"year": int(first)}
    return {"period": f"{first}-{last.removeprefix(first[:2]) if len(last) == 4 else last}"}


def time_of(years: Iterable[int]) -> dict[str, str | int]:
    """The label of years that were pooled."""
    pooled = sorted(set(years))
    if pooled and pooled[-1] - pooled[0] >= len(pooled):
        return {"period": " ".join(map(str, pooled))}
    return time_in(f"{pooled[0]}-{pooled[-1]}") if pooled else {}


def relabelled(column: pd.Series, labels: Mapping[object, object]) -> pd.Series:
    return column.map({level: labels.get(level, level) for level in column.dropna().unique()})


def decoded_sex(column: pd.Series, codes: Mapping[str, str]) -> pd.Series:
    """Words and the user's codes become `female`, `male` and `all`. Other numbers are refused."""
    meanings = {code.casefold(): sex_label(word) or word for code, word in codes.items()}
    levels = column.dropna().unique()
    spanish = "h" in {label(level).casefold() for level in levels}  # M is then mujer
    labels: dict[object, object] = {}
    for level in levels:
        text = label(level)
        labels[level] = meanings.get(text.casefold()) or (not spanish and sex_label(text)) or text
        if labels[level] == text and (spanish or re.fullmatch(r"-?[\d.]+", text)):
            shown = sorted(map(label, levels))[:6]
            example = ",".join(f"{a}={b}" for a, b in zip(shown, ("male", "female"), strict=False))
            raise InputError(
                f"row {(column == level).idxmax()}: sex is coded {' and '.join(shown)}, and "
                f"nothing says what {text} means; say so, as in --sex {example}"
            )
    return relabelled(column, labels)


def with_labels(frame: pd.DataFrame, labels: Mapping[str, str]) -> pd.DataFrame:
    """The table with the user's labels, which may replace a column only if it has one value."""
    for name, value in labels.items():
        if name in frame and frame[name].nunique() > 1:
            raise InputError(f"the file has several values of {name} itself; drop --label {name}")
        text = (sex_label(value) or value) if name == "sex" else value
        frame = frame.assign(**{name: int(text) if re.fullmatch(r"[1-9]\d{0,8}", text) else text})
    return frame
