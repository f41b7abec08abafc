"""The private tables. They are made only by migrations; a test holds the two alike."""

import json
from collections.abc import Mapping
from datetime import datetime
from typing import Any

import sqlalchemy as sa
from sqlalchemy.ext.compiler import compiles

HEAD = "0001"
"""The newest revision, stated here so that opening a database need not import Alembic."""
VERSION_TABLE = "sojourn_version"
VIEWS = ("run_history", "run_parameters", "run_results", "run_data", "run_components")


class Dimensions(sa.types.UserDefinedType[Any]):
    """A JSON object, written as text. `->>` reads it on both databases."""

    cache_ok = True

    def get_col_spec(self, **options: Any) -> str:
        return "TEXT"


@compiles(Dimensions, "postgresql")
def _as_jsonb(kind: Dimensions, compiler: Any, **options: Any) -> str:
    return "JSONB"


def dims_text(dims: Mapping[str, str]) -> str:
    """As PostgreSQL prints JSONB, shorter keys first, so that both databases give one text."""
    order = sorted(dims, key=lambda key: (len(key.encode()), key.encode()))
    return json.dumps({key: dims[key] for key in order}, ensure_ascii=False)


def readable(table: sa.Table) -> list[Any]:
    """The columns, with `dims` as text."""
    return [
        sa.cast(column, sa.Text).label(column.name) if column.name == "dims" else column
        for column in table.columns
    ]


def portable(value: Any) -> Any:
    """A value as SQLite holds it."""
    if isinstance(value, datetime):
        return value.isoformat(" ", "microseconds")
    return int(value) if isinstance(value, bool) else value


metadata = sa.MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_name)s",
        "ix": "ix_%(table_name)s_%(column_0_name)s",
    }
)


def _text(name: str, nullable: bool = False) -> sa.Column[str]:
    return sa.Column(name, sa.Text, nullable=nullable)


def _versioned(name: str, *columns: sa.Column[Any]) -> sa.Table:
    """Rows never change: a changed one is the next version of its name."""
    return sa.Table(
        name,
        metadata,
        sa.Column("id", sa.Integer, primary_key=True),
        _text("name"),
        sa.Column("version", sa.Integer, nullable=False),
        _text("owner"),  # "user", or what keeps it up to date: a package, or a model's runs
        _text("digest"),
        sa.Column("created_at", sa.DateTime, nullable=False),
        *columns,
        sa.UniqueConstraint("name", "version"),
    )


def _of_run(name: str, *columns: sa.Column[Any], **options: Any) -> sa.Table:
    return sa.Table(
        name,
        metadata,
        sa.Column("run_id", sa.ForeignKey("runs.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("position", sa.Integer, primary_key=True, autoincrement=False),
        *columns,
        **options,
    )


def _content(name: str, nullable: bool = False) -> sa.Column[str]:
    return sa.Column(name, sa.Text, sa.ForeignKey("table_contents.digest"), nullable=nullable)


settings = sa.Table(
    "settings", metadata, sa.Column("key", sa.Text, primary_key=True), _text("value")
)

table_contents = sa.Table(
    "table_contents",
    metadata,
    sa.Column("digest", sa.Text, primary_key=True),
    _text("columns"),  # JSON: name → type
    sa.Column("row_count", sa.Integer, nullable=False),
    sa.Column("data", sa.LargeBinary, nullable=False),  # CSV, compressed with zlib
)

data_sets = _versioned(
    "data_sets",
    _content("content"),
    _text("origin"),
    _text("source"),
    _text("about"),  # JSON: the file's name and hash, the reader, and its notes
)

models = _versioned(
    "models",
    _text("title"),
    _text("text"),  # TOML
    _text("tables"),  # JSON: name → digest, origin and source
)

parameter_sets = _versioned(
    "parameter_sets",
    sa.Column("parent_id", sa.ForeignKey("parameter_sets.id")),
    _text("parameters"),  # JSON, as are the next three
    _text("sections"),
    _text("tables"),
    _text("about"),
    _content("data", nullable=True),
)

runs = sa.Table(
    "runs",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    _text("model"),
    _text("label", nullable=True),
    _text("status"),
    _text("engine"),
    sa.Column("parameter_set_id", sa.ForeignKey("parameter_sets.id"), nullable=False),
    sa.Column("draws", sa.Integer, nullable=False),
    sa.Column("seed", sa.BigInteger, nullable=False),
    sa.Column("started_at", sa.DateTime, nullable=False),  # UTC
    sa.Column("seconds", sa.Double),
    _text("digest", nullable=True),
    _text("error", nullable=True),
    _text("document"),  # JSON: the resolved model
    _text("about"),  # JSON: overrides, versions, states and moves, headlines, units and notes
    sa.Index("ix_runs_status", "status"),  # every opening looks for runs that are `running`
    sqlite_autoincrement=True,  # a deleted run's id is never used again
)

run_inputs = _of_run(
    "run_inputs",
    _text("strategy"),
    _text("name"),
    sa.Column("dims", Dimensions, nullable=False),
    sa.Column("value", sa.Double),
    _text("unit", nullable=True),
    _text("origin"),
    _text("source", nullable=True),
)

run_tables = _of_run(
    "run_tables", _text("name"), _content("content"), _text("origin"), _text("source")
)

run_sections = _of_run(
    "run_sections",
    _text("strategy"),
    _text("section"),
    _text("component"),
    _text("package"),
    _text("version"),
)

run_outputs = _of_run(
    "run_outputs",
    _text("measure"),
    _text("strategy", nullable=True),
    _text("start_state", nullable=True),
    _text("state", nullable=True),
    sa.Column("age", sa.Double),
    sa.Column("dims", Dimensions, nullable=False),
    sa.Column("value", sa.Double, nullable=False),
    sa.Column("mean", sa.Double),
    sa.Column("lower", sa.Double),
    sa.Column("upper", sa.Double),
    sa.Column("mc_error", sa.Double),
    sqlite_with_rowid=False,  # the rows lie in their key, with no index beside them
)

run_draws = _of_run(
    "run_draws",  # `position` is that of the row in run_outputs
    sa.Column("data", sa.LargeBinary, nullable=False),  # little-endian 64-bit floats
)
