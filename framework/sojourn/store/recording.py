"""Writes a run: its inputs when it starts, and all of its results or none when it ends."""

from __future__ import annotations

import json
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import sqlalchemy as sa

from sojourn.errors import SojournError
from sojourn.model.parameter_sets import ParameterSet
from sojourn.model.source import ModelSource
from sojourn.store import catalogue, schema
from sojourn.store.connection import Database
from sojourn.store.outputs import Outputs


@dataclass(frozen=True)
class RunRequest:
    """All that is known of a run before it starts."""

    source: ModelSource
    parameter_set: ParameterSet
    """One that is stored, and so has a version, or else the model's own."""
    from_file: bool
    label: str | None
    engine: str
    draws: int
    seed: int
    parameters: Mapping[str, Sequence[Mapping[str, Any]]]
    """By strategy, rows of name, dims, value, unit, origin and source."""
    sections: Sequence[tuple[str, str, str, str, str]]
    """Rows of strategy, section, component, package and version."""
    about: Mapping[str, Any]


@dataclass
class Recording:
    database: Database
    run_id: int
    about: Mapping[str, Any]
    started: float = field(default_factory=time.perf_counter)

    def finish(self, outputs: Outputs, notes: Iterable[str]) -> None:
        about = {**self.about, "units": outputs.units, "notes": [*notes, *outputs.notes]}
        with self.database.writing() as connection:
            _insert(connection, schema.run_outputs, self.run_id, enumerate(outputs.rows))
            for position, draws in outputs.draws.items():
                _insert(connection, schema.run_draws, self.run_id, [(position, (draws.data,))])
            self._end(connection, "succeeded", digest=outputs.digest, about=json.dumps(about))

    def _end(self, connection: sa.Connection, status: str, **columns: Any) -> None:
        runs = schema.runs
        connection.execute(
            runs.update()
            .where(runs.c.id == self.run_id, runs.c.status == "running")
            .values(status=status, seconds=time.perf_counter() - self.started, **columns)
        )


@contextmanager
def recording(database: Database, request: RunRequest) -> Iterator[Recording]:
    """A run that is `running` inside the block. If the block raises, the run says why."""
    with database.writing() as connection:
        run_id = _begin(connection, request)
    record = Recording(database, run_id, request.about)
    try:
        yield record
    except BaseException as error:
        status = "failed" if isinstance(error, Exception) else "interrupted"
        cause = (
            str(error) if isinstance(error, SojournError) else f"{type(error).__name__}: {error}"
        )
        with database.writing() as connection:
            record._end(connection, status, error=cause.rstrip(": "))
        raise


def _begin(connection: sa.Connection, request: RunRequest) -> int:
    source, given = request.source, request.parameter_set
    if given.version is None:
        owner = catalogue.FILE if request.from_file else catalogue.MODEL
        parameter_set = catalogue.put_parameter_set(connection, given, owner)
    else:
        reference = f"{given.name}@{given.version}"
        parameter_set = catalogue.find(connection, schema.parameter_sets, reference)
    run = {
        "model": source.name,
        "label": request.label,
        "status": "running",
        "engine": request.engine,
        "parameter_set_id": parameter_set.id,
        "draws": request.draws,
        "seed": request.seed,
        "started_at": catalogue.now(),
        "document": json.dumps(source.document),
        "about": json.dumps(request.about),
    }
    run_id: int = connection.execute(schema.runs.insert(), run).inserted_primary_key[0]  # type: ignore[index]
    inputs = [
        (
            strategy,
            row["name"],
            json.dumps(row["dims"], ensure_ascii=False),
            *(row[name] for name in ("value", "unit", "origin", "source")),
        )
        for strategy, rows in request.parameters.items()
        for row in rows
    ]
    tables = [
        (name, catalogue.put_content(connection, table), table.origin, table.source)
        for name, table in source.tables.items()
    ]
    _insert(connection, schema.run_inputs, run_id, enumerate(inputs))
    _insert(connection, schema.run_tables, run_id, enumerate(tables))
    _insert(connection, schema.run_sections, run_id, enumerate(request.sections))
    return run_id


def _insert(
    connection: sa.Connection,
    table: sa.Table,
    run_id: int,
    rows: Iterable[tuple[int, tuple[Any, ...]]],
) -> None:
    """Rows in the table's column order. Straight to the driver is several times faster."""
    mark = "?" if connection.dialect.paramstyle == "qmark" else "%s"
    names = ", ".join(f'"{column.name}"' for column in table.columns)
    statement = f"INSERT INTO {table.name} ({names}) VALUES ({', '.join([mark] * len(table.c))})"
    if values := [(run_id, position, *row) for position, row in rows]:
        connection.exec_driver_sql(statement, values)
