"""Sets several files' columns side by side, by the key that their rows share."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from sojourn.errors import InputError, located
from sojourn.tables.form import Form
from sojourn.tables.names import find_column, folded
from sojourn.tables.reading import TableFile
from sojourn.tables.sheet import records_sheet


def side_by_side(files: Sequence[TableFile], keys: Sequence[str], form: Form) -> TableFile:
    """One file with every row of each. A key may repeat in one of them, as a panel's does."""
    whole = TableFile(files[0].path, replace(form, header_row=None))
    frames = []
    for file in files:
        with located(str(file.path)):
            frames.append(_keyed(file, keys))
        whole.notes += [f"{file.path.name}: {note}" for note in (*file.notes, *file.layout.notes)]
    table, on = frames[0], list(keys)
    for file, frame in zip(files[1:], frames[1:], strict=True):
        with located(str(file.path)):
            _check(table, frame, on)
        matched = pd.MultiIndex.from_frame(frame[on]).isin(pd.MultiIndex.from_frame(table[on]))
        if not matched.any():
            raise InputError(
                f"{file.path}: no {', '.join(on)} is in the files before; check --join"
            )
        table = pd.concat([table.merge(frame, "left", on), frame[~matched]]).fillna("")
    for file, frame in zip(files, frames, strict=True):
        known = pd.MultiIndex.from_frame(table[on]).isin(pd.MultiIndex.from_frame(frame[on]))
        if absent := int((~known).sum()):
            whole.notes.append(
                f"{absent:,} of {len(table):,} rows have no match in {file.path.name}, and are "
                "kept with its columns empty"
            )
    delimiter = max(file.layout.body.delimiter for file in files)
    whole.sheets = [records_sheet(list(table.columns), table.to_numpy().tolist(), delimiter)]
    return whole


def _keyed(file: TableFile, keys: Sequence[str]) -> pd.DataFrame:
    """The cells as text, with the keys under the user's names."""
    layout = file.layout
    frame = pd.DataFrame(layout.body.cells, layout.body.rows, layout.names, dtype=object)
    with located("--join"):
        frame = frame.rename(columns={find_column(layout.names, key): key for key in keys})
    for key in keys:
        if (empty := frame[key] == "").any():
            raise InputError(f"row {empty.idxmax()} has no {key}; give one, or drop the row")
        frame[key] = [re.sub(r"^(\d+)[.,]0$", r"\1", cell) for cell in frame[key]]  # 7.0 is 7
    return frame


def _check(table: pd.DataFrame, frame: pd.DataFrame, on: list[str]) -> None:
    taken = set(map(folded, table.columns.drop(on)))
    if shared := [name for name in frame.columns.drop(on) if folded(name) in taken]:
        raise InputError(
            f"an earlier file has the column {shared[0]} too; add it to --join, or delete one"
        )
    if table.duplicated(on).any() and (repeats := frame.duplicated(on)).any():
        raise InputError(
            f"row {repeats.idxmax()} repeats its {', '.join(on)}, as rows of an earlier file do; "
            "add a column to --join that tells them apart"
        )
