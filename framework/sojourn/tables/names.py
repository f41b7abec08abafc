"""The usual spellings of column names and of sex."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

from sojourn.errors import InputError, unknown

_USUAL = """
    age width qx mx ex rate hazard sex race year period cohort bmi weight state from to term draw
    value lower upper se sd size alpha beta low high unit origin source note
"""
USUAL = frozenset(_USUAL.split())
"""Names that Sojourn looks for in a table, and so takes in any letter case."""

_SEXES = {
    "female": "f|female|females|woman|women|w|girl|girls|fmle",
    "male": "m|male|males|man|men|boy|boys|mle",
    "all": "all|both|both sexes|total|persons|all persons|all sexes|btsx",
}
_SEX_LABELS = {word: label for label, words in _SEXES.items() for word in words.split("|")}


def folded(name: str) -> str:
    """`Height (cm)` and `HEIGHT_CM` both give `height_cm`."""
    text = unicodedata.normalize("NFKC", name).casefold().replace("%", " percent ")
    return re.sub(r"[\W_]+", "_", text).strip("_")


def sex_label(text: str) -> str | None:
    """`female`, `male` or `all`, if the text is a word for one of them."""
    return _SEX_LABELS.get(folded(text).replace("_", " "))


def find_column(columns: Iterable[object], name: str) -> str:
    """The column that a user means by `name`: that very one, else the one spelt most like it."""
    names = [str(column) for column in columns]
    if name in names:
        return name
    alike = [column for column in names if folded(column) == folded(name)]
    if len(alike) > 1:
        raise InputError(f"'{name}' may be the column {' or '.join(alike)}; give its exact name")
    if not alike:
        raise InputError(unknown("column", name, names))
    return alike[0]
