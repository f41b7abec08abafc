"""Runs a user's SQL, which can only read, and gives the same types on both databases."""

from __future__ import annotations

import re
import sqlite3
from collections.abc import Sequence
from typing import Any

import pandas as pd

from sojourn.errors import InputError
from sojourn.store import faults, schema
from sojourn.store.connection import Database, driver_of
from sojourn.store.run import as_frame

Rows = tuple[list[str], Sequence[Sequence[Any]]]

_REFUSAL = "SQL here is read-only; give one SELECT statement"
_LEAD = re.compile(r"(?:[\s(]++|--[^\n]*+|/\*.*?\*/)*+(\w*)", re.S)
_READING = (
    sqlite3.SQLITE_SELECT,
    sqlite3.SQLITE_READ,
    sqlite3.SQLITE_FUNCTION,
    sqlite3.SQLITE_RECURSIVE,
)
_OF_THE_QUERY = (
    0,
    sqlite3.SQLITE_ERROR,
    sqlite3.SQLITE_SCHEMA,
    sqlite3.SQLITE_MISMATCH,
    sqlite3.SQLITE_TOOBIG,
)
_WRITES = re.compile(
    "not authorized|one statement|multiple commands|data-modifying|cannot modify|INTO is not"
)
_HARMLESS = re.compile(
    r"random(_normal)?|gen_random_uuid|clock_timestamp|timeofday|pg_sleep\w*|pg_\w+_size"
)
_VOLATILE = (
    "SELECT DISTINCT proname FROM pg_proc WHERE provolatile = 'v' AND lower(proname) = ANY(%s) "
    "AND NOT CAST(CAST('internal' AS regtype) AS oid) = ANY(proargtypes) ORDER BY 1"
)


def query(database: Database, statement: str) -> pd.DataFrame:
    lead = _LEAD.match(statement)
    first = lead[1].upper() if lead else ""
    if first not in ("SELECT", "WITH", "VALUES", "TABLE"):
        raise InputError(f"{_REFUSAL}, not {first}" if first else f"there is no query. {_REFUSAL}")
    if re.search(r"[\x00\ud800-\udfff]", statement):
        raise InputError("the query holds a character that is no text; remove it")
    with database.reading() as connection:
        try:
            names, rows = (_sqlite if database.path else _postgres)(
                driver_of(connection), statement
            )
        except database.driver_error as error:
            if (fault := _fault_in_query(database, error)) is None:
                raise
            raise InputError(fault) from error
    return as_frame(names, rows)


def _fault_in_query(database: Database, error: Exception) -> str | None:
    """None if the fault is the database's."""
    cause = faults.cause_of(database.address, error)
    code, state = faults.sqlite_code(error), getattr(error, "sqlstate", None) or ""
    if code in (sqlite3.SQLITE_AUTH, sqlite3.SQLITE_READONLY) or state == "25006":
        return _REFUSAL
    if _WRITES.search(cause):
        return _REFUSAL
    if database.path is None:
        if not state or state.startswith(("08", "53", "57", "58", "XX")):
            return None
    elif code not in _OF_THE_QUERY:
        return None
    if 'near ">' in cause and sqlite3.sqlite_version_info < (3, 38):
        return f"->> needs SQLite 3.38, and this is {sqlite3.sqlite_version}; use json_extract"
    return f"the query failed: {cause}; the views are {', '.join(schema.VIEWS)}"


def _authorize(action: int, first: str | None, second: str | None, *place: Any) -> int:
    if action == sqlite3.SQLITE_FUNCTION:
        allowed = second not in ("load_extension", "fts3_tokenizer")
    elif action == sqlite3.SQLITE_PRAGMA:
        allowed = first == "table_info"
    else:
        # The first use of json_each asks to update the schema, though nothing is written.
        allowed = action in _READING or (action, first) == (sqlite3.SQLITE_UPDATE, "sqlite_master")
    return sqlite3.SQLITE_OK if allowed else sqlite3.SQLITE_DENY


def _sqlite(driver: Any, statement: str) -> Rows:
    driver.execute("PRAGMA query_only = ON")
    driver.set_authorizer(_authorize)
    driver.set_progress_handler(lambda: None, 100_000)  # only Python code can see Ctrl-C
    try:
        cursor = driver.execute(statement)
        if cursor.description is None:
            raise InputError(_REFUSAL)
        return [column[0] for column in cursor.description], cursor.fetchall()
    except sqlite3.OperationalError as error:
        if faults.sqlite_code(error) == sqlite3.SQLITE_INTERRUPT:
            raise KeyboardInterrupt from None
        raise
    finally:
        driver.set_authorizer(None)


def _postgres(driver: Any, statement: str) -> Rows:
    """A cursor takes one query and nothing else. Its transaction is read-only, and rolled back."""
    from psycopg.types.numeric import FloatLoader
    from psycopg.types.string import TextLoader

    _refuse_side_effects(driver, statement)
    driver.execute("SET LOCAL cursor_tuple_fraction = 1")
    with driver.cursor("query") as cursor:
        cursor.adapters.register_loader("numeric", FloatLoader)
        for kind in ("json", "jsonb"):
            cursor.adapters.register_loader(kind, TextLoader)
        cursor.execute(statement)
        rows = [list(map(schema.portable, row)) for row in cursor.fetchall()]
        return [column.name for column in cursor.description or ()], rows


def _refuse_side_effects(driver: Any, statement: str) -> None:
    """Some functions write even in a read-only transaction. PostgreSQL marks them all volatile.

    Every word counts as a call unless it stands alone in quotes, so no SQL needs to be parsed.
    """
    if re.search(r'u&"', statement, re.I):
        raise InputError(f"{_REFUSAL}, without Unicode escapes in its names")
    words = {
        match[0].lower()
        for match in re.finditer(r"\w+", statement)
        if statement[match.start() - 1] + statement[match.end() : match.end() + 1] != "''"
    }
    for (name,) in driver.execute(_VOLATILE, [sorted(words)]):
        if not _HARMLESS.fullmatch(name):
            raise InputError(f"{_REFUSAL}, without {name}, which may change something")
