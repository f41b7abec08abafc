"""Life tables laid out for the eye: titles above, and the sexes side by side."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from sojourn.components import InputError
from sojourn.tables import Sheet, TableFile, folded, sex_label
from sojourn_plugins._shared.age_labels import span
from sojourn_plugins.readers.labels import race_label, sex_in, time_in
from sojourn_plugins.readers.life_tables import Extract, MortalityReader
from sojourn_plugins.readers.symbols import symbol

_TOP = 25
Labels = dict[str, str | int]


@dataclass(frozen=True)
class Page:
    """A sheet with a life table."""

    sheet: Sheet
    header: int
    symbols: dict[int, str]  # by column

    @property
    def titles(self) -> list[str]:
        return [self.sheet.line(index) for index in range(self.header)]

    def title(self, pattern: str) -> re.Match[str] | None:
        matches = (re.search(pattern, line, re.IGNORECASE) for line in self.titles)
        return next(filter(None, matches), None)

    def blocks(self) -> list[dict[str, int]]:
        """Each table's columns. A symbol that comes again begins the next table."""
        blocks: list[dict[str, int]] = [{}]
        for column, name in self.symbols.items():
            if name in blocks[-1]:
                blocks.append({})
            blocks[-1][name] = column
        return blocks

    def sex(self, first: int, last: int) -> str | None:
        above = self.sheet.cells[: self.header, first : last + 1]
        return next(filter(None, map(sex_label, above[::-1].ravel())), None)

    def body(self) -> tuple[Sheet, int]:
        """The rows from the first age to the last, and the column of ages."""
        below = self.sheet.take(slice(self.header + 1, None))
        for column in range(min(self.symbols)):
            aged = np.flatnonzero([span(cell) is not None for cell in below.cells[:, column]])
            if len(aged):
                figures = below.cells[:, list(self.symbols)].astype(bool).sum(axis=1)
                # A row of figures whose age is mistyped must be refused, not taken for a footer.
                dense = np.flatnonzero(figures == len(self.symbols))
                start = aged[0]
                while start and re.match(r"\d", below.cells[start - 1, min(self.symbols)]):
                    start -= 1
                return below.take(slice(start, max([aged[-1], *dense]) + 1)), column
        raise InputError(f"there are no ages below row {self.sheet.rows[self.header]}; add them")


def _page(sheet: Sheet) -> Page | None:
    for index, row in enumerate(sheet.cells[:_TOP]):
        named = {i: symbol(cell) for i, cell in enumerate(row[:200]) if 1 < len(cell) <= 4}
        symbols = {i: name for i, name in named.items() if name and row[i].lower() != "rate"}
        if tables := list(symbols.values()).count("qx") * (len(symbols) > 1):
            lives = [i for i, name in symbols.items() if name in ("lx", "Lx")]
            if len(lives) == 2 * tables and len({symbols[i] for i in lives}) == 1:
                # In capitals only their order tells them apart.
                symbols |= dict(zip(lives, ["lx", "Lx"] * tables, strict=True))
            return Page(sheet, index, symbols)
    return None


class SideBySide(MortalityReader):
    """A life table under a row of symbols such as `qx` and `lx`, with the sexes side by side."""

    name = "side-by-side"
    precedence = 4
    example = ",Males,,Females,\nAge,lx,qx,lx,qx\n0,1000,0.005,1000,0.004\n"
    signature: ClassVar[str] = ""
    """A pattern that one of the titles has."""

    @classmethod
    def pages(cls, file: TableFile) -> list[Page]:
        return list(filter(None, map(_page, file.sheets)))

    @classmethod
    def recognises(cls, file: TableFile) -> bool:
        if cls.signature:
            return any(page.title(cls.signature) for page in cls.pages(file))
        return any(
            list(page.symbols.values()).count("qx") > 1
            or not page.sheet.cells[page.header, : min(page.symbols)].any()
            for page in cls.pages(file)
            if page.header
        )

    def choose(self, pages: list[Page], notes: list[str]) -> list[Page]:
        return pages

    def describe(self, page: Page, file: TableFile) -> tuple[str, Labels]:
        """The page's title and labels."""
        title = (page.titles or [""])[0]
        return title, {"sheet": page.sheet.name} if len(self.pages(file)) > 1 else {}

    def extract(self, file: TableFile) -> Extract:
        notes: list[str] = []
        pages = self.pages(file)
        if not pages:
            raise InputError("no sheet has a row of symbols such as qx and lx; drop --reader")
        pages = self.choose(pages, notes)
        frames = []
        for page in pages:
            body, ages = page.body()
            labels, blocks, first = self.describe(page, file)[1], page.blocks(), ages
            for block in blocks:
                rows = file.typed(body.pick([ages, *block.values()]), ["age", *block])
                sex = page.sex(first, max(block.values()))
                if sex is None and len(blocks) > 1:
                    raise InputError(
                        f"row {page.sheet.rows[page.header]} has {len(blocks)} tables side by "
                        "side; write Males or Females above each"
                    )
                frames.append(rows.assign(**labels | ({"sex": sex} if sex else {})))
                first = max(block.values()) + 1
        return Extract(pd.concat(frames), self.describe(pages[0], file)[0], notes)


