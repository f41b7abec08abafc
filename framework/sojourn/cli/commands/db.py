import click

from sojourn.cli import options
from sojourn.cli.output import print_frame, printable


@click.group("db", cls=options.Group)
def command() -> None:
    """Look after the database."""


@command.command()
@options.format_option
def status(form: str) -> None:
    """Show where the database is, its schema, and what it holds."""
    from sojourn.api import database

    print_frame(database.status(options.open_store()), form)


@command.command()
def upgrade() -> None:
    """Bring the schema and the bundled models up to date."""
    from sojourn.api import database

    with database.upgrade(options.database()) as store:
        click.echo(printable(f"{store._database.name} is up to date."))


@command.command()
@click.argument("file", required=False)
@options.force_option
def backup(file: str | None, force: bool) -> None:
    """Save the whole database as a SQLite file, even while runs go on.

    By default FILE is named by the time. Open it with --db, or restore it with `db copy`.
    """
    from sojourn.api import database

    click.echo(printable(f"Wrote {database.back_up(options.database(), file, force)}."))


@command.command()
@click.argument("places", nargs=-1, required=True, metavar="[SOURCE] TARGET")
def copy(places: tuple[str, ...]) -> None:
    """Copy everything into a new database, on SQLite or PostgreSQL.

    Each is a path or a URL. By default SOURCE is the current database.
    """
    from sojourn.api import database

    if len(places) > 2:
        raise click.UsageError("give TARGET, or SOURCE and TARGET")
    name, runs = database.copy(places[0] if places[1:] else options.database(), places[-1])
    click.echo(printable(f"Copied {runs:,} run(s), with all models and inputs, to {name}."))
