"""Copies a SQLite database to a file."""

from __future__ import annotations

import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from sojourn.drafts import drafting
from sojourn.errors import InputError
from sojourn.store import faults
from sojourn.store.address import Address
from sojourn.store.connection import Database, driver_of


def snapshot(database: Database, target: Path) -> None:
    """Copy a SQLite file page by page, as it is at one moment, even while runs write to it."""
    assert database.path is not None
    with drafting(target) as draft, database.reading() as connection:
        draft.touch()
        with suppress(OSError):  # no more public than the source
            draft.chmod(draft.stat().st_mode & database.path.stat().st_mode | 0o600)
        try:
            with closing(sqlite3.connect(draft)) as copy:
                # The callback lets Ctrl-C in between batches of pages.
                driver_of(connection).backup(copy, pages=4096, progress=lambda *counts: None)
                verdict = copy.execute("PRAGMA quick_check(1)").fetchone()[0]
        except sqlite3.OperationalError as error:
            raise faults.worded(Address(str(target), target), error) from error
        if verdict != "ok":
            raise InputError(
                f"the database {database.name} is corrupt ({' '.join(verdict.split())}), so no "
                "copy was made; restore an earlier backup"
            )
