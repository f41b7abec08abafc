"""Reads numbers as people write them."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

MISSING = frozenset(
    {"", ".", "..", "...", "…", "-", "--", "–", "—", "*", "**", ":", "?", "na", "n/a", "n.a."}
    | {"n.a", "#n/a", "<na>", "nan", "null", "missing", "suppressed", "unreliable"}
    | {"not applicable", "not available", "np", "n.p."}
)
"""In a column of numbers, whatever their case."""

_GAPS = " \u202f\u2009'’"
_SHAPE = re.compile(
    rf"([+-]?)[$£€]? ?([+-]?)(\d[\d.,{_GAPS}]*?|[.,]\d+)([eE][+-]?\d{{1,3}})? ?(%|[$£€])?",
    re.ASCII,
)
_DIGITS = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}([{group}{_GAPS}])\d{{3}}(?:\1\d{{3}})*)(?:[{own}]\d*)?"
    )
    for mark, own, group in (("point", ".", ","), ("comma", ",", "."))
}
_ONLY_DIGITS = {
    "point": str.maketrans("", "", f",{_GAPS}"),
    "comma": str.maketrans(",", ".", f".{_GAPS}"),
}
_NOT_PLAIN = re.compile(r"[^0-9eE+\-.\n]")
_CODE = re.compile(r"^(0\d+|\d{19,})$", re.MULTILINE)
_SURELY_POINT = re.compile(r"^(?![+-]?[1-9]\d{0,2}\.\d{3}$)[^.\n]*\.", re.MULTILINE)


@dataclass(frozen=True)
class Readings:
    """What distinct cells come to under each decimal mark: NaN where they are no number."""

    point: NDArray[np.float64]
    comma: NDArray[np.float64] | None
    """None if the cells are plain numbers that show the mark to be a point, or have no mark."""
    shown: frozenset[str]
    """The marks that some cell cannot do without."""
    percent: bool = False


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def is_number(cell: str) -> bool:
    parts = _parts(cell)
    return parts is not None and any(each.fullmatch(parts[1]) for each in _DIGITS.values())


def has_codes(cells: list[str]) -> bool:
    """Whether these are whole numbers of which one would lose a leading zero or a digit."""
    joined = "\n".join(cells)
    return joined.replace("\n", "").isdigit() and bool(_CODE.search(joined))


def _parts(cell: str) -> tuple[str, str, str, bool] | None:
    """The sign, digits and exponent, and whether a percent sign follows."""
    if len(cell) > 400:
        return None
    if not cell.isascii():
        cell = re.sub("^[−–]|(?<=[eE])−", "-", cell)
        cell = re.sub("[\uff01-\uff5e]", lambda m: unicodedata.normalize("NFKC", m[0]), cell)
    match = _SHAPE.fullmatch(cell)
    if not match or (match[1] and match[2]):
        return None
    return match[1] or match[2], match[3], match[4] or "", match[5] == "%"


def readings(
    cells: list[str], scale_percent: bool = True, plain_is_point: bool = False
) -> Readings:
    joined = "\n".join(cells)
    if not _NOT_PLAIN.search(joined):
        try:
            plain = np.array(cells, float)
        except ValueError:
            pass
        else:
            if _SURELY_POINT.search(joined):
                return Readings(plain, None, frozenset({"point"}))
            if plain_is_point or "." not in joined:
                return Readings(plain, None, frozenset())
    found = {mark: np.full(len(cells), np.nan) for mark in _DIGITS}
    percent = False
    for index, cell in enumerate(cells):
        if parts := _parts(cell):
            sign, digits, exponent, is_percent = parts
            if is_percent and scale_percent:  # by the exponent, so that 0.7% is exactly 0.007
                exponent, percent = f"e{int(exponent[1:] or 0) - 2}", True
            for mark, pattern in _DIGITS.items():
                if pattern.fullmatch(digits):
                    found[mark][index] = sign + digits.translate(_ONLY_DIGITS[mark]) + exponent
        elif cell.lower().lstrip("+-") in ("inf", "infinity"):
            found["point"][index] = found["comma"][index] = -np.inf if cell[0] == "-" else np.inf
    point, comma = ~np.isnan(found["point"]), ~np.isnan(found["comma"])
    needed = {"point": (point & ~comma).any(), "comma": (comma & ~point).any()}
    shown = frozenset(mark for mark in needed if needed[mark])
    return Readings(found["point"], found["comma"], shown, percent)
