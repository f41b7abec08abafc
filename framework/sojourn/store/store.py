"""An open database."""

from __future__ import annotations

from pathlib import Path
from types import TracebackType
from typing import Self

import pandas as pd

from sojourn.registry import Registry
from sojourn.store.connection import Database
from sojourn.store.leases import sweep
from sojourn.store.migration import upgrade
from sojourn.store.queries import TIMEOUT, query
from sojourn.store.run import Run
from sojourn.store.seeding import seed


class Store:
    """What `sojourn.open_store` returns. The database is created and seeded on first use."""

    def __init__(self, db: str | Path | None = None, registry: Registry | None = None) -> None:
        self._registry = registry or Registry()
        self._database = Database(db)
        notes = upgrade(self._database)
        seed(self._database, self._registry)
        self._registry.problems += [*notes, *sweep(self._database)]

    def __repr__(self) -> str:
        return f"<Store {self._database.name}>"

    def sql(self, statement: str, *, timeout: float = TIMEOUT) -> pd.DataFrame:
        """The rows of one query, which cannot write. It stops after `timeout` seconds, unless 0."""
        sweep(self._database)  # a notebook may keep a store open for days
        return query(self._database, statement, timeout)

    def run(self, run: int | str = "last") -> Run:
        """A stored run, by its id or as `last`."""
        sweep(self._database)
        return Run(self._database, run)

    def close(self) -> None:
        """Give up the connections. Further use opens new ones."""
        self._database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self.close()
