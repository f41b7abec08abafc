"""Opens a database, and words its faults."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from sojourn.errors import InputError, RunError

BUSY_SECONDS = 120


class Database:
    """`where` is a URL or a path. The default is `SOJOURN_DB`, else `sojourn.db` here."""

    def __init__(self, where: str | Path | None = None) -> None:
        given = str(where or os.environ.get("SOJOURN_DB") or "sojourn.db")
        try:
            url = sa.make_url(given) if "://" in given else sa.URL.create("sqlite", database=given)
        except (sa.exc.ArgumentError, ValueError):
            raise InputError("the database URL is malformed; give a path or a URL") from None
        self.path: Path | None = None
        if url.get_backend_name() == "sqlite":
            if url.database in (None, "", ":memory:"):
                raise InputError("a database in memory would lose its runs; give a file's path")
            self.path = Path(str(url.database)).expanduser().absolute()
            if not self.path.parent.is_dir():
                raise InputError(f"the folder {self.path.parent} does not exist; create it first")
            url = url.set(database=str(self.path))
        self.name = str(self.path or url.render_as_string(hide_password=True))
        self.engine = sa.create_engine(url)
        if self.path:
            sa.event.listen(self.engine, "connect", _prepare_sqlite)
            sa.event.listen(self.engine, "begin", _begin_sqlite)

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        with self._worded(), self.engine.connect() as connection:
            yield connection

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """One transaction, which holds the right to write from its start."""
        with self._worded(), self.engine.connect() as connection:
            connection.execution_options(sojourn_writes=True)
            with connection.begin():
                yield connection

    @contextmanager
    def _worded(self) -> Iterator[None]:
        try:
            yield
        except sa.exc.DBAPIError as error:
            raise RunError(f"the database {self.name} failed: {error.orig}") from error

    def close(self) -> None:
        self.engine.dispose()


def _prepare_sqlite(connection: Any, record: Any) -> None:
    # The driver's own BEGIN leaves DDL outside the transaction, so we issue it ourselves.
    connection.isolation_level = None
    connection.execute(f"PRAGMA busy_timeout = {BUSY_SECONDS * 1000}")
    connection.execute("PRAGMA journal_mode = WAL")  # else an open reader blocks the writer
    connection.execute("PRAGMA foreign_keys = ON")


def _begin_sqlite(connection: sa.Connection) -> None:
    writes = connection.get_execution_options().get("sojourn_writes")
    connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "BEGIN")
