"""Connections and transactions on a PostgreSQL server."""

from __future__ import annotations

import atexit
import os
import re
from contextlib import suppress
from typing import Any

import sqlalchemy as sa

from sojourn.errors import InputError
from sojourn.store.address import MALFORMED

_WRITE_LOCK = int.from_bytes(b"sojourn", "big")
_CLIENT = {
    "application_name": "sojourn",
    "connect_timeout": "10",
    "keepalives_idle": "30",
    "keepalives_interval": "10",
    "keepalives_count": "3",
    "tcp_user_timeout": "60000",
}
# Floats come back exact. The server notices within a minute that a client's machine is gone.
_SESSION = (
    "SET extra_float_digits = 3; SET DateStyle = ISO; SET tcp_keepalives_idle = 30; "
    "SET tcp_keepalives_interval = 10; SET tcp_keepalives_count = 3"
)
_engines: dict[sa.URL, sa.Engine] = {}


def engine_of(url: sa.URL) -> sa.Engine:
    """Shared, or a list of a hundred runs would use up the server's connections."""
    if url not in _engines:
        options = {key: value for key, value in _CLIENT.items() if key not in url.query}
        try:
            engine = sa.create_engine(
                url,
                connect_args={**options, "client_encoding": "utf8", "prepare_threshold": None},
                pool_pre_ping=True,
                pool_size=2,
                max_overflow=-1,
            )
        except ImportError:
            raise InputError(
                'PostgreSQL needs its driver; install it with: pip install "sojourn[postgres]"'
            ) from None
        except (sa.exc.ArgumentError, ValueError):
            raise InputError(MALFORMED) from None
        sa.event.listen(engine, "connect", _prepare)
        _engines.setdefault(url, engine)
    return _engines[url]


def _prepare(driver: Any, record: Any) -> None:
    from psycopg import errors

    driver.execute(_SESSION)
    driver.commit()
    # Else a statement goes on after its client is killed. It needs PostgreSQL 14, not on Windows.
    with suppress(errors.UndefinedObject, errors.InvalidParameterValue), driver.transaction():
        driver.execute("SET client_connection_check_interval = 1000")


def closed_schema(connection: sa.Connection) -> str | None:
    """The schema that the search path asks for, if this role may not use it.

    The server passes over such a schema in silence, and so the database looks empty.
    """
    path, user = connection.exec_driver_sql(
        "SELECT current_setting('search_path'), current_user"
    ).one()
    schemas = "SELECT nspname, has_schema_privilege(oid, 'USAGE') FROM pg_namespace"
    usable = {row[0]: row[1] for row in connection.exec_driver_sql(schemas)}
    for quoted, bare in re.findall(r'"((?:[^"]|"")*)"|([^\s,]+)', path):
        name: str = quoted.replace('""', '"') or bare.lower()
        name = user if name == "$user" else name
        if name in usable:
            return None if usable[name] else name
    return None


def begin_reading(driver: Any) -> None:
    driver.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")


def begin_writing(driver: Any, patience: float, alone: bool) -> None:
    """Writers that read before they insert take turns, as all do on SQLite."""
    statements = [
        "SET TRANSACTION ISOLATION LEVEL READ COMMITTED",  # to see what the last in turn wrote
        f"SET LOCAL lock_timeout = {max(int(patience * 1000), 1)}",
        *([f"SELECT pg_advisory_xact_lock({_WRITE_LOCK})"] if alone else []),
    ]
    driver.execute("; ".join(statements))


def _release(close: bool) -> None:
    for engine in list(_engines.values()):
        engine.dispose(close=close)


atexit.register(_release, True)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _release(False))  # they are the parent's sockets
