"""A database on either backend, as transactions whose faults are worded for the user."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from sojourn.store import faults, postgres, sqlite
from sojourn.store.address import parse_address

PATIENCE = 60.0
"""Seconds to wait for another process's lock."""


class Database:
    """`where` is a URL or a path. The default is `SOJOURN_DB`, else `sojourn.db` here."""

    def __init__(self, where: str | Path | None = None) -> None:
        self.address = parse_address(where)
        self.name, self.path = self.address.name, self.address.path
        if self.address.url is None:
            self.engine = sqlite.engine_of(self.path, self.address.read_only)
        else:
            self.engine = postgres.engine_of(self.address.url)
        self.driver_error: type[Exception] = self.engine.dialect.loaded_dbapi.Error

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        """One snapshot, which blocks no writer."""
        engine = self.engine
        if self.path and sqlite.is_cramped(self.path):
            engine = sqlite.engine_of(self.path, True)
        with self.worded(), engine.connect() as connection:
            connection.begin()
            if self.path is None:
                postgres.begin_reading(driver_of(connection))
                yield connection
            else:
                with sqlite.transaction(driver_of(connection), self.path, PATIENCE, writes=False):
                    yield connection

    @contextmanager
    def writing(
        self, patience: float | None = None, *, alone: bool = True, migrates: bool = False
    ) -> Iterator[sa.Connection]:
        """One transaction. While it lasts, no other that is `alone` can begin."""
        patience = PATIENCE if patience is None else patience
        if self.path and (self.address.read_only or not sqlite.writable(self.path)):
            raise faults.read_only(self.address)
        with self.worded(), self.engine.connect() as connection, connection.begin():
            if self.path is None:
                postgres.begin_writing(driver_of(connection), patience, alone)
                yield connection
            else:
                with sqlite.transaction(driver_of(connection), self.path, patience, True, migrates):
                    yield connection

    @contextmanager
    def worded(self) -> Iterator[None]:
        try:
            yield
        except (sa.exc.DBAPIError, self.driver_error) as error:
            cause: BaseException = getattr(error, "orig", error)
            # --debug prints the chain of causes, so one that repeats a password is cut off.
            harmless = self.address.scrub(str(cause)) == str(cause)
            raise faults.worded(self.address, cause) from (error if harmless else None)

    def close(self) -> None:
        self.engine.dispose()


def driver_of(connection: sa.Connection) -> Any:
    return connection.connection.driver_connection


def insert_rows(connection: sa.Connection, table: sa.Table, rows: Iterable[Sequence[Any]]) -> None:
    """Plain values in the table's column order, streamed straight to the driver for speed."""
    names = ", ".join(f'"{column.name}"' for column in table.columns)
    driver = driver_of(connection)
    if connection.dialect.name == "sqlite":
        marks = ", ".join("?" * len(table.columns))
        driver.executemany(f"INSERT INTO {table.name} ({names}) VALUES ({marks})", rows)
        return
    with driver.cursor() as cursor, cursor.copy(f"COPY {table.name} ({names}) FROM STDIN") as copy:
        for row in rows:
            copy.write_row(row)
