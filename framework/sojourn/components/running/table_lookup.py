"""Reads a table parameter in an expression, where its keys are variables such as `sex` or `age`."""

import itertools
from collections.abc import Callable

import numpy as np

from sojourn.components.values.arrays import (
    Array,
    Category,
    Indices,
    ParameterTable,
    is_traced,
    label,
    picked,
)
from sojourn.components.values.evaluation import Value
from sojourn.components.values.syntax import clock_in
from sojourn.errors import InputError

Bands = Callable[[str, list[float], Array], Indices]
"""Given a key, where its bands begin and its values: the band of each, or −1 below the first."""


def is_banded(key: str) -> bool:
    """Whether a row holds from its value of this key up to the next row's."""
    return key in ("age", "time", "state_time", "year", "cycle") or clock_in(key) is not None


def look_up(
    name: str, table: ParameterTable, variable: Callable[[str], Value], bands: Bands
) -> Array:
    """Each element's cell of the table."""
    levels, codes = [], []
    for position, key in enumerate(table.keys):
        try:
            value = variable(key)
        except InputError:
            raise InputError(
                f"{name} is a table by {key}, which is no variable here; add {key} to the strata, "
                f"or pick a cell, as in {name}[{', '.join(map(repr, table.rows[0]))}]"
            ) from None
        present = {row[position] for row in table.rows}
        key_levels, key_codes = _coded(name, key, value, present, bands)
        levels.append(key_levels)
        codes.append(key_codes)
    rows = {row: index for index, row in enumerate(table.rows)}
    combinations = list(itertools.product(*levels))
    flat: Indices = np.zeros((), np.intp)
    for key_levels, key_codes in zip(levels, codes, strict=True):
        flat = flat * len(key_levels) + key_codes
    index = picked(np.array([rows.get(combination, -1) for combination in combinations]), flat)
    if (index < 0).any():
        absent = combinations[int(np.ravel(flat)[np.argmin(index)])]
        cell = ", ".join(f"{key} {level}" for key, level in zip(table.keys, absent, strict=True))
        raise InputError(f"{name} has no row for {cell}; add one, or narrow the model")
    if is_traced(index):
        return np.select([index == row for row in range(len(rows))], list(table.values))
    return np.asarray(table.values[index, np.arange(table.values.shape[1])])


def _coded(
    name: str, key: str, value: Value, present: set[str], bands: Bands
) -> tuple[list[str], Indices]:
    if isinstance(value, Category):
        return value.coded(key, present)
    if not is_banded(key):
        distinct, codes = np.unique(value, return_inverse=True)
        return [label(each) for each in distinct], codes.reshape(value.shape)
    try:
        starts = sorted(present, key=float)
    except ValueError:
        raise InputError(f"{name}: give {key} as the number at which each band begins") from None
    codes = bands(key, list(map(float, starts)), value)
    if (codes < 0).any():
        raise InputError(f"{name} begins at {key} {starts[0]}, above {value.min():g}; add a row")
    return starts, codes
