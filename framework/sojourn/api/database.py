"""Looks after a database: its status, upgrades, backups and copies."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from sojourn.api.progress import say
from sojourn.api.running import open_store
from sojourn.errors import InputError
from sojourn.store import Store, catalogue, copying, migration, schema
from sojourn.store.address import parse_address
from sojourn.store.connection import Database

_COUNTED = ("models", "parameter_sets", "data_sets")


def status(store: Store) -> pd.DataFrame:
    """One row: where the database is, its schema, its size and what it holds."""
    database = store._database
    size = "pg_database_size(current_database())" if database.path is None else "NULL"
    counts = ", ".join(f"(SELECT count(DISTINCT name) FROM {name}) AS {name}" for name in _COUNTED)
    row = store.sql(
        f"SELECT version_num AS revision, {size} AS bytes, {counts}, "
        "(SELECT count(*) FROM runs) AS runs, "
        "(SELECT count(*) FROM runs WHERE status = 'running') AS running "
        f"FROM {schema.VERSION_TABLE}"
    )
    if database.path is not None:
        row["bytes"] = database.path.stat().st_size
    row.insert(0, "backend", database.engine.dialect.name)
    row.insert(0, "database", database.name)
    return row


def upgrade(db: str | Path | None) -> Store:
    """Bring the schema and the bundled models up to date, on a server too."""
    say(migration.upgrade(Database(db), asked=True))
    return open_store(db)


def back_up(db: str | Path | None, file: str | None, force: bool = False) -> Path:
    """Write a SQLite file that holds everything. By default it is named by the time, in UTC."""
    source = _existing(db)
    stem = source.path.stem if source.path else "sojourn"
    path = parse_address(file or f"{stem}-{catalogue.now():%Y%m%d-%H%M%S}.db").path
    if path is None:
        raise InputError("a backup is a file; to fill a server's database, use `sojourn db copy`")
    check_target(path, source, force)
    copying.back_up(source, path)
    return path


def copy(db: str | Path | None, target: str) -> tuple[str, int]:
    """Copy everything into a new database. Gives its name, and the number of runs."""
    if not target:
        raise InputError("the target is empty; give a path or a URL")
    new = Database(target)
    return new.name, copying.copy(_existing(db), new)


def check_target(path: Path, database: Database, force: bool) -> None:
    if not path.exists():
        return
    if database.path is not None and path.samefile(database.path):
        raise InputError(f"{path} is the database itself; choose another place")
    if not path.is_file():
        raise InputError(f"{path} is not a file; give a file's path")
    if not force:
        raise InputError(f"{path} exists; choose another place, or add --force")


def _existing(db: str | Path | None) -> Database:
    """A misspelt source must not give a backup of a new and empty database."""
    database = Database(db)
    found = None
    if database.path is None or database.path.exists():
        with database.reading() as connection:
            found = migration.revision(database, connection)
    if found is None:
        raise InputError(f"there is no run history at {database.name} to copy; check --db")
    return open_store(db)._database
