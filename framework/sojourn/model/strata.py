"""Reads `[[strata]]` rows, a table of them, or lists of values to cross."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from sojourn.components import POOLED, Expr, label
from sojourn.components.values.results import KEY_COLUMNS, STATISTICS
from sojourn.components.values.strata import Strata
from sojourn.errors import InputError, located, unknown
from sojourn.limits import within_limit
from sojourn.model.schema import CLOCKS
from sojourn.tables import DataSet

_RESERVED = {*CLOCKS, *KEY_COLUMNS, *STATISTICS, "measure", "start_age", "start", "year"}


def parse_strata(
    given: list[dict[str, Any]] | dict[str, Any], tables: Mapping[str, DataSet]
) -> Strata:
    if not given:
        return Strata()
    rows = strata_rows(given, tables)
    if not rows:
        raise InputError("there are no strata; give one or more, or leave the section out")
    columns = [name for name in rows[0] if name != "weight"]
    for name in columns:
        if name in _RESERVED:
            raise InputError(f"the name '{name}' has another meaning; rename the column")
        if name.casefold() in ("weight", "weights", "wieght", "weigth"):
            raise InputError(unknown("key", name, ["weight"]))
    weights: list[Expr | Mapping[str, Expr]] = []
    for number, row in enumerate(rows, 1):
        with located(f"row {number}"):
            if odd := row.keys() ^ rows[0].keys():
                raise InputError(
                    f"its keys differ from the first row's in {min(odd)}; make them alike"
                )
            for name in columns:
                if not isinstance(row[name], str | int | float):
                    raise InputError(f"{name} must be one number or text")
                if isinstance(row[name], str) != isinstance(rows[0][name], str):
                    raise InputError(f"{name} mixes text and numbers; quote all or none")
            weight = row.get("weight", 1)
            by_state = isinstance(weight, dict)
            weights.append({n: Expr(w) for n, w in weight.items()} if by_state else Expr(weight))
    values = tuple({name: row[name] for name in columns} for row in rows)
    return Strata(values, _dimensions(values), tuple(weights))


def strata_rows(given: Any, tables: Mapping[str, DataSet]) -> list[dict[str, Any]]:
    if isinstance(given, list):
        _within_limits(len(given), max(map(len, given), default=0))
        return given
    if "table" not in given:
        if isinstance(given.get("weight"), list):
            raise InputError("crossed lists take one expression as their weight; or use [[strata]]")
        lists = {name: each if isinstance(each, list) else [each] for name, each in given.items()}
        _within_limits(math.prod(map(len, lists.values())), len(lists))
        return [dict(zip(lists, row, strict=True)) for row in itertools.product(*lists.values())]
    if extra := given.keys() - {"table"}:
        raise InputError(unknown("key", min(extra), ["table"]))
    rows, frame = [], tables[given["table"]].frame()
    _within_limits(*frame.shape)
    for number, record in enumerate(frame.to_dict("records"), 1):
        row: dict[str, Any] = {}
        for name, value in record.items():
            if pd.isna(value):
                raise InputError(f"row {number} has no {name}; fill it in")
            if str(name).startswith("weight."):
                row.setdefault("weight", {})[str(name).removeprefix("weight.")] = value
            else:
                row[str(name)] = value
        rows.append(row)
    return rows


def _within_limits(count: int, columns: int) -> None:
    remedy = "join some, or simulate people from a survey"
    within_limit("strata", count, "the model has", remedy)
    cells = f"{count:,} strata with {columns:,} columns make"
    within_limit("inputs", count * columns, cells, "leave out the columns that nothing reads")


def _dimensions(rows: tuple[dict[str, Any], ...]) -> tuple[str, ...]:
    """Every text column, and as many numeric ones as it takes to tell the rows apart."""

    def distinct(names: list[str]) -> int:
        return len({tuple(label(row[name]) for name in names) for row in rows})

    dims = [name for name, value in rows[0].items() if isinstance(value, str)]
    for name in rows[0]:
        if name not in dims and distinct([*dims, name]) > distinct(dims):
            dims.append(name)
    if distinct(dims) < len(rows):
        raise InputError("two rows are alike; remove one, or add a column that tells them apart")
    for name in dims:
        if {POOLED} < {row[name] for row in rows}:
            raise InputError(f"{name} = '{POOLED}' is the label of pooled results; rename it")
    return tuple(name for name in rows[0] if name in dims)
