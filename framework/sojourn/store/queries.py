"""Runs a user's SQL, which can only read."""

import sqlite3
from typing import Any

import pandas as pd
import sqlalchemy as sa

from sojourn.errors import InputError
from sojourn.store.connection import Database
from sojourn.store.run import as_frame

_READING = (
    sqlite3.SQLITE_SELECT,
    sqlite3.SQLITE_READ,
    sqlite3.SQLITE_FUNCTION,
    sqlite3.SQLITE_RECURSIVE,
)


def query(database: Database, statement: str) -> pd.DataFrame:
    with database.reading() as connection:
        connection.begin()
        driver: Any = connection.connection.driver_connection
        driver.execute("SELECT * FROM json_each('[]')")  # its first use touches the schema
        driver.set_authorizer(
            lambda action, *_: sqlite3.SQLITE_OK if action in _READING else sqlite3.SQLITE_DENY
        )
        try:
            result = connection.exec_driver_sql(statement)
            if not result.returns_rows:
                raise InputError("there is no query to run; give one SELECT statement")
            return as_frame(list(result.keys()), result.all())
        except sa.exc.DBAPIError as error:
            if "not authorized" in str(error.orig) or "authorization" in str(error.orig):
                raise InputError("SQL here is read-only; give one SELECT statement") from error
            raise InputError(
                f"the query failed: {error.orig}; the views are run_history, run_parameters "
                "and run_results"
            ) from error
        finally:
            driver.set_authorizer(None)
