"""Finds the tables by age in a file, as text: under one row of names, or laid out for the eye."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from sojourn.components import InputError
from sojourn.tables import Sheet, TableFile, folded
from sojourn_plugins.readers.labels import Labels, group_sex, sex_in, time_in
from sojourn_plugins.readers.vocabulary import (
    VALUE,
    heading,
    is_age,
    is_ageless,
    role,
    symbol,
    time_label,
    without_footnotes,
)

_TOP, _LEFT = 60, 30
"""The rows and columns in which the ages' heading is looked for."""
_SAMPLE = 200
Texts = np.typing.NDArray[np.object_]
_FIGURE = re.compile(r"[-−]?[.,]?\d[\d.,'’ \u202f]*(e[-+−]?\d+)? ?%?", re.IGNORECASE)


@dataclass(frozen=True)
class Page:
    """One sheet's table."""

    body: Sheet
    headings: dict[str, list[str]]
    """For each column, by a name of its own: the cells that stand over it, from the top."""
    above: list[str]
    below: list[str]
    notes: list[str] = field(default_factory=list)
    units: Mapping[str, str] = field(default_factory=dict)
    stated: Mapping[str, Labels] = field(default_factory=dict)
    """By column, what rows such as `Geography | Canada` say of it."""
    is_printed: bool = False
    fault: str = ""
    """Why it cannot be read, which is said once a reader has been chosen."""

    def cells(self, name: str) -> Texts:
        return self.body.cells[:, list(self.headings).index(name)]

    def has_figures(self, name: str) -> bool:
        return bool(_figures(self.cells(name)[:_SAMPLE]))


def pages_of(file: TableFile) -> list[Page]:
    headers = [] if file.form.header_row else [_header(sheet, file) for sheet in file.sheets]
    found = [each for each in headers if each]
    if len(found) > 1 or (found and not (found[0].is_plain and _is_only_table(found[0], file))):
        return [each.page() for each in found]
    layout = file.layout
    only = [f"only the sheet '{layout.body.name}' is read"] * (len(file.sheets) > 1)
    headings = {name: [name] for name in layout.names}
    page = Page(
        layout.body, headings, layout.above, layout.below, only + layout.notes, layout.units
    )
    return [_unpacked(page)]


def _is_only_table(header: _Header, file: TableFile) -> bool:
    try:
        return len(file.sheets) == 1 or file.layout.body.name == header.sheet.name
    except InputError:
        return False


def _unpacked(page: Page) -> Page:
    """Eurostat packs the labels into one cell, `sex,age,geo\\time`, and flags values: `0.1 e`."""
    first, *others = page.headings
    if not re.fullmatch(r"(\w+,)+\w+\\\w+", first):
        return page
    names = first.partition("\\")[0].split(",")
    labels = [cell.split(",") for cell in page.cells(first)]
    if {len(each) for each in labels} != {len(names)}:
        return page
    codes, levels = pd.factorize(page.body.cells[:, 1:].ravel())
    bare = np.array([re.sub(r" [a-z]{1,4}$", "", cell) for cell in levels], object)
    flagged = int((bare != levels)[codes].sum())
    cells = np.hstack([np.array(labels, object), bare[codes].reshape(len(labels), -1)])
    notes = [f"{flagged:,} value(s) have a flag, such as e for estimated, which is left out"]
    return replace(
        page,
        body=replace(page.body, cells=cells),
        headings={name: [name] for name in (*names, *others)},
        notes=page.notes + notes * bool(flagged),
    )


def _role(cell: str) -> str:
    return found[0] if (found := role(cell)) else ""


def _says_something(cell: str) -> bool:
    return any(heading(cell)) or bool(_role(cell) or sex_in(cell)) or folded(cell) == "number"


def _figures(row: Texts) -> int:
    return sum(bool(_FIGURE.fullmatch(cell)) for cell in row)


def _header(sheet: Sheet, file: TableFile) -> _Header | None:
    """From the cell that says `Age`, or else a row of symbols, with ages just below."""
    if sheet.is_records:
        return None
    names = {folded(old): new for new, old in file.form.columns.items()}
    top = sheet.cells[:_TOP].copy()
    for index, cell in np.ndenumerate(top) if names else ():
        top[index] = names.get(folded(cell), cell)
    named = [at for at, cell in np.ndenumerate(top[:, :_LEFT]) if cell and _role(cell) == "age"]
    for row, cells in enumerate(top[:, :_LEFT]):
        symbols = [place for place, cell in enumerate(cells) if 1 < len(cell) < 7 and symbol(cell)]
        named += [(row, place) for place in range(min(symbols, default=0)) if not cells[place]]
    for row, column in named:
        below = range(row + 1, min(row + 8, len(top)))
        if any(is_age(top[each, column]) for each in below):
            start = next(each for each in below if _begins_data(top[each], column))
            if set(names.values()) <= set(top[:start].flat):
                return _Header(sheet, top[:start], row, column)
    return None


