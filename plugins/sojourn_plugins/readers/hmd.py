from __future__ import annotations

import re

import pandas as pd

from sojourn.components import InputError
from sojourn.tables import Sheet, TableFile, folded, sex_label
from sojourn_plugins.readers.labels import sex_in
from sojourn_plugins.readers.life_tables import Extract, MortalityReader
from sojourn_plugins.readers.symbols import symbol

_LIFE_TABLE = ["year", "age", "mx", "qx", "ax", "lx", "dx", "lx", "tx", "ex"]
_BY_SEX = ["year", "age", "female", "male", "total"]
_TITLE = re.compile(r"(.+?)[,;]? ?(Life tables|Death rates)", re.IGNORECASE)
_FILES = {"fltper": "female", "mltper": "male", "bltper": "all"}


def _header(sheet: Sheet) -> int | None:
    for index, row in enumerate(sheet.cells[:10]):
        names = [folded(cell) for cell in row if cell]
        if names == _LIFE_TABLE or (names == _BY_SEX and sheet.delimiter == " "):
            return index
    return None


class HumanMortalityDatabase(MortalityReader):
    """A Human Mortality Database file of life tables or of death rates, for periods or cohorts."""

    name = "hmd"
    precedence = 6
    publisher = "Human Mortality Database"
    example = (
        "Utopia, Death rates (period 1x1)\n"
        "\n"
        "Year Age Female Male Total\n"
        "2000 109 0.6 0.7 0.65\n"
        "2000 110+ 0.7 . 0.7\n"
    )

    @classmethod
    def recognises(cls, file: TableFile) -> bool:
        return _header(file.sheets[0]) is not None

    def extract(self, file: TableFile) -> Extract:
        start = _header(sheet := file.sheets[0])
        if start is None:
            raise InputError("there is no header that begins with Year and Age; drop --reader")
        titles = [sheet.line(index) for index in range(start)]
        title = next((line for line in titles if _TITLE.match(line)), " ".join(titles))
        part = sheet.take(slice(start, None))
        if len(names := [cell for cell in part.cells[0] if cell]) == len(_LIFE_TABLE):
            # In capitals, lx and Lx are told apart only by their places.
            usual = iter([*_LIFE_TABLE[:7], "Lx", "Tx", "ex"])
            part.cells[0] = [cell and next(usual) for cell in part.cells[0]]
        rows = file.table(part).rename(columns=lambda name: symbol(name) or folded(name))
        if len(names) == len(_BY_SEX):
            rows = _rates(rows, f"{title} {file.path.stem}")
        elif sex := _sex(title, file.path.stem):
            rows["sex"] = sex
        if country := _TITLE.match(title):
            rows["country"] = country[1]
        if "cohort" in title.lower() or re.search(r"ltcoh|(?<![a-z])cmx", file.path.stem.lower()):
            rows = rows.rename(columns={"year": "cohort"})
        elif not pd.api.types.is_numeric_dtype(rows["year"]):
            rows = rows.rename(columns={"year": "period"})
        return Extract(rows, title)


def _sex(title: str, name: str) -> str | None:
    if stated := re.search(r"\),? (\w+)", title):
        return sex_label(stated[1]) or sex_in(title)
    return next((sex for stem, sex in _FILES.items() if stem[:3] in name.lower()), None)


def _rates(rows: pd.DataFrame, described: str) -> pd.DataFrame:
    if not re.search(r"death rates|(?<![a-z])c?mx(?![a-z])", described.lower()):
        raise InputError(
            "neither its title nor its name says that it holds death rates, and counts of deaths "
            "or people alone cannot give a life table; use an Mx, fltper, mltper or bltper file, "
            "or give --reader mortality --values rate"
        )
    return pd.concat(
        rows[["year", "age"]].assign(sex=sex_label(name), mx=rows[name]) for name in _BY_SEX[2:]
    )
