"""Reads the sheets of an xlsx workbook, once it is known to be safe to unpack."""

from __future__ import annotations

import html
import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from datetime import datetime, time
from decimal import Decimal
from typing import IO, Any
from xml.parsers import expat

from sojourn.errors import InputError
from sojourn.tables import limits
from sojourn.tables.sheet import Sheet, gather

_LAST_ROW = 1_048_576
_SMALL = 10_000_000
"""Bytes that unpack at once, however tightly they are packed."""
_DAMAGE = (zipfile.BadZipFile, zlib.error, expat.ExpatError, EOFError, OSError, RuntimeError)
_SUPERSCRIPT = re.compile(
    r"""(val=["']superscript["'](?:[^<]{0,200}+<){1,20}?(?:\w+:)?t(?: [^<>]*+)?>)([^<]*+)"""
)
MISREAD = (ValueError, LookupError, TypeError, SyntaxError, AttributeError, OverflowError)


def workbook_sheets(data: bytes) -> list[Sheet]:
    """The visible sheets. A formula gives the value that was saved with it."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if marked := _inspect(archive, len(data)):
                data = _with_raised_digits(archive, marked)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which hold no data
            book = openpyxl.load_workbook(
                io.BytesIO(data), read_only=True, data_only=True, keep_links=False
            )
            visible = [each for each in book.worksheets if each.sheet_state == "visible"]
            return [gather(each.title, _records(each)) for each in visible]
    except (*_DAMAGE, *MISREAD) as error:
        raise InputError(f"the workbook is damaged ({error}); save or fetch it again") from error


def _inspect(archive: zipfile.ZipFile, packed: int) -> set[str]:
    """Refuses what is unsafe. Gives the parts that have text in superscript."""
    # zipfile never gives more of a part than its stated size, so the statement can be trusted.
    parts = archive.infolist()
    size = sum(part.file_size for part in parts)
    limits.within(len(parts), limits.MAX_PARTS, "parts")
    limits.within(size, limits.MAX_BYTES, "bytes when unpacked")
    if size > max(_SMALL, limits.MAX_PACKING * packed):
        raise InputError(
            f"it unpacks to {size // packed:,} times its size, and the limit is "
            f"{limits.MAX_PACKING}; if it is a real workbook, save the table as CSV"
        )
    if not any(re.fullmatch(r"xl/workbook\d*\.xml", part.filename) for part in parts):
        raise InputError("this is a zip archive but no xlsx workbook; unpack it, or save as xlsx")
    marked = set()
    for part in parts:
        if part.filename.endswith((".xml", ".rels")):
            with archive.open(part) as content:
                (scan := _Scan(part.filename)).run(content)
            marked |= {part.filename} if scan.has_superscript else set()
    return marked


def raised(text: str) -> str:
    """A footnote's number must not run into the figure before it, so 606 and 1 give 606¹."""
    return text.translate(str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹"))


def _with_raised_digits(archive: zipfile.ZipFile, parts: set[str]) -> bytes:
    """openpyxl's streaming reader drops the fonts within a cell, so the text itself is changed."""

    def marked(run: re.Match[str]) -> str:
        return run[1] + html.escape(raised(html.unescape(run[2])))

    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as copy:
        for name in archive.namelist():
            data = archive.read(name)
            copy.writestr(name, _SUPERSCRIPT.sub(marked, data.decode()) if name in parts else data)
    return content.getvalue()


class _Scan:
    """Finds what openpyxl would expand without bound, or would silently read as empty."""

    def __init__(self, part: str) -> None:
        self._part, self._depth = part, 0
        self._cell: dict[str, str] = {}
        self._unsaved = self.has_superscript = False
        self._parser = expat.ParserCreate()

    def run(self, content: IO[bytes]) -> None:
        self._parser.StartDoctypeDeclHandler = self._doctype
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        while piece := content.read(1 << 22):
            self._parser.Parse(piece)

    def _doctype(self, *declared: Any) -> None:
        raise InputError("the workbook declares XML entities, as no spreadsheet does; save as CSV")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth > limits.MAX_DEPTH:
            raise InputError(f"its XML is nested over the limit of {limits.MAX_DEPTH}; save as CSV")
        if tag == "row" and attributes.get("r", "").isdecimal():
            limits.within(int(attributes["r"]), _LAST_ROW, "rows in a sheet")
        elif tag == "c":
            self._cell = attributes
        elif attributes.get("val") == "superscript":
            self.has_superscript = True
        elif tag == "f":
            self._unsaved = self._cell.get("t") != "str"
        elif tag == "v" and self._unsaved:
            self._parser.CharacterDataHandler = self._saved

    def _saved(self, text: str) -> None:
        self._unsaved = False
        self._parser.CharacterDataHandler = None

    def _end(self, tag: str) -> None:
        self._depth -= 1
        if tag == "c" and self._unsaved:
            raise InputError(
                f"cell {self._cell.get('r', '')} of {self._part.rpartition('/')[2][:-4]} has a "
                "formula but no saved value; open the workbook in a spreadsheet and save it"
            )


def _records(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # the stated range is often wrong, in either direction
    visited = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        visited += len(row)
        limits.within(number, _LAST_ROW, "rows in a sheet")
        limits.within(visited, limits.MAX_CELLS // 4, "cells in a sheet")
        cells = ["" if cell.value is None else _shown(cell) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        yield cells


def _shown(cell: Any) -> str:
    is_number = type(cell.value) in (int, float)
    return number_text(cell.value, cell.number_format) if is_number else cell_text(cell.value)


def number_text(value: float, form: str) -> str:
    """A percentage keeps its sign, so that it is read as it would be from the sheet's CSV."""
    if "%" in form and "%" in re.sub(r'"[^"]*"|[\\_*].', "", form):
        return f"{Decimal(repr(value)).scaleb(2):f}%"
    return cell_text(value)


def cell_text(value: Any) -> str:
    if isinstance(value, datetime):
        return value.date().isoformat() if value.time() == time() else value.isoformat(" ")
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return str(value).upper() if isinstance(value, bool) else str(value)
