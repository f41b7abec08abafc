"""Writes tables for other programs."""

from __future__ import annotations

import csv
import io
import json
import math
import re
from typing import Any

import pandas as pd

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def as_text(cell: str) -> str:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    risky = cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "\n"))
    return f"'{cell}" if risky and not _NUMBER.fullmatch(cell) else cell


def plain_rows(frame: pd.DataFrame) -> list[list[Any]]:
    """The cells as Python values, with None for what is missing."""

    def plain(cell: Any) -> Any:
        if isinstance(cell, dict | list):
            return cell
        if isinstance(cell, bytes | memoryview):
            return bytes(cell).hex()
        return None if pd.isna(cell) else cell

    return [[plain(cell) for cell in row] for row in frame.astype(object).to_numpy().tolist()]


def to_csv(frame: pd.DataFrame) -> str:
    def cell(value: Any) -> Any:
        if isinstance(value, dict | list):
            return json.dumps(value, ensure_ascii=False)
        return as_text(value) if isinstance(value, str) else value

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([cell(value) for value in row] for row in [list(frame), *plain_rows(frame)])
    return text.getvalue()


def to_json(frame: pd.DataFrame) -> str:
    """A list of row objects. A repeated column name gets a number, and infinity is text."""
    names: list[str] = []
    for name in map(str, frame.columns):
        names.append(f"{name}_{len(names) + 1}" if name in names else name)

    def cell(value: Any) -> Any:
        return str(value) if isinstance(value, float) and math.isinf(value) else value

    rows = (dict(zip(names, map(cell, row), strict=True)) for row in plain_rows(frame))
    lines = ",\n ".join(json.dumps(row, ensure_ascii=False, default=_other) for row in rows)
    return f"[{lines}]\n"


def _other(value: Any) -> Any:
    return float(value) if hasattr(value, "__float__") else str(value)
