from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from sojourn.components import Imported, label
from sojourn.tables import TableFile
from sojourn_plugins._shared.age_labels import span
from sojourn_plugins.readers.body_mass import add_bmi, add_growth_scores
from sojourn_plugins.readers.labels import label_races, with_decoded_sex
from sojourn_plugins.readers.measures import measure, refuse
from sojourn_plugins.readers.personal_columns import survey_lacks, usual_name
from sojourn_plugins.readers.table import PlainTable

_VISIT = re.compile(
    r"(visit|exam|interview|survey|measurement)_?date|date_of_(visit|exam|interview)"
)
_DAYS_A_YEAR = 365.25


class SurveyReader(PlainTable):
    """Records of people: a survey, or a panel with a row for each visit.

    `age` comes from `age_months`, or from `birth_date` and `date` as days ÷ 365.25. `bmi` comes
    from height and weight as kg ÷ m². Children from 2 to 20 get CDC's z-score, percentile, class
    and flag for implausible values.
    """

    name = "survey"
    precedence = 1
    example = "id,sex,age,height_cm,weight_kg\n1,F,9.5,135,30\n2,M,40,180,81\n"

    reference: str = "cdc-bmi-lms"
    """The stored growth reference for children's BMI."""

    @classmethod
    def recognises(cls, file: TableFile) -> bool:
        return survey_lacks(file) is None

    def read(self, file: TableFile, tables: Callable[[str], pd.DataFrame]) -> Imported:
        notes = ["the values are read as records of people, a row for each person or visit"]
        frame = self.reshaped(file, notes)
        usual = [usual_name(name) for name in frame.columns]
        pairs = zip(frame.columns, usual, strict=True)
        frame = frame.set_axis([u if usual.count(u) == 1 else n for n, u in pairs], axis=1)
        frame = self._labelled(frame, notes)
        is_serial = file.form.dates == "serial"
        if is_serial and ("birth_date" not in frame or {"age", "age_months"} & {*frame}):
            notes.append("--dates serial has no effect, as no age is worked out from birth_date")
        _add_age(frame, is_serial, notes)
        add_bmi(frame, notes)
        add_growth_scores(frame, lambda: tables(self.reference), notes)
        if not self.wide and sum(bool(re.fullmatch(r"bmi_?\d+", n)) for n in frame.columns) > 1:
            notes.append("the table looks wide; --wide bmi gives a row for each visit")
        return Imported(frame, tuple(notes))

    def _labelled(self, frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
        label_races(frame)
        if not self.sex and "sex" in frame and set(frame["sex"].dropna().unique()) == {0, 1}:
            notes.append(
                "sex is kept as an indicator; to name it, give --sex 0=male,1=female or so"
            )
            return frame
        frame = with_decoded_sex(frame, self.sex)
        sexes = set(frame["sex"].dropna().unique()) if "sex" in frame else set()
        if odd := sorted(sexes - {"female", "male", "all"}):
            notes.append(f"sex also has {', '.join(map(repr, odd[:5]))}; --sex can map these")
        return frame


def _add_age(frame: pd.DataFrame, serial: bool, notes: list[str]) -> None:
    visits = ["date"] if "date" in frame else list(filter(_VISIT.fullmatch, frame.columns))
    if "age" in frame:
        levels = (
            [] if pd.api.types.is_numeric_dtype(frame["age"]) else frame["age"].dropna().unique()
        )
        if len(levels) and all(span(label(level)) for level in levels):
            notes.append("age has labels such as 5-9 or 80+, and stays text")
        else:
            measure(frame["age"], 130, "if it is in months, give --column age_months=age")
    elif "age_months" in frame:
        frame["age"] = measure(frame["age_months"], 130 * 12) / 12
    elif "birth_date" in frame and len(visits) == 1:
        days = _days(frame[visits[0]], serial) - _days(frame["birth_date"], serial)
        refuse(frame[visits[0]], days < 0, "is before the birth date; correct one of them")
        refuse(frame["birth_date"], days > 130 * _DAYS_A_YEAR, "gives an age over 130; correct it")
        frame["age"] = days / _DAYS_A_YEAR
        notes.append(f"age is the time from birth_date to {visits[0]}")
    elif "birth_date" in frame:
        notes.append("to get ages from birth_date, name the visit's date with --column date=NAME")


def _days(column: pd.Series, serial: bool) -> np.typing.NDArray[np.float64]:
    """Since 1970. The table reader has written every date that it knows as 2010-04-03."""
    given = column.notna().to_numpy()
    if pd.api.types.is_numeric_dtype(column):
        if serial:
            return measure(column, 80_000) - 25_569
        text, form = column.astype("Float64").round().astype("Int64").astype(str), "%Y%m%d"
        text = text.where(text.str.len() == 8)
    else:
        text, form = column.str[:10], "%Y-%m-%d"
    dates = pd.to_datetime(text, format=form, errors="coerce")
    unread = given & dates.isna().to_numpy()
    if unread.any() and form != "%Y%m%d":  # blame a cell that kept the column from being read
        odd = unread & ~column.astype(str).str.fullmatch(r"\d+[-/.]\d+[-/.]\d+").to_numpy(bool)
        unread = odd if odd.any() else unread
    fault = (
        "is no date; write it as 2010-04-03, or for a spreadsheet's day numbers give --dates serial"
    )
    refuse(column, unread, fault)
    return np.asarray((dates - pd.Timestamp("1970-01-01")).dt.days, float)
