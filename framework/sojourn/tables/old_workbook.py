"""Reads the sheets of an xls workbook, the format of Excel 97 to 2003."""

from __future__ import annotations

import io
import itertools
import struct
from collections.abc import Iterator
from typing import Any

from sojourn.errors import InputError
from sojourn.tables.sheet import Sheet, gather
from sojourn.tables.workbook import MISREAD, cell_text, number_text, raised

_SUPERSCRIPT = 1


def is_old_workbook(data: bytes) -> bool:
    """A locked xlsx workbook and an old Word document begin alike."""
    return data.startswith(b"\xd0\xcf\x11\xe0")


def old_workbook_sheets(data: bytes) -> list[Sheet]:
    """The visible sheets. A formula gives the value that was saved with it."""
    import xlrd
    from xlrd.biffh import XLRDError
    from xlrd.compdoc import CompDocError

    try:
        book = xlrd.open_workbook(
            file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
        )
        return [gather(s.name, _records(book, s)) for s in book.sheets() if not s.visibility]
    except (XLRDError, CompDocError, struct.error, AssertionError, *MISREAD) as error:
        raise InputError(
            f"this is a locked or damaged workbook, or none ({error}); save it as xlsx, with no "
            "password"
        ) from error


def _records(book: Any, sheet: Any) -> Iterator[list[str]]:
    import xlrd

    def shown(cell: Any, place: tuple[int, int]) -> str:
        if runs := sheet.rich_text_runlist_map.get(place):
            text = cell.value
            for (start, font), (end, _) in itertools.pairwise([*runs, (len(text), 0)]):
                if book.font_list[font].escapement == _SUPERSCRIPT:
                    text = text[:start] + raised(text[start:end]) + text[end:]
            return str(text)
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            form = book.format_map.get(book.xf_list[cell.xf_index].format_key)
            return number_text(cell.value, (form and form.format_str) or "")
        if cell.ctype == xlrd.XL_CELL_DATE:
            return cell_text(xlrd.xldate_as_datetime(cell.value, book.datemode))
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return cell_text(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value)

    for number, row in enumerate(sheet.get_rows()):
        yield [shown(cell, (number, column)) for column, cell in enumerate(row)]
