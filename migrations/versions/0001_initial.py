"""The tables and the public views."""

from typing import Any

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import JSONB

revision = "0001"
down_revision = None

DIMS = sa.Text().with_variant(JSONB(), "postgresql")
VIEWS = {
    "run_history": """
        SELECT r.id AS run_id, r.model, r.label, r.status, r.engine,
               (SELECT p.name FROM parameter_sets p WHERE p.id = r.parameter_set_id)
                   AS parameter_set,
               r.draws, r.seed, r.started_at, r.seconds, r.digest, r.error
        FROM runs r""",
    "run_parameters": """
        SELECT run_id, strategy, name, dims, value, unit, origin, source FROM run_inputs""",
    "run_results": """
        SELECT o.run_id, r.model, o.measure, o.strategy, o.start_state, o.state, o.age, o.dims,
               o.value, o.mean, o.lower, o.upper, o.mc_error
        FROM run_outputs o JOIN runs r ON r.id = o.run_id""",
    "run_data": """
        SELECT run_id, name, content AS digest, origin, source FROM run_tables""",
    "run_components": """
        SELECT run_id, strategy, section, component, package, version FROM run_sections""",
}


def texts(*names: str, nullable: bool = False) -> list[sa.Column[Any]]:
    return [sa.Column(name, sa.Text, nullable=nullable) for name in names]


def numbers(*names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, sa.Double) for name in names]


def content(name: str, nullable: bool = False) -> sa.Column[Any]:
    return sa.Column(name, sa.Text, sa.ForeignKey("table_contents.digest"), nullable=nullable)


def versioned(name: str, *columns: sa.Column[Any]) -> None:
    op.create_table(
        name,
        sa.Column("id", sa.Integer, primary_key=True),
        *texts("name"),
        sa.Column("version", sa.Integer, nullable=False),
        *texts("owner", "digest"),
        sa.Column("created_at", sa.DateTime, nullable=False),
        *columns,
        sa.UniqueConstraint("name", "version"),
    )


def of_run(name: str, *columns: sa.Column[Any], **options: Any) -> None:
    run = sa.ForeignKey("runs.id", ondelete="CASCADE")
    op.create_table(
        name,
        sa.Column("run_id", sa.Integer, run, primary_key=True),
        sa.Column("position", sa.Integer, primary_key=True, autoincrement=False),
        *columns,
        **options,
    )


def upgrade() -> None:
    op.create_table("settings", sa.Column("key", sa.Text, primary_key=True), *texts("value"))
    op.create_table(
        "table_contents",
        sa.Column("digest", sa.Text, primary_key=True),
        *texts("columns"),
        sa.Column("row_count", sa.Integer, nullable=False),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
    versioned("data_sets", content("content"), *texts("origin", "source", "about"))
    versioned("models", *texts("title", "text", "tables"))
    versioned(
        "parameter_sets",
        sa.Column("parent_id", sa.Integer, sa.ForeignKey("parameter_sets.id")),
        *texts("parameters", "sections", "tables", "about"),
        content("data", nullable=True),
    )
    op.create_table(
        "runs",
        sa.Column("id", sa.Integer, primary_key=True),
        *texts("model"),
        *texts("label", nullable=True),
        *texts("status", "engine"),
        sa.Column(
            "parameter_set_id", sa.Integer, sa.ForeignKey("parameter_sets.id"), nullable=False
        ),
        sa.Column("draws", sa.Integer, nullable=False),
        sa.Column("seed", sa.BigInteger, nullable=False),
        sa.Column("started_at", sa.DateTime, nullable=False),
        *numbers("seconds"),
        *texts("digest", "error", nullable=True),
        *texts("document", "about"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_runs_status", "runs", ["status"])
    of_run(
        "run_inputs",
        *texts("strategy", "name"),
        sa.Column("dims", DIMS, nullable=False),
        *numbers("value"),
        *texts("unit", nullable=True),
        *texts("origin"),
        *texts("source", nullable=True),
    )
    of_run("run_tables", *texts("name"), content("content"), *texts("origin", "source"))
    of_run("run_sections", *texts("strategy", "section", "component", "package", "version"))
    of_run(
        "run_outputs",
        *texts("measure"),
        *texts("strategy", "start_state", "state", nullable=True),
        *numbers("age"),
        sa.Column("dims", DIMS, nullable=False),
        sa.Column("value", sa.Double, nullable=False),
        *numbers("mean", "lower", "upper", "mc_error"),
        sqlite_with_rowid=False,
    )
    of_run("run_draws", sa.Column("data", sa.LargeBinary, nullable=False))
    if op.get_context().dialect.name == "postgresql":  # random floats do not compress
        op.execute("ALTER TABLE run_draws ALTER data SET STORAGE EXTERNAL")
    for name, query in VIEWS.items():
        op.execute(f"CREATE VIEW {name} AS {query}")
