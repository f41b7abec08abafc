"""Finds the rows of a sheet of parameters, whatever its columns are called or its shape is."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from sojourn.errors import InputError
from sojourn.model.parameters.sheet_rows import FIELDS
from sojourn.tables import Sheet, TableFile, folded

_SYNONYMS = {
    "name": r"parameter(_name)?|param|variable|input",
    "value": r"(base(line|_case)?|mean|(point_)?estimate|mode|most_likely)(_value)?",
    "low": r"min(imum)?|low(er)?_(value|bound|limit)",
    "high": r"max(imum)?|(high|upper)_(value|bound|limit)",
    "dist": r"distribution",
    "unit": r"units",
    "se": r"standard_error",
}
_TOP = 50


def _fields(names: list[str]) -> list[str]:
    """Another word stands for a field only if the sheet lacks the usual one."""
    fields = list(map(folded, names))
    for field, words in _SYNONYMS.items():
        found = [place for place, name in enumerate(fields) if re.fullmatch(words, name)]
        if found and field not in fields:
            fields[found[0]] = field
    return fields


def parameter_rows(file: TableFile) -> tuple[list[str], Sheet, bool]:
    """Each column's field, a row for each parameter, and whether those were the file's columns."""
    if turned := _down_the_side(file.sheets):
        return *turned, True
    layout = file.layout
    file.notes += layout.notes
    fields = _fields(layout.names)
    if fields.count("name") == 1 and "value" in fields and len(set(fields)) == len(fields):
        return fields, layout.body, False
    if len(layout.body) == 1 and {"name", "value"}.isdisjoint(map(folded, layout.names)):
        sheet = next(each for each in file.sheets if each.name == layout.body.name)
        written = {
            folded(cell): cell for cell in sheet.cells[sheet.rows < layout.body.rows[0]].flat
        }
        cells = [[written.get(folded(name), name) for name in layout.names], layout.body.cells[0]]
        # `Item, Amount` over `onset, 0.1` is one parameter under other headings, not two.
        if not any(cell.isidentifier() and cell not in cells[0] for cell in cells[1]):
            return ["name", "value"], _turned(sheet, np.array(cells, object), 0), True
    raise InputError(
        f"it has the columns {', '.join(layout.names[:12])}; give name and value, once each, as "
        "`sojourn params export` writes them, or a column for each parameter over one row of "
        "values. A table with a row for each draw belongs under [draws] in the model file"
    )


def _down_the_side(sheets: list[Sheet]) -> tuple[list[str], Sheet] | None:
    """Parameters across the top, over rows that are called `value`, `low` and so on."""
    for sheet in sheets:
        if any({"name", "value"} <= set(_fields(list(row))) for row in sheet.cells[:_TOP]):
            return None
    for sheet in sheets:
        wide = sheet.take(np.count_nonzero(sheet.cells, axis=1) > 1)
        if not 1 < len(wide) <= _TOP:
            continue
        side = int(wide.cells.astype(bool).any(axis=0).argmax())
        fields = _fields(list(wide.cells[:, side]))
        known = [row for row, field in enumerate(fields) if field in FIELDS]
        if "value" in fields and known[0] and len({fields[row] for row in known}) == len(known):
            cells = sheet.cells[sheet.rows.searchsorted(wide.rows[known[0] - 1]) :]
            rows = [row for row in cells if row[side + 1 :].any()]
            fields = ["name", *_fields([row[side] for row in rows[1:]])]
            return fields, _turned(sheet, np.array(rows)[:, side + 1 :], side + 1)
    return None


def _turned(sheet: Sheet, cells: np.typing.NDArray[np.object_], skipped: int) -> Sheet:
    """Each column that holds anything becomes a row, under the column's number."""
    used = np.flatnonzero(cells.astype(bool).any(axis=0))
    lengths = np.full(len(used), len(cells))
    return replace(sheet, cells=cells.T[used], rows=used + skipped + 1, lengths=lengths)
