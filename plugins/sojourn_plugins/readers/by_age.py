"""Joins the sheets of a table by age, each with the labels that its titles give."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence

import pandas as pd

from sojourn.components import InputError, label
from sojourn.tables import TableFile
from sojourn_plugins.readers.labels import Labels, a_few
from sojourn_plugins.readers.meanings import Meanings, meanings_of
from sojourn_plugins.readers.pages import Page
from sojourn_plugins.readers.reshaping import Reshaper
from sojourn_plugins.readers.titles import sex_of, time_of_table


def titled(page: Page, file: TableFile) -> Labels:
    labels = time_of_table(page.above, page.body.name)
    if sex := sex_of(page.above, page.body.name, file.path.stem):
        labels["sex"] = sex
    return labels | ({"sheet": page.body.name} if len(meanings_of(file)) > 1 else {})


def rows_by_age(
    sheets: Sequence[Meanings],
    reshaper: Reshaper,
    given: Collection[str],
    labels_of: Callable[[Page, TableFile], Labels] = titled,
) -> pd.DataFrame:
    """`given` are the labels that the user gave, which no title overrules."""
    file, frames = reshaper.file, []
    taken: dict[str, None] = {}
    for found in sheets:
        if not found.has_ages:
            raise InputError("no column is named age; name it with --column age=NAME")
        rows = reshaper.rows(found)
        present = {*rows.columns, *given}
        present |= {"year", "period"} if present & {"year", "period", "cohort"} else set()
        labels = {k: v for k, v in labels_of(found.page, file).items() if k not in present}
        taken |= dict.fromkeys(labels)
        frames.append(rows.assign(**labels))
    rows = pd.concat(frames)
    if "year" in rows and "period" in rows and rows["year"].isna().any():
        years = rows.pop("year").map(label, na_action="ignore")
        rows["period"] = rows["period"].where(rows["period"].notna(), years.to_numpy())
    if said := [f"{key} ({a_few(rows[key].dropna().unique())})" for key in taken if key in rows]:
        reshaper.notes.append(
            f"{' and '.join(said)}: taken from the file's titles or name; --label sets another"
        )
    if len(sheets) < len(file.sheets) and sheets[0].page.is_printed:
        names = [f"'{found.page.body.name}'" for found in sheets]
        reshaper.notes.append(f"of {len(file.sheets)} sheets, it reads {a_few(names)}")
    return rows
