from __future__ import annotations

from typing import Literal

import pandas as pd
from pydantic import Field

from sojourn.components import InputError, Number
from sojourn.tables import TableFile, folded
from sojourn_plugins.readers.age_rows import evenly_spaced
from sojourn_plugins.readers.by_age import rows_by_age, titled
from sojourn_plugins.readers.labels import Labels
from sojourn_plugins.readers.life_tables import Extract, MortalityReader
from sojourn_plugins.readers.meanings import Meanings, life_table_lacks, meanings_of
from sojourn_plugins.readers.pages import Page
from sojourn_plugins.readers.reshaping import Reshaper
from sojourn_plugins.readers.titles import title_of
from sojourn_plugins.readers.vocabulary import KEYS, VALUE

_PERSONAL = {"id", "bmi"}
_BAND_OR_YEAR = "--values yearly-probability or --values band-probability"


class MortalityTable(MortalityReader):
    """Any table by age of death rates, probabilities, survivors, or deaths and population.

    From a yearly rate m over a band of n years, qx = 1 − exp(−n m). Sexes, years, ages and
    measures may each run down a column or across the headings, on one sheet or several.
    """

    name = "mortality"
    precedence = 2
    example = "sex,age,qx\nfemale,0,0.005\nfemale,1,0.001\n"

    values: Literal["rate", "probability", "yearly-probability", "band-probability"] | None = None
    """What the values are, where the file does not say or says wrongly. On bands of ages, a
    probability may be for a year or for the whole band."""
    per: Number | None = Field(None, gt=0)
    """What the rates are per, such as 100000, where neither header nor title says."""
    bands: bool | None = None
    """Whether a row labelled with one age covers all ages up to the next row's."""

    @classmethod
    def recognises(cls, file: TableFile) -> bool:
        found = meanings_of(file)[0]
        is_personal = not _PERSONAL.isdisjoint(map(folded, found.page.headings))
        if not found.has_ages or is_personal or found.is_of_other_things:
            return False
        return found.gives_mortality or _needs_only_a_measure(found)

    def sheets(self, file: TableFile, notes: list[str]) -> list[Meanings]:
        return meanings_of(file)

    def labels_of(self, page: Page, file: TableFile) -> Labels:
        return titled(page, file)

    def extract(self, file: TableFile) -> Extract:
        notes: list[str] = []
        sheets = self.sheets(file, notes)
        reshaper = Reshaper(file, self.per, renamed=self._renamed(sheets[0], file), notes=notes)
        rows = rows_by_age(sheets, reshaper, self.labels, self.labels_of)
        if self.per and not {"qx", "mx"} & reshaper.sources.keys():
            notes.append("--per has no effect, as the file has no column of rates or probabilities")
        horizon = self._horizon(reshaper.horizons)
        # A yearly value holds over a band as it does over a year, so only others are in doubt.
        is_yearly = horizon or not {"qx", "px"} & set(rows.columns)
        heading = reshaper.sources.get("qx", "").lower()
        is_by_band = self.values == "band-probability" or "nqx" in heading
        is_clear = self.bands is None and (is_yearly or is_by_band)
        spaced = evenly_spaced(rows["age"]) if is_clear else self.bands
        if "cause" in rows and not rows["cause"].astype(str).str.match(r"(?i)all|total").all():
            notes.append("it has single causes of death, whose rows are not all-cause mortality")
        title = title_of(sheets[0].page.above)
        return Extract(rows, title, notes, spaced, horizon, reshaper.sources)

    def _horizon(self, stated: set[float | None]) -> float | None:
        if self.values in ("yearly-probability", "band-probability"):
            return 1 if self.values == "yearly-probability" else None
        if len(stated) > 1:
            raise InputError("its probabilities are for different lengths of time; name them alike")
        return next(iter(stated), None)

    def check_bands(self, rows: pd.DataFrame, found: Extract) -> str:
        """Only a life table's other columns, or its closing 1, prove that qx is for the band."""
        is_proven = {"mx", "lx", "ex"} & set(rows.columns) or (rows["qx"] == 1).any()
        if is_proven or self.values == "band-probability":
            return ""
        if self.values:
            raise InputError(
                "its rows are bands of ages, and each probability may be for one year or for the "
                f"whole band; give {_BAND_OR_YEAR}"
            )
        return "; if they are yearly, import again with --values yearly-probability"

    def _renamed(self, found: Meanings, file: TableFile) -> dict[str, str]:
        present = {"qx", "mx"} & found.measures
        if self.values:
            if len(present) > 1 or not (present or VALUE in found.measures):
                raise InputError(
                    "--values needs one column of values; name it with --column value=NAME"
                )
            return dict.fromkeys(present or [VALUE], "mx" if self.values == "rate" else "qx")
        if found.gives_mortality or not found.has_ages:
            return {}
        if names := [name for name, each in found.values.items() if each[0] == VALUE]:
            raise InputError(
                f"the column '{names[0]}' may hold death rates or probabilities of dying; give "
                f"--values rate or --values probability (for bands of ages, {_BAND_OR_YEAR}); if "
                "this is no life table, give --reader population or --reader table"
            )
        raise InputError(f"it cannot give a life table, as {life_table_lacks(file)}")


def _needs_only_a_measure(found: Meanings) -> bool:
    """Ages, the usual labels and bare values, such as `age,male,female`: worth a question."""
    labels = [name for kind, name in found.roles.items() if kind in ("time", "country", "region")]
    is_usual = all(folded(name) in KEYS for name in labels) and not found.others
    is_other = {"cause", "measure", "metric"} & found.roles.keys() or found.page.is_printed
    return VALUE in found.measures and is_usual and "age" in found.roles and not is_other
