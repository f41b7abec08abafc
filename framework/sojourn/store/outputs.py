"""Turns result tables into the rows that are stored, and hashes them."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sojourn.components import Array, Table, label
from sojourn.components.results import KEY_COLUMNS, STATISTICS
from sojourn.errors import InputError

FLOAT = "<f8"


@dataclass
class Outputs:
    rows: list[tuple[Any, ...]] = field(default_factory=list)
    """The measure, `KEY_COLUMNS`, dims and `STATISTICS`."""
    draws: dict[int, Array] = field(default_factory=dict)
    """By the index of their row."""
    units: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    digest: str = ""


def to_outputs(tables: Sequence[Table]) -> Outputs:
    outputs, digest = Outputs(), hashlib.sha256()
    seen: set[tuple[Any, ...]] = set()
    for table in tables:
        keys = _keys(table)
        for key in keys:
            if key in seen:
                raise InputError(
                    f"two components give the same row of {table.measure}; tell them apart with "
                    'labels = { method = "..." }'
                )
            seen.add(key)
        statistics = _statistics(table, outputs.notes)
        digest.update(json.dumps(keys).encode())
        digest.update(
            np.where(np.isnan(statistics), np.inf, statistics + 0.0).astype(FLOAT).tobytes()
        )
        if table.draws is not None:
            for index, draws in enumerate(table.draws, len(outputs.rows)):
                outputs.draws[index] = np.ascontiguousarray(draws, FLOAT)
                digest.update(outputs.draws[index].data)
        numbers = np.where(np.isnan(statistics), None, statistics).T.tolist()  # type: ignore[call-overload]
        outputs.rows += [(*key, *row) for key, row in zip(keys, numbers, strict=True)]
        outputs.units.setdefault(table.measure, table.unit)
    outputs.digest = digest.hexdigest()
    return outputs


def _keys(table: Table) -> list[tuple[Any, ...]]:
    absent = [None] * len(table)
    columns = {name: column.tolist() for name, column in table.cells.items()}
    own = [columns.pop(name, absent) for name in KEY_COLUMNS]
    own[-1] = [None if age is None else float(age) for age in own[-1]]
    combinations = list(zip(*columns.values(), strict=True)) or [()] * len(table)
    texts = {
        each: json.dumps(
            {name: label(v) for name, v in zip(columns, each, strict=True) if v is not None},
            ensure_ascii=False,
            sort_keys=True,
        )
        for each in set(combinations)
    }
    dims = [texts[each] for each in combinations]
    return list(zip([table.measure] * len(table), *own, dims, strict=True))


def _statistics(table: Table, notes: list[str]) -> Array:
    """[statistic, row], NaN where there is none."""
    found = {"value": table.value}
    if table.draws is not None:
        found["mean"] = table.draws.mean(axis=1)
        with np.errstate(invalid="ignore"):
            found["lower"], found["upper"] = np.quantile(table.draws, [0.025, 0.975], axis=1)
        if undefined := int((~np.isfinite(found["mean"])).sum()):
            notes.append(
                f"{undefined} row(s) of {table.measure} are undefined in some draws, and so have "
                "no mean or interval"
            )
            for name in ("mean", "lower", "upper"):
                found[name] = np.where(np.isfinite(found["mean"]), found[name], np.nan)
    found |= table.statistics
    return np.array([found.get(name, np.full(len(table), np.nan)) for name in STATISTICS], float)
