from __future__ import annotations

import json
import re

import pandas as pd

from sojourn.components import InputError, label
from sojourn.tables import Sheet, TableFile, folded, sex_label
from sojourn_plugins.readers.labels import relabelled, time_in
from sojourn_plugins.readers.life_tables import Extract, MortalityReader
from sojourn_plugins.readers.measures import refuse
from sojourn_plugins.readers.symbols import symbol

# In the portal's CSV, the older verbose CSV and the OData service. The first that is there is used.
_LONG = {
    "indicator": ("indicator", "gho_display", "indicatorcode", "gho_code"),
    "age": ("dim2", "agegroup_display", "agegroup_code"),
    "sex": ("dim1", "sex_display", "sex_code"),
    "year": ("period", "year_display", "year_code", "timedim"),
    "value": ("factvaluenumeric", "numericvalue", "numeric", "display_value"),
    "country": ("location", "country_display", "country_code", "spatialdim"),
}
_CODES = {
    f"LIFE_{number:010}": name
    for number, name in enumerate(("mx", "qx", "lx", "dx", "Lx", "Tx", "ex"), 29)
}


def _header(sheet: Sheet) -> int | None:
    for index, row in enumerate(sheet.cells[:20]):
        names = set(map(folded, row))
        is_long = all(names & set(each) for key, each in _LONG.items() if key != "country")
        if is_long or ({"indicator", "age_group"} <= names and any(map(sex_label, row))):
            return index
    return None


def _is_odata(file: TableFile) -> bool:
    head = file.data[:4000]
    return head.lstrip(b"\xef\xbb\xbf \r\n\t").startswith(b"{") and b'"LIFE_00' in head


def _age(text: str) -> str:
    """The service's codes, such as AGEGROUP_YEARS01-04, as labels."""
    bare = re.sub(r"^(AGEGROUP_)?(YEARS|AGE)", "", text)
    return "<1" if bare in ("00-01", "LT1") else bare


class WorldHealthOrganization(MortalityReader):
    """Life tables from WHO's Global Health Observatory: the cross table, a long CSV, or OData."""

    name = "who"
    publisher = "World Health Organization, Global Health Observatory"
    example = (
        ",,2019,2019\n"
        "Indicator,Age Group,Male,Female\n"
        "nMx,80-84 years,0.07,0.05\n"
        "nMx,85+ years,0.2,0.15\n"
    )

    @classmethod
    def recognises(cls, file: TableFile) -> bool:
        return _is_odata(file) or _header(file.sheets[0]) is not None

    def extract(self, file: TableFile) -> Extract:
        long = _long(_odata(file)) if _is_odata(file) else _from_sheet(file)
        kinds = long["indicator"].map(
            lambda text: _CODES.get(text) or symbol(label(text).split(" ")[0])
        )
        if not kinds.isin(["qx", "mx", "lx"]).any():
            raise InputError(
                "it has none of the indicators nMx, nqx and lx, so it cannot give a life table; "
                "download one of them"
            )
        notes = [f"'{name}' is left out" for name in long["indicator"][kinds.isna()].unique()]
        long = long.assign(indicator=kinds, row=long.index)[kinds.notna()]
        keys = [name for name in long.columns if name not in ("indicator", "value", "row")]
        long["age"] = relabelled(long["age"], {a: _age(label(a)) for a in long["age"].unique()})
        long["sex"] = long["sex"].astype(str).str.removeprefix("SEX_")
        refuse(long["age"], long.duplicated([*keys, "indicator"]).to_numpy(), "is given twice")
        rows = long.drop_duplicates(keys)[[*keys, "row"]]
        for kind, given in long.groupby("indicator", sort=False):
            rows = rows.merge(given[[*keys, "value"]].rename(columns={"value": kind}), "left", keys)
        if "country" not in rows and "country" not in self.labels:
            notes.append("the file does not name its country; --label country=NAME adds it")
        return Extract(rows.set_index("row").rename_axis(None), "Life tables", notes)


def _odata(file: TableFile) -> pd.DataFrame:
    try:
        records = pd.DataFrame(json.loads(file.data)["value"])
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"not valid OData JSON ({error}); download it again") from error
    return records.set_axis(records.index + 1)


def _long(frame: pd.DataFrame) -> pd.DataFrame:
    frame = frame.rename(columns=folded)
    chosen = {key: next((n for n in names if n in frame), None) for key, names in _LONG.items()}
    if absent := [key for key, name in chosen.items() if name is None and key != "country"]:
        raise InputError(
            f"no column gives the {absent[0]}; download the table with all its columns"
        )
    return pd.DataFrame({key: frame[name] for key, name in chosen.items() if name})


def _from_sheet(file: TableFile) -> pd.DataFrame:
    sheet = file.sheets[0]
    start = _header(sheet)
    if start is None:
        raise InputError("there is no header with an indicator and an age group; drop --reader")
    part = sheet.take(slice(start, None))
    names = list(map(folded, part.cells[0]))
    if "age_group" not in names:
        return _long(file.table(part))
    # The cross table repeats the sexes under each year.
    sexes = {index: sex for index, cell in enumerate(part.cells[0]) if (sex := sex_label(cell))}
    part.cells[0] = [f"column {i}" if i in sexes else name for i, name in enumerate(names)]
    frame = file.table(part)
    blocks, time = [], dict[str, str | int]()
    for index, sex in sexes.items():
        time = (time_in(sheet.cells[start - 1, index]) if start else {}) or time
        block = {"indicator": frame["indicator"], "age": frame["age_group"], "sex": sex, **time}
        blocks.append(pd.DataFrame(block | {"value": frame[f"column {index}"]}))
    return pd.concat(blocks)