class NationalCenterForHealthStatistics(SideBySide):
    """One of the United States life tables from NCHS. Sex, race and year come from its title."""

    name = "nchs"
    precedence = 5
    publisher = "National Center for Health Statistics"
    signature = r"life table for (?:the )?(.+?): United States.*"
    example = (
        "Table 1. Life table for males: United States, 2000\n"
        ",qx,lx,ex\n"
        "99-100,0.3,1000,2.2\n"
        "100 and over,1,700,2\n"
    )

    def describe(self, page: Page, file: TableFile) -> tuple[str, Labels]:
        if not (title := page.title(self.signature)):
            return super().describe(page, file)
        who = re.sub(r"non.hispanic|single.race|\b((fe)?males?|population)\b", "", title[1].lower())
        labels: Labels = {"race": race_label(who) or "all", "sex": sex_in(title[1]) or "all"}
        return title.string, time_in(title[0]) | labels


class AustralianBureauOfStatistics(SideBySide):
    """The ABS life tables. Australia's is read, unless `--sheet` names a state's.

    The last row's qx is for one year, though its Lx is for all later ages, so it is not open.
    """

    name = "abs"
    precedence = 5
    publisher = "Australian Bureau of Statistics"
    signature = r"Australian Bureau of Statistics"
    _TITLE: ClassVar[str] = r"^Table[ _]?[\d.]+\W*Life tables?\W+(?:.*\bby )?([a-z ]+?)\W+\d{4}.*"

    def choose(self, pages: list[Page], notes: list[str]) -> list[Page]:
        national = [p for p in pages if (t := p.title(self._TITLE)) and t[1] == "Australia"]
        if len(national) != 1 or len(pages) == 1:
            return pages
        others = ", ".join(f"'{page.sheet.name}'" for page in pages if page is not national[0])
        notes.append(f"Australia's table is read; for a state's, give --sheet with one of {others}")
        return national

    def describe(self, page: Page, file: TableFile) -> tuple[str, Labels]:
        if not (title := page.title(self._TITLE)):
            return super().describe(page, file)
        return title[0], {"region": title[1]} | time_in(title[0])


class OfficeForNationalStatistics(SideBySide):
    """The ONS national life tables, with a sheet for each period. They end at 100, not closed."""

    name = "ons"
    precedence = 5
    publisher = "Office for National Statistics"
    signature = r"national life tables.*|period expectation of life"

    def describe(self, page: Page, file: TableFile) -> tuple[str, Labels]:
        title = page.title(r"national life tables.*?(?=\s*back to|$)")
        years = page.title(r"years? \d{4}.*")
        time = time_in(page.sheet.name) or time_in(years[0] if years else "")
        return (title[0] if title else ""), time


class AustralianGovernmentActuary(SideBySide):
    """The Australian Life Tables for one sex: age, lx, dx, px, qx, μx, ex, Lx and Tx.

    The headers are pictures, so columns are known by their places, once px + qx = 1 confirms them.
    """

    name = "aga"
    precedence = 6
    publisher = "Australian Government Actuary"
    example = (
        "Age,,,,,,,,\n"
        "0,1000,4,0.996,0.004,0,80,997,80000\n"
        "1,996,1,0.999,0.001,0.001,79.3,995,79003\n"
    )
    _ORDER: ClassVar[dict[int, str]] = {
        1: "lx",
        2: "dx",
        3: "px",
        4: "qx",
        6: "ex",
        7: "Lx",
        8: "Tx",
    }

    @classmethod
    def pages(cls, file: TableFile) -> list[Page]:
        pages = []
        for sheet in file.sheets:
            for index, row in enumerate(sheet.cells[: min(_TOP, len(sheet) - 1)]):
                if [folded(cell) for cell in row if cell] == ["age"]:
                    first = int(row.astype(bool).argmax())
                    if _adds_up([cell for cell in sheet.cells[index + 1, first:] if cell]):
                        symbols = {first + place: name for place, name in cls._ORDER.items()}
                        pages.append(Page(sheet, index, symbols))
        return pages

    @classmethod
    def recognises(cls, file: TableFile) -> bool:
        return bool(cls.pages(file))

    def describe(self, page: Page, file: TableFile) -> tuple[str, Labels]:
        said = " ".join([*page.titles, page.sheet.name])
        sex = sex_in(said) or sex_in(file.path.stem)
        time = time_in(said) or time_in(file.path.stem)
        return "Australian Life Tables", time | ({"sex": sex} if sex else {})


def _adds_up(cells: list[str]) -> bool:
    try:
        survive, die = (float(cell.replace(",", ".")) for cell in cells[3:5])
    except ValueError:
        return False
    return len(cells) == 9 and survive > die and abs(survive + die - 1) < 1e-4
