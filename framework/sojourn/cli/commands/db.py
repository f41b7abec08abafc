import click

from sojourn.cli import options
from sojourn.cli.output import print_frame


@click.group("db", cls=options.Group)
def command() -> None:
    """Look after the database."""


@command.command()
@options.format_option
def status(form: str) -> None:
    """Show where the database is, its schema, and what it holds."""
    from sojourn.store.schema import VERSION_TABLE

    store = options.open_store()
    counts = ", ".join(
        f"(SELECT count(*) FROM {table}) AS {table}"
        for table in ("models", "parameter_sets", "data_sets", "runs")
    )
    row = store.sql(f"SELECT version_num AS revision, {counts} FROM {VERSION_TABLE}")
    print_frame(row.assign(database=store._database.name)[["database", *row.columns]], form)


@command.command()
def upgrade() -> None:
    """Bring the schema and the bundled models up to date."""
    click.echo(f"{options.open_store()._database.name} is up to date.")
