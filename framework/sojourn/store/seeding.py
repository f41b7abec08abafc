"""Fills a database with the bundled models and tables, and adds versions when they change.

A seed folder has `models/NAME.toml`, and `tables/NAME.csv` with a `tables/NAME.toml` that gives
the table's `origin` and `source`.
"""

from __future__ import annotations

import hashlib
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import sqlalchemy as sa

from sojourn.errors import SojournError
from sojourn.model.loading import load_model
from sojourn.model.parameter_sets import ParameterSet
from sojourn.registry import Registry
from sojourn.resources import resource_folder
from sojourn.store import catalogue, schema
from sojourn.store.connection import Database
from sojourn.tables import DataSet, read_text
from sojourn.tables.dataset import read_clean_csv


@dataclass(frozen=True)
class Shelf:
    """The `Library` of one open connection."""

    connection: sa.Connection

    def model_text(self, name: str) -> tuple[str, Mapping[str, DataSet]]:
        row = catalogue.find(self.connection, schema.models, name)
        return row.text, catalogue.get_tables(self.connection, row.tables)

    def data_set(self, name: str) -> DataSet:
        row = catalogue.find(self.connection, schema.data_sets, name)
        return catalogue.get_content(self.connection, row.content, row.origin, row.source)


def seed(database: Database, registry: Registry) -> None:
    folders = [(resource_folder("seeds"), "sojourn")]
    folders += [
        (Path(folder), package.name) for folder, package in registry.offered("sojourn_seeds")
    ]
    with database.reading() as connection:
        known = {row.key: row.value for row in connection.execute(schema.settings.select())}
    for folder, package in folders:
        key, fingerprint = f"seeds of {package} in {folder.name}", _fingerprint(folder)
        if known.get(key) == fingerprint:
            continue
        try:
            with database.writing() as connection:
                _add(connection, folder, package, registry.problems)
                connection.execute(schema.settings.delete().where(schema.settings.c.key == key))
                connection.execute(schema.settings.insert(), {"key": key, "value": fingerprint})
        except (SojournError, ValueError, OSError, TypeError) as error:
            if package == "sojourn":
                raise
            registry.problems.append(f"the models and tables of {package} were skipped: {error}")


def _fingerprint(folder: Path) -> str:
    digest = hashlib.sha256()
    for path in sorted([*folder.glob("models/*.toml"), *folder.glob("tables/*.*")]):
        digest.update(path.name.encode() + path.read_bytes())
    return digest.hexdigest()


def _add(connection: sa.Connection, folder: Path, package: str, problems: list[str]) -> None:
    def free(table: sa.Table, name: str) -> bool:
        taken = catalogue.latest(connection, table, name)
        if taken is not None and taken.owner != package:
            problems.append(f"{package} ships {name}, but that name belongs to {taken.owner}")
        return taken is None or taken.owner == package

    tables = {}
    for path in sorted(folder.glob("tables/*.csv")):
        about = tomllib.loads(read_text(path.with_suffix(".toml")))
        frame = read_clean_csv(path.read_bytes())
        table = DataSet.from_frame(frame, about.pop("origin", "user"), about.pop("source", ""))
        tables[path.stem] = table
        if free(schema.data_sets, path.stem):
            catalogue.put_data_set(connection, path.stem, table, about, package)
    added = []
    for path in sorted(folder.glob("models/*.toml")):
        text = read_text(path)
        if free(schema.models, path.stem):
            # Each version keeps the tables that it shipped with.
            own = {name: table for name, table in tables.items() if f'"{name}"' in text}
            title = tomllib.loads(text).get("title", "")
            catalogue.put_model(connection, path.stem, title, text, own, package)
            added.append(path.stem)
    for name in added:
        source = load_model(name, Shelf(connection), folder / "models")
        catalogue.put_parameter_set(connection, ParameterSet.of(source, name), catalogue.MODEL)
