"""Writes files that appear whole or not at all, a copy of a SQLite database among them."""

from __future__ import annotations

import os
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from sojourn.errors import InputError, RunError
from sojourn.store import faults
from sojourn.store.address import Address
from sojourn.store.connection import Database, driver_of


@contextmanager
def drafting(target: Path) -> Iterator[Path]:
    """A place to write, which becomes `target` if the block succeeds."""
    try:
        with tempfile.TemporaryDirectory(prefix=".sojourn-", dir=target.parent) as folder:
            draft = Path(folder) / target.name
            yield draft
            with draft.open("r+b") as written:
                os.fsync(written.fileno())
            draft.replace(target)
    except (FileNotFoundError, NotADirectoryError, PermissionError) as error:
        raise InputError(
            f"cannot write {target}: {error.strerror}; choose another place"
        ) from error
    except OSError as error:
        raise RunError(f"cannot write {target}: {error.strerror}; check its disk") from error


def snapshot(database: Database, target: Path) -> None:
    """Copy a SQLite file page by page, as it is at one moment, even while runs write to it."""
    assert database.path is not None
    with drafting(target) as draft, database.reading() as connection:
        draft.touch(database.path.stat().st_mode & 0o777 | 0o600)  # no more public than the source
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
