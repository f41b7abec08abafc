"""The columns that show a table's rows to be people."""

from __future__ import annotations

import re

import pandas as pd

from sojourn.tables import TableFile, folded
from sojourn_plugins.readers.vocabulary import is_bookkeeping

_NAMES = {
    "sex": r"gender",
    "age": r"age_(in_)?(years|yrs|y)",
    "age_months": r"age_?(in_)?(months?|mos?)",
    "birth_date": r"dob|birthdate|date_of_birth|birthday",
    "bmi": r"bmi_kg_m_?2|body_mass_index",
    "height_in": r"height_inch(es)?",
    "weight_lb": r"weight_(lbs|pounds)",
}
_IDENTIFIER = re.compile(
    r"id|pid|seqn|(person|u?subj(ect)?|patient|pt|participant|respondent)_?(id|no|num|number)?"
)
_OF_A_BODY = re.compile(r"birth_date|bmi(_?\d+)?|height(_\w+)?")
_OF_A_GROUP = {"value", "val", "obs_value", "lower", "upper"}
_OF_A_THING = {"name", "label", "parameter", "description", "item", "country", "location", "unit"}
_SAMPLE = 50_000


def usual_name(name: str) -> str:
    """In lower case with underscores, unless the case is mixed on purpose, as in `HbA1c`."""
    plain = folded(name)
    usual = next((each for each, form in _NAMES.items() if re.fullmatch(form, plain)), None)
    words = re.findall(r"[^\W\d_]+", name)
    is_mixed = any(not (word.islower() or word.isupper() or word.istitle()) for word in words)
    return usual or (name if is_mixed or not plain else plain)


def survey_lacks(file: TableFile) -> str | None:
    """Why the rows are not taken for people. Age and sex label most other tables' rows too."""
    names = [folded(usual_name(name)) for name in file.layout.names]
    ages = [place for place, name in enumerate(names) if name in ("age", "age_months")]
    has_body = any(map(_OF_A_BODY.fullmatch, names))
    if any(map(_IDENTIFIER.fullmatch, names)):
        is_bare = "id" in names and _OF_A_THING.isdisjoint(names)
        is_personal = has_body or ages or "sex" in names or is_bare
    else:
        cells = pd.DataFrame(file.layout.body.cells[:_SAMPLE], dtype=object)
        is_personal = has_body or (ages and _is_uneven(cells, names, ages[0]))
    if is_personal and _OF_A_GROUP.isdisjoint(names):
        return None
    return "nothing shows that each row is a person (--reader survey says so)"


def _is_uneven(cells: pd.DataFrame, names: list[str], age: int) -> bool:
    """Whether exact ages come again under the same labels, each a different number of times."""
    if not cells[age].str.fullmatch(r"[\d.,]*|NA").all():
        return False
    labels = [
        place
        for place, name in enumerate(names)
        if name in ("year", "time")
        or is_bookkeeping(name)
        or re.search("[a-zA-Z]{3}", cells[place][0])
    ]
    return cells.groupby(list({age, *labels})).size().nunique() > 2
