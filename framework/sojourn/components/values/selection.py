"""The `select` option: picks each stratum's rows of a table."""

from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches

import numpy as np
import pandas as pd

from sojourn.components.values.arrays import Mask, label, spellings
from sojourn.components.values.options import Label
from sojourn.errors import InputError, unknown

Select = dict[Label, Label | list[Label] | dict[Label, Label]]
"""For each column: one value, a list of them, or a map from a stratum's values to the table's."""


def select_rows(
    frame: pd.DataFrame, select: Select, strata: Sequence[Mapping[str, str | float]]
) -> list[pd.DataFrame]:
    """The rows for each stratum. A column that `select` leaves out follows the stratum's."""
    for column, choice in select.items():
        if column not in frame.columns:
            raise InputError("select: " + unknown("column", column, frame.columns))
        if isinstance(choice, dict) and column not in strata[0]:
            raise InputError(
                f"select.{column} maps a stratum's values, but no stratum has {column}"
            )
        if isinstance(choice, dict):
            own = {label(stratum[column]) for stratum in strata}
            unmapped = {value.casefold(): value for value in own - choice.keys()}
            for key in choice.keys() - own:
                if near := get_close_matches(key.casefold(), unmapped, cutoff=0.85):
                    raise InputError(
                        f"select.{column}: {unknown(column, key, [unmapped[near[0]]])}"
                    )
    coded = {}
    for column in dict.fromkeys([*select, *(c for c in strata[0] if c in frame.columns)]):
        codes, levels = pd.factorize(frame[column])
        coded[column] = codes, [label(level) for level in levels]
    selections = []
    for stratum in strata:
        keep: Mask = np.ones(len(frame), bool)
        for column, (codes, labels) in coded.items():
            choice = select.get(column, {})
            if isinstance(choice, dict):
                choice = choice.get(label(stratum[column]), label(stratum[column]))
            wanted = [choice] if isinstance(choice, str) else choice
            wanted = [_as_in_table(column, value, labels) for value in wanted]
            present = [labels[code] for code in np.unique(codes[keep]) if code >= 0]
            for value in wanted or ["(an empty list)"]:
                if value not in present:
                    raise InputError(
                        f"the table has no rows with {column} '{value}' (it has "
                        f"{', '.join(present[:24])}); change select.{column}, map the value with "
                        f'select.{column} = {{ "{value}" = "..." }}, or narrow the strata'
                    )
            keep &= np.isin(codes, [labels.index(value) for value in wanted])
        selections.append(frame[keep])
    return selections


def idle_choices(frame: pd.DataFrame, select: Select) -> Iterator[tuple[str, str]]:
    """The choices made for another table that this one has no use for, with what it has instead:
    a date where it leaves none to choose, and a map for a column that it lacks."""
    for column, choice in select.items():
        is_date = column in ("year", "period")
        if column not in frame and (is_date or isinstance(choice, dict)):
            yield column, f"no column {column}"
        elif is_date and frame[column].nunique() == 1:
            yield column, f"only {frame[column].iloc[0]}"


def _as_in_table(column: str, value: str, labels: list[str]) -> str:
    """The table's own spelling: `white` picks `White`, unless case tells its labels apart."""
    alike = [each for each in labels if each.casefold() == value.casefold()]
    known = [each for each in spellings(column, value) if each in labels]
    return known[0] if known else alike[0] if len(alike) == 1 else value
