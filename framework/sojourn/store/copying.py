"""Copies a whole database, within one backend or between the two."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from sojourn.drafts import drafting
from sojourn.errors import InputError, RunError
from sojourn.store import catalogue, leases, schema
from sojourn.store.address import Address
from sojourn.store.connection import Database, insert_rows
from sojourn.store.migration import last_run_id, reserve_run_ids, upgrade
from sojourn.store.snapshot import snapshot
from sojourn.store.sqlite import beside

_NAMED = (schema.data_sets, schema.models, schema.parameter_sets)


def back_up(source: Database, file: Path) -> None:
    """A backup is a SQLite file, whatever the source is."""
    if source.path is not None:
        _refuse_left_log(file)
        snapshot(source, file)
    else:
        _copy_to_file(source, file)


def copy(source: Database, target: Database) -> int:
    """Copy every row with its id, in one transaction, and give the number of runs.

    The target must be new, or hold only what it was seeded with.
    """
    if source.name == target.name:
        raise InputError(f"{source.name} cannot be copied onto itself; give another target")
    if target.path and not target.address.read_only and not target.path.exists():
        return _copy_to_file(source, target.path)
    return _fill(source, target)


def _copy_to_file(source: Database, file: Path) -> int:
    """Else a failed copy would leave an empty database, which looks like a good one."""
    _refuse_left_log(file)
    with drafting(file) as draft:
        target = Database(Address(str(file), draft))
        runs = _fill(source, target)
        # Closing empties the log into the file too, but says nothing if the disk is full.
        with target.worded(), target.engine.connect() as connection:
            connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)")
    return runs


def _refuse_left_log(file: Path) -> None:
    if beside(file, "-wal").exists():  # its pages would be replayed over the new file
        raise InputError(f"{file} is in use, or was not closed; choose another place")


def _fill(source: Database, target: Database) -> int:
    upgrade(target)
    tables = schema.metadata.sorted_tables
    with source.reading() as old, target.writing() as new:
        own = [_count(new, table, table.c.owner == catalogue.USER) for table in _NAMED]
        if _count(new, schema.runs) or any(own):
            raise InputError(
                f"{target.name} already holds runs or a user's inputs, and databases are never "
                "merged; copy to a new file or an empty database"
            )
        for table in reversed(tables):
            new.execute(table.delete())
        for table in tables:
            insert_rows(new, table, _rows(old, table))
            if _count(new, table) != _count(old, table):
                raise RunError(f"rows of {table.name} went missing, so nothing was copied")
        unfinished = schema.runs.update().where(schema.runs.c.status == "running")
        new.execute(unfinished.values(status="interrupted", error=leases.GONE))
        reserve_run_ids(new, last_run_id(old))
        if target.path is None:
            for table in _NAMED:
                highest = f"(SELECT max(id) FROM {table.name})"
                new.exec_driver_sql(f"SELECT setval('{table.name}_id_seq', {highest})")
            new.exec_driver_sql(f"ANALYZE {', '.join(table.name for table in tables)}")
        return _count(new, schema.runs)


def _count(connection: sa.Connection, table: sa.Table, *conditions: Any) -> int:
    return connection.scalar(sa.select(sa.func.count()).select_from(table).where(*conditions)) or 0


def _rows(connection: sa.Connection, table: sa.Table) -> Iterator[list[Any]]:
    large = any(isinstance(column.type, sa.LargeBinary) for column in table.columns)
    query = sa.select(*schema.readable(table)).order_by(*table.primary_key)
    with connection.execute(query.execution_options(yield_per=4 if large else 2000)) as rows:
        for row in rows:
            yield list(map(schema.portable, row))
