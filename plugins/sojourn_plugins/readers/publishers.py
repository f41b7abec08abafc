"""Gives credit to the publishers that a file's titles name, and takes the labels that they give.

Every table here is read as `mortality` reads it. An office that is not here needs no entry.
"""

from __future__ import annotations

import re
from dataclasses import replace
from typing import ClassVar

from sojourn.tables import TableFile, sex_label
from sojourn_plugins.readers.labels import Labels, race_label, sex_in, time_in
from sojourn_plugins.readers.life_tables import Extract
from sojourn_plugins.readers.meanings import Meanings, interpret, meanings_of
from sojourn_plugins.readers.mortality import MortalityTable
from sojourn_plugins.readers.pages import Page


def _said(page: Page, pattern: str) -> re.Match[str] | None:
    lines = [*page.above, " ".join(" ".join(own[-1:]) for own in page.headings.values())]
    return next(filter(None, (re.search(pattern, line, re.IGNORECASE) for line in lines)), None)


class Published(MortalityTable):
    name = ""
    precedence = 5
    signature: ClassVar[str] = "(?!)"
    """A pattern that a title, or the row of headings, has."""

    @classmethod
    def recognises(cls, file: TableFile) -> bool:
        return super().recognises(file) and bool(_said(meanings_of(file)[0].page, cls.signature))


class SideBySide(Published):
    """Another name for `mortality`, which reads tables with the sexes side by side."""

    name = "side-by-side"
    example = ",Males,,Females,\nAge,lx,qx,lx,qx\n0,1000,0.005,1000,0.004\n"


class NationalCenterForHealthStatistics(Published):
    """A life table from NCHS. Its title gives sex, race, year and, for one state, `region`."""

    name = "nchs"
    publisher = "National Center for Health Statistics"
    signature = (
        r"(?:^Table [A-Z]{2}\W+\d+\W+|(?=.*: United States))"
        r"life table for (?:the )?(?P<who>.+?): (?P<place>[^\d]+?),? ?(\d{4}|$)"
    )
    example = (
        "Table 1. Life table for males: United States, 2000\n"
        ",qx,lx,ex\n"
        "99-100,0.3,1000,2.2\n"
        "100 and over,1,700,2\n"
    )

    def labels_of(self, page: Page, file: TableFile) -> Labels:
        if not (title := _said(page, self.signature)):
            return super().labels_of(page, file)
        who = title["who"].lower()
        race = re.sub(r"non.hispanic|single.race|\b((fe)?males?|population)\b", "", who)
        labels: Labels = {"race": race_label(race) or "all", "sex": sex_in(who) or "all"}
        state = {} if title["place"] == "United States" else {"region": title["place"]}
        return time_in(title.string) | labels | state


class AustralianBureauOfStatistics(Published):
    """The ABS life tables. Australia's is read, unless `--sheet` names a state's.

    The last row's qx is for one year, though its Lx is for all later ages, so it is not open.
    """

    name = "abs"
    publisher = signature = "Australian Bureau of Statistics"
    _TITLE: ClassVar[str] = r"^Table[ _]?[\d.]+\W*Life tables?\W+(?:.*\bby )?([a-z ]+?)\W+\d{4}.*"

    def sheets(self, file: TableFile, notes: list[str]) -> list[Meanings]:
        every = meanings_of(file)
        national = [s for s in every if self.labels_of(s.page, file).get("region") == "Australia"]
        if len(national) != 1 or len(every) == 1:
            return every
        others = ", ".join(f"'{each.page.body.name}'" for each in every if each is not national[0])
        notes.append(f"Australia's table is read; for a state's, give --sheet with one of {others}")
        return national

    def labels_of(self, page: Page, file: TableFile) -> Labels:
        title = _said(page, self._TITLE)
        return {"region": title[1]} | time_in(title[0]) if title else super().labels_of(page, file)


class OfficeForNationalStatistics(Published):
    """The ONS national life tables, with a sheet for each period. They end at 100, not closed."""

    name = "ons"
    publisher = "Office for National Statistics"
    signature = r"national life tables|period expectation of life"

    def labels_of(self, page: Page, file: TableFile) -> Labels:
        labels = super().labels_of(page, file)
        if "period" in labels:
            labels.pop("sheet", None)
        return labels


class WorldHealthOrganization(Published):
    """Life tables from WHO's Global Health Observatory: the cross table, a long CSV, or OData."""

    name = "who"
    publisher = "World Health Organization, Global Health Observatory"
    signature = r"^indicator age group (both|male|female)|\bdim2\b|\bgho\b"
    example = (
        ",,2019,2019\n"
        "Indicator,Age Group,Male,Female\n"
        "nMx,80-84 years,0.07,0.05\n"
        "nMx,85+ years,0.2,0.15\n"
    )


class HumanMortalityDatabase(Published):
    """A Human Mortality Database file of life tables or of death rates, for periods or cohorts."""

    name = "hmd"
    precedence = 6
    publisher = "Human Mortality Database"
    signature = r"\((period|cohort) \d+x\d+\)|^Year Age mx qx ax lx dx Lx Tx ex$"
    example = (
        "Utopia, Death rates (period 1x1)\n"
        "\n"
        "Year Age Female Male Total\n"
        "2000 109 0.6 0.7 0.65\n"
        "2000 110+ 0.7 . 0.7\n"
    )

    def labels_of(self, page: Page, file: TableFile) -> Labels:
        country = _said(page, r"^(.+?)[,;]? ?(Life tables|Death rates)")
        titled, named = _said(page, r"\),? (\w+)"), re.search("[fmb](?=lt)", file.path.stem.lower())
        sex = sex_label(titled[1] if titled else named[0].replace("b", "both") if named else "")
        labels = super().labels_of(page, file) | ({"sex": sex} if sex else {})
        return labels | ({"country": country[1]} if country else {})

    def extract(self, file: TableFile) -> Extract:
        found = super().extract(file)
        if re.search(r"cohort|ltcoh|(?<![a-z])cmx", f"{found.title} {file.path.stem}".lower()):
            found.rows = found.rows.rename(columns={"year": "cohort"})
        elif "year" in found.rows and found.rows["year"].dtype.kind not in "if":
            found.rows = found.rows.rename(columns={"year": "period"})
        return found


class AustralianGovernmentActuary(Published):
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

    @classmethod
    def recognises(cls, file: TableFile) -> bool:
        return any(_is_unnamed_life_table(each.page) for each in meanings_of(file))

    def sheets(self, file: TableFile, notes: list[str]) -> list[Meanings]:
        names = ["age", "lx", "dx", "px", "qx", "the force of mortality", "ex", "Lx", "Tx"]
        pages = [each.page for each in meanings_of(file) if _is_unnamed_life_table(each.page)]
        named = [replace(page, headings={name: [name] for name in names}) for page in pages]
        return [interpret(page, "") for page in named] or meanings_of(file)

    def labels_of(self, page: Page, file: TableFile) -> Labels:
        time = time_in(" ".join([*page.above, page.body.name])) or time_in(file.path.stem)
        return super().labels_of(page, file) | time


def _is_unnamed_life_table(page: Page) -> bool:
    if list(page.headings.values()) != [["age"], *[[]] * 8]:
        return False
    try:
        survive, die = (float(cell.replace(",", ".")) for cell in page.body.cells[0, 3:5])
    except ValueError:
        return False
    return survive > die and abs(survive + die - 1) < 1e-4