def _begins_data(row: Texts, ages: int) -> bool:
    """Even if its age or its figures are missing."""
    figures = [cell for cell in row if _FIGURE.fullmatch(cell) and not time_label(cell)]
    return is_age(row[ages]) or is_ageless(row[ages]) or bool(figures)


class _Header:
    """The rows over a table's first row of figures, and the extent of the table below them."""

    def __init__(self, sheet: Sheet, top: Texts, row: int, ages: int):
        self.sheet, self._top, self._row, self._ages = sheet, top, row, ages
        self._end = len(sheet)
        while self._end > len(top) + 1 and not self._is_data(sheet.cells[self._end - 1]):
            self._end -= 1
        body = sheet.cells[len(top) : self._end]
        alone = np.flatnonzero(np.count_nonzero(body, axis=1) == 1) + len(top)
        self._sections = {int(i): s for i in alone if (s := _section(sheet.line(int(i))))}
        self._rows = self._heading_rows()

    def _is_data(self, row: Texts) -> bool:
        """A row of figures whose age is mistyped must be refused, not taken for a footer."""
        others = np.delete(row, self._ages)
        filled = [cell for cell in others if cell]
        if is_age(row[self._ages]):
            is_footnote = len(filled) == 1 and len(filled[0].split()) > 2 and not _figures(others)
            return not is_footnote
        usual = _figures(np.delete(self.sheet.cells[len(self._top)], self._ages))
        return _figures(others) >= max(usual, 1) and len(row[self._ages].split()) <= 4

    def _stub(self, index: int) -> str:
        """What a row of the header is called, left of the figures."""
        return next(filter(None, self._top[index, : self._ages + 1][::-1]), "")

    def _heading_rows(self) -> list[int]:
        """Upwards from the figures, to the last row that is no title cut at its commas."""
        rows = [i for i in range(self._row, len(self._top)) if not self._is_section(i)]
        above = self._row
        while self.sheet.delimiter != " " and above and self._is_spread(above - 1):
            above -= 1
        first = next(filter(self._is_heading, range(above, self._row)), self._row)
        return [*range(first, self._row), *rows]

    def _is_heading(self, index: int) -> bool:
        stub, cells = self._stub(index), filter(None, self._top[index])
        return not stub or _role(stub) not in ("", VALUE) or all(map(group_sex, cells))

    def _is_spread(self, index: int) -> bool:
        return any(self._top[index, self._ages + 1 :]) and not self._is_section(index)

    def _is_section(self, index: int) -> bool:
        is_alone = np.count_nonzero(self._top[index]) == 1 and index != self._row
        return is_alone and bool(self._sections or not self._top[index, self._ages + 1 :].any())

    @property
    def is_plain(self) -> bool:
        """Whether one row names every column, as in any other table."""
        names = [cell for cell in self._top[self._row] if cell]
        others = [self._top[index] for index in self._rows if index != self._row]
        return (
            len(set(names)) == len(names) > 1
            and bool(self._top[self._row, self._ages])
            and not (self._sections or self.sheet.delimiter == " ")
            and not any(_says_something(cell) for row in others for cell in row[1:])
            and not any(self._stub(index) for index in self._rows if index < self._row)
        )

    def page(self) -> Page:
        sheet, start = self.sheet, len(self._top)
        keep = np.zeros(len(sheet), bool)
        keep[start : self._end] = True
        keep[list(self._sections)] = False
        for row in self._top[self._rows]:  # a header comes again over each section
            keep &= (sheet.cells != row).any(axis=1)
        body = sheet.take(keep)
        columns, fault = self._columns(body)
        lines = self._lines(columns)
        headings: dict[str, list[str]] = {}
        stated = {}
        for place, column in enumerate(columns):
            own = ["age"] if column == self._ages else list(filter(None, lines[:, place]))
            name = " / ".join(own)
            if not name or name in headings:
                name = f"{name} (column {column + 1})".strip()
            headings[name], stated[name] = own, self._stated(lines, place)
        body = body.pick(columns)
        for key, cells in self._section_labels().items():
            headings[key] = [key]
            body = replace(body, cells=np.column_stack([body.cells, cells[keep]]))
        above = [sheet.line(index) for index in range(start) if index not in self._rows]
        below = [sheet.line(index) for index in range(self._end, len(sheet))]
        notes = [f"the footer is left out: {line[:80]}" for line in below[:1]]
        fault = _ragged(body) or fault
        return Page(body, headings, above, below, notes, {}, stated, is_printed=True, fault=fault)

    def _columns(self, body: Sheet) -> tuple[list[int], str]:
        """Less spacers, flags, and ages that come again beside a second table; and any fault."""
        columns, fault, name = [], "", self._top[self._row, self._ages]
        for column, cells in enumerate(body.cells.T):
            is_headed = self._top[self._rows, column].any()
            if column > self._ages and name and self._top[self._row, column] == name:
                if (odd := cells != body.cells[:, self._ages]).any():
                    fault = (
                        f"row {body.rows[odd.argmax()]} has two different ages; give the tables "
                        "the same rows, or save each by itself"
                    )
            elif cells.any() and (column <= self._ages or is_headed or _figures(cells[:_SAMPLE])):
                columns.append(column)
        return columns, fault

    def _lines(self, columns: list[int]) -> Texts:
        """[row of the header, column], with a cell over several columns repeated over each."""
        top = self._top[self._rows]
        lines = top[:, columns].copy()
        valued = [
            place
            for place, column in enumerate(columns)
            if column > self._ages and _role(self._top[self._row, column]) in ("", VALUE)
        ]
        for place, column in enumerate(columns):
            if place not in valued:
                lines[:, place] = ""
                lines[-1, place] = self._top[self._row, column]
        spanning = range(self._rows.index(self._last_named(columns, valued)))
        for index in spanning:
            first = self._ages + (not group_sex(top[index, self._ages]))
            given = np.flatnonzero(top[index, first:]) + first
            blocks = _blocks([top[len(spanning), columns[place]] for place in valued])
            for place, block in zip(valued, blocks, strict=True):
                nearest = max(int(given.searchsorted(columns[place], "right")) - 1, 0)
                # One cell for each repeat of the names below may stand anywhere over them.
                at = block if len(given) == blocks[-1] + 1 else nearest
                is_over = len(given) and (at == block or given[at] <= columns[place])
                lines[index, place] = top[index, given[at]] if is_over else ""
        return lines

    def _last_named(self, columns: list[int], valued: list[int]) -> int:
        """The lowest row that tells the columns apart. Those below it give units."""
        for index in self._rows[::-1]:
            cells = [self._top[index, columns[place]] for place in valued]
            if 2 * sum(any(heading(cell)) for cell in cells) > len(cells) and len(set(cells)) > 1:
                return index
        return self._rows[-1]

    def _stated(self, lines: Texts, place: int) -> Labels:
        labels: Labels = {}
        for index, row in zip(self._rows, lines, strict=True):
            name = without_footnotes(self._stub(index))
            is_read = any(any(heading(cell)) for cell in set(row[self._ages + 1 :]))
            if name and index < self._row and row[place] and not is_read and _role(name) != "unit":
                labels[_role(name) or folded(name)] = without_footnotes(row[place])
        return labels

    def _section_labels(self) -> dict[str, Texts]:
        """For each row of the sheet, what the last line such as `Females` above it says."""
        titles = {index: _section(self.sheet.line(index)) for index in range(len(self._top))}
        keys = [key for section in self._sections.values() for key in section]
        labels = {key: np.full(len(self.sheet), "", object) for key in dict.fromkeys(keys)}
        for index, section in (titles | self._sections).items():
            for key in section.keys() & labels.keys():
                labels[key][index:] = str(section[key])
        return labels


def _ragged(body: Sheet) -> str:
    """In text, a cell too many or too few moves the rest under the wrong headings."""
    usual = np.bincount(body.lengths).argmax()
    if not body.delimiter or not (odd := body.lengths != usual).any():
        return ""
    return (
        f"row {body.rows[odd.argmax()]} has {body.lengths[odd.argmax()]} cell(s), but most have "
        f"{usual}; give every cell, even an empty one, and put quotes round one with a separator"
    )


def _section(line: str) -> Labels:
    """The sex or the years that a line by itself gives to the rows below it."""
    if is_age(line):
        return {}
    sex = group_sex(line) or sex_in(line)
    time = time_label(line) or (time_in(line) if sex or "table" in line.lower() else {})
    return time | ({"sex": sex} if sex else {})


def _blocks(names: list[str]) -> list[int]:
    """Each column's table, where tables side by side have the same names."""
    sizes = range(1, len(names) + 1)
    size = next((n for n in sizes if names == names[:n] * (len(names) // n)), 1)
    return [place // size for place in range(len(names))]
