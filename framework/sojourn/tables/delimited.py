"""Splits text into cells, at commas, semicolons, tabs, bars or runs of spaces."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from sojourn.errors import InputError
from sojourn.tables import limits
from sojourn.tables.numbers import is_number
from sojourn.tables.sheet import Sheet, gather

_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_SAMPLE = 60
_PIECE = 1 << 20


def split_text(text: str, delimiter: str | None = None) -> Sheet:
    limits.within(text.count("\n"), limits.MAX_ROWS, "rows")
    if stated := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        text, delimiter = text[stated.end() :], delimiter or stated[1]
    if re.match(r"\s*<(!doctype|html|\?xml|table)", text[:200], re.IGNORECASE):
        raise InputError("this is a web page or XML, not a table; save it as CSV or xlsx")
    delimiter = _NAMES.get(delimiter, delimiter) if delimiter else _delimiter(text)
    if len(delimiter) != 1 or delimiter in '"\n\r':
        raise InputError(f"'{delimiter}' is no delimiter; give one character, tab or space")
    return gather("", _records(_lines(text), delimiter), delimiter)


def _lines(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = text.find("\n", start + _PIECE)
        end = len(text) if end < 0 else end
        limits.within(end - text.rfind("\n", 0, end), limits.MAX_LINE, "characters in a line")
        yield from [f"{line}\n" for line in text[start:end].split("\n")]
        start = end + 1


def _records(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    ended = False

    def watched() -> Iterator[str]:
        nonlocal ended
        yield from lines
        ended = True

    row = 0
    try:
        for row, record in enumerate(
            csv.reader(watched(), delimiter=delimiter, skipinitialspace=True), 1
        ):
            if ended:  # the reader ran out of lines inside a cell
                raise InputError(f'row {row} opens a quote (") that never closes; close it')
            yield record
    except csv.Error as error:
        raise InputError(
            f"row {row + 1} has a cell of more than {csv.field_size_limit():,} characters, which "
            'is the limit; look for a quote (") that never closes'
        ) from error


def _delimiter(text: str) -> str:
    """The one that gives rows of one length with the most numbers in them."""
    sample = [line[:20_000] for line in text[:_PIECE].split("\n") if line.strip()][:_SAMPLE]
    scores = {each: _score(sample, each) for each in "\t;|," if any(each in s for s in sample)}
    best = max(scores, key=scores.__getitem__, default=",")
    numbers, rows = scores.get(best, (0, 0))
    if numbers and rows >= len(sample) / 2:
        return best
    spaced = _score(sample, " ")
    return " " if spaced[0] > numbers and spaced[1] > max(rows, len(sample) / 2) else best


def _score(sample: list[str], delimiter: str) -> tuple[int, int]:
    """The numbers in the rows of the likeliest length, and how many such rows there are."""
    numbers: Counter[int] = Counter()
    rows: Counter[int] = Counter()
    lines = (line.strip() if delimiter == " " else line for line in sample)
    try:
        for record in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
            if len(record) > 1:
                rows[len(record)] += 1
                numbers[len(record)] += sum(is_number(cell.strip()) for cell in record[:40])
    except csv.Error:
        return 0, 0
    # A header and a row of data are the least that makes a table.
    return max(((numbers[n] if rows[n] > 1 else 0, rows[n]) for n in rows), default=(0, 0))
