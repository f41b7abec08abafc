"""Tells a live run from one whose process is gone.

A run holds a lock from before it can be seen until after it has ended. The operating system or
the server frees that lock when the process dies, so no clock, host name or process id is trusted.
"""

from __future__ import annotations

import os
import selectors
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from pathlib import Path

import sqlalchemy as sa

from sojourn.errors import RunError, SojournError
from sojourn.store.connection import Database, driver_of
from sojourn.store.schema import runs
from sojourn.store.sqlite import beside, uri_of

GONE = "its process was killed, or lost the database, before it finished"
_TABLE = "CAST(CAST('runs' AS regclass) AS oid)"  # one server database may hold several stores
_sockets: set[int] = set()


def lease(database: Database, run_id: int) -> AbstractContextManager[None]:
    """Enter it inside the transaction that inserts the run."""
    if database.path is None:
        return _ServerLease(database, run_id)
    return _file_lease(database.path, run_id)


def running(connection: sa.Connection) -> list[int]:
    return list(connection.scalars(sa.select(runs.c.id).where(runs.c.status == "running")))


def alive(database: Database, connection: sa.Connection) -> list[int]:
    """The runs that are `running` and hold their locks."""
    ids = running(connection)
    if database.path is not None or not ids:
        return [each for each in ids if database.path and _locked(_file(database.path, each))]
    held = connection.exec_driver_sql(
        "SELECT objid FROM pg_locks WHERE locktype = 'advisory' AND objsubid = 1 AND granted "
        f"AND classid = {_TABLE} "
        "AND database = (SELECT oid FROM pg_database WHERE datname = current_database())"
    )
    return sorted(set(ids).intersection(held.scalars()))


def sweep(database: Database) -> list[str]:
    """Mark dead runs as interrupted. Gives a note for each that cannot be marked."""
    with database.reading() as connection:
        ids = running(connection)
        dead = sorted(set(ids) - set(alive(database, connection))) if ids else []
        if not dead or (database.path is None and _is_standby(connection)):
            return []
    try:
        with database.writing(10, alone=False) as connection:
            # One that has ended since the look above is no longer `running`.
            dead = sorted(set(dead) - set(alive(database, connection)))
            connection.execute(
                runs.update()
                .where(runs.c.id.in_(dead), runs.c.status == "running")
                .values(status="interrupted", error=GONE)
            )
    except SojournError as error:
        return [f"run {each} was interrupted, but cannot be marked so: {error}" for each in dead]
    for each in dead if database.path else ():
        _remove(_file(Path(database.name), each))
    return []


def _is_standby(connection: sa.Connection) -> bool:
    """A replica does not see the locks of its primary."""
    return bool(connection.exec_driver_sql("SELECT pg_is_in_recovery()").scalar())


def _file(path: Path, run_id: int) -> Path:
    return beside(path, f"-run-{run_id}")


def _remove(file: Path) -> None:
    with suppress(OSError):
        file.unlink()


@contextmanager
def _file_lease(path: Path, run_id: int) -> Iterator[None]:
    """An empty database, locked. SQLite's locks work on every system, hold between the threads
    of one process, and are not inherited by a forked worker."""
    file = _file(path, run_id)
    _remove(file)  # left by a process that died before its run was visible
    with closing(sqlite3.connect(file, isolation_level=None)) as lock:
        with suppress(OSError):
            file.chmod(path.stat().st_mode | 0o444)
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
        own = file.stat()
        try:
            yield
        finally:
            # If the run was never committed, another may have its id and a new file by now.
            ours = file.exists() and os.path.samestat(own, file.stat())
            lock.close()
            if ours:
                _remove(file)


def _locked(file: Path) -> bool:
    """In doubt, a run is alive."""
    try:
        with closing(sqlite3.connect(f"{uri_of(file)}?mode=ro", timeout=0, uri=True)) as probe:
            probe.execute("PRAGMA schema_version")
    except sqlite3.Error:
        return file.exists()
    return False


class _ServerLease:
    """An advisory lock. If the connection breaks while the run lives, a thread takes it again."""

    def __init__(self, database: Database, run_id: int) -> None:
        self._database, self._run_id = database, run_id
        self._key = f"(CAST({_TABLE} AS bigint) << 32) + {run_id}"
        self._connection: sa.Connection | None = None
        self._socket, self._delay = -1, 0.0
        self._done = threading.Event()
        self._keeper = threading.Thread(target=self._keep, name="sojourn-lease", daemon=True)

    def __enter__(self) -> None:
        try:
            self._take()
        except BaseException:
            self._drop(broken=True)
            raise
        self._keeper.start()

    def __exit__(self, *error: object) -> None:
        self._done.set()
        self._keeper.join(1)  # it may be waiting on a dead network

    def _take(self) -> sa.Connection:
        connection = self._connection = self._database.engine.connect()
        connection.execution_options(isolation_level="AUTOCOMMIT")
        self._socket = driver_of(connection).fileno()
        _sockets.add(self._socket)
        if not connection.exec_driver_sql(f"SELECT pg_try_advisory_lock({self._key})").scalar():
            raise RunError(f"another connection holds the lock of run {self._run_id}; try again")
        return connection

    def _keep(self) -> None:
        faults = (sa.exc.SQLAlchemyError, self._database.driver_error, RunError)
        # Only `sweep` leaves a run interrupted with no time.
        swept = (
            runs.c.id == self._run_id,
            runs.c.status == "interrupted",
            runs.c.seconds.is_(None),
        )
        revive = runs.update().where(*swept).values(status="running", error=None)
        while self._pause():
            try:
                (self._connection or self._take()).execute(revive)
            except faults:
                self._drop(broken=True)
        try:
            if self._connection is not None:
                self._connection.exec_driver_sql("SELECT pg_advisory_unlock_all()")
            self._drop(broken=False)
        except faults:
            self._drop(broken=True)

    def _pause(self) -> bool:
        """Wait a second, or less if there is a lock to take again. False once the run has ended."""
        if self._connection is None:
            delay, self._delay = self._delay, min(2 * self._delay + 0.05, 1)
            return not self._done.wait(delay)
        self._delay = 0
        with selectors.DefaultSelector() as watch:
            watch.register(self._socket, selectors.EVENT_READ)  # the server speaks only to hang up
            for _ in range(20):
                if self._done.wait(0.05) or watch.select(0):
                    break
        return not self._done.is_set()

    def _drop(self, broken: bool) -> None:
        connection, self._connection = self._connection, None
        _sockets.discard(self._socket)
        if connection is not None:
            if broken:
                connection.invalidate()
            connection.close()


def _disown() -> None:
    """A forked worker that outlives its run must not keep the run's connection open."""
    while _sockets:
        with Path(os.devnull).open("rb") as nothing:
            os.dup2(nothing.fileno(), _sockets.pop(), inheritable=False)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown)
