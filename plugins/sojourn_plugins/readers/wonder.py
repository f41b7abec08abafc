from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from sojourn.components import InputError, label
from sojourn.tables import Sheet, TableFile, folded, sex_label
from sojourn_plugins._shared.age_labels import span
from sojourn_plugins.readers.labels import race_label, sex_in, time_in, time_of
from sojourn_plugins.readers.life_tables import Extract, MortalityReader
from sojourn_plugins.readers.measures import measure, refuse

_GROUPINGS = {
    "age": r"(single_year_|five_year_|ten_year_)?ages?(_groups?)?",
    "sex": r"gender|sex",
    "race": r"(single_)?race(_\d+)?",
    "year": r"year",
    "cause": r".*(icd|cause|injury).*",
}
_ROUTINE = r"title|group_by|show_.*|calculate_rates_per|rate_options|dataset|query_parameters"


def _header(sheet: Sheet) -> int | None:
    for index, row in enumerate(sheet.cells[:20]):
        names = set(map(folded, row))
        coded = any(f"{name}_code" in names for name in names)
        if "deaths" in names and coded and {"notes", "crude_rate"} & names:
            return index
    return None


def _grouping(name: str) -> str:
    plain = folded(name)
    return next((key for key, form in _GROUPINGS.items() if re.fullmatch(form, plain)), plain)


class Wonder(MortalityReader):
    """A CDC WONDER export of deaths, grouped by age and by anything else.

    The rate is m = deaths ÷ population, and qx = 1 − exp(−width × m). An export by cause gives its
    totals for each age. Other subtotals are left out.
    """

    name = "wonder"
    publisher = "Centers for Disease Control and Prevention, CDC WONDER"
    example = (
        "Notes,Age Group,Age Group Code,Deaths,Population\n"
        ",75-84 years,75-84,50,1000\n"
        ",85+ years,85+,100,500\n"
    )

    @classmethod
    def recognises(cls, file: TableFile) -> bool:
        return _header(file.sheets[0]) is not None

    def extract(self, file: TableFile) -> Extract:
        if file.form.columns or file.form.header_row:
            raise InputError(
                "the wonder layout is fixed; drop --column and --header-row, or add --reader "
                "mortality"
            )
        sheet = file.sheets[0]
        start = _header(sheet)
        if start is None:
            raise InputError("there is no header with Deaths and a Code column; drop --reader")
        rules = np.flatnonzero((sheet.cells == "---").any(axis=1))
        end = int(rules[0]) if len(rules) else len(sheet)
        query = _query([sheet.line(index) for index in range(end, len(sheet))])
        part = sheet.take(slice(start, end))
        frame = file.table(_needed(part)).rename(columns=folded)
        notes = [f"{name}: {value}" for name, value in query.items() if name != "Dataset"]
        notes = [f"the query was {' | '.join(notes)}"] if notes else []
        rows = _by_age(frame, notes)
        if "population" not in rows and "crude_rate" in frame:
            per = re.sub(r"\D", "", query.get("Calculate Rates Per", ""))
            if not per:
                raise InputError("nothing says what the rates are per; export Population too")
            rows["mx"] = measure(frame["crude_rate"].loc[rows.index]) / int(per)
        for name in {"deaths", "population"} & set(rows.columns):
            fault = "is no whole count; if the point marks thousands, give --decimal comma"
            refuse(rows[name], measure(rows[name]) % 1 > 0, fault)
        aged = rows[[span(label(age)) is not None for age in rows["age"]]]
        if "population" in aged and aged["population"][aged["age"].eq("100+ years")].isna().any():
            notes.append(
                "WONDER has no population for any part of the ages from 85, and so no rate; to go "
                "past 84, export by ten-year age groups"
            )
        if few := int((measure(aged["deaths"]) <= 20).sum()):
            notes.append(f"{few} row(s) have 20 deaths or fewer, which CDC calls unreliable")
        rows = _with_filters(rows, query, notes)
        if "sex" not in rows and (sex := sex_in(file.path.stem)):
            rows["sex"] = sex
            notes.append(f"sex is taken as {sex} from the file's name; --sex sets it")
        return Extract(rows, query.get("Dataset", ""), notes, False)


def _needed(part: Sheet) -> Sheet:
    """Codes are emptied: labels say more, and a spreadsheet turns the code 1-4 into a date."""
    cells = part.cells.copy()
    names = list(map(folded, cells[0]))
    for column, name in enumerate(names):
        if name.endswith("_code") and name != "year_code":
            cells[1:, column] = ""
        elif "rate" in name.split("_"):
            cells[1:, column] = [re.sub(r"\s*\(?[A-Z][a-z].*", "", c) for c in cells[1:, column]]
    return replace(part, cells=cells)


def _query(footer: list[str]) -> dict[str, str]:
    """The footer's first block, where a long entry runs on over several lines."""
    query: dict[str, str] = {}
    name = ""
    for line in footer[1:]:
        if line == "---":
            break
        if entry := re.fullmatch(r"([^:;]{1,60}):\s*(.*)", line):
            name = entry[1]
            query[name] = entry[2]
        elif name:
            query[name] += f" {line}"
    return {name: value for name, value in query.items() if value}


def _by_age(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The rows that count each death once. Ages come from the labels: code 1 can mean `< 1`."""
    groupings = [name for name in frame.columns if f"{name}_code" in frame]
    kinds = [_grouping(name) for name in groupings]
    if kinds.count("age") != 1:
        raise InputError(
            "the export is not grouped by age, or by age twice, so it cannot give a life table; "
            "export it again with one age grouping under Group Results By"
        )
    causes = [name for name, kind in zip(groupings, kinds, strict=True) if kind == "cause"]
    others = [name for name in groupings if name not in causes]
    whole = frame[others].notna().all(axis=1)
    all_causes = whole & frame[causes].isna().all(axis=1)
    if all_causes.any():
        keep, groupings = all_causes, others
        notes += ["the totals over causes are used for each age"] if causes else []
    else:
        keep = whole & frame[causes].notna().all(axis=1)
        notes.append(
            "the export has no totals over causes, and suppressed rows may be absent, so each "
            "cause is a table of its own; for all causes, export it again without that grouping"
        )
    if not keep.all():
        notes.append(f"{(~keep).sum()} other rows are left out, so that no death counts twice")
    names = {name: name if name in causes else _grouping(name) for name in groupings}
    counts = [name for name in ("deaths", "population") if name in frame]
    rows = frame.loc[keep, [*groupings, *counts]].rename(columns=names)
    if "year" in rows:  # recent years are labelled `2024 (provisional)`
        rows["year"] = measure(frame["year_code"][keep]).astype(int)
    return rows


def _with_filters(rows: pd.DataFrame, query: dict[str, str], notes: list[str]) -> pd.DataFrame:
    """Label what the export is not grouped by, from the filters in its footer."""
    if not query:
        notes.append("the footer is missing, so the query's filters are unknown")
        return rows
    filters = {
        _grouping(name): value
        for name, value in query.items()
        if not re.fullmatch(_ROUTINE, folded(name))
    }
    if "sex" not in rows:
        rows["sex"] = sex_label(filters.get("sex", "")) or "all"
    if "race" not in rows:
        rows["race"] = race_label(filters.get("race", "all"))
    if "cause" in filters:
        notes.append("the query is limited to some causes, so this is not all-cause mortality")
    if "year" in rows:
        return rows
    if years := re.findall(r"\b\d{4}\b", filters.get("year_month", filters.get("year", ""))):
        return rows.assign(**time_of(map(int, years)))
    return rows.assign(**time_in(query.get("Dataset", "")))
