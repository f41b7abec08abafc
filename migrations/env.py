"""Runs the revisions on Sojourn's own connection, or from `alembic` on the default database."""

import sys

import sqlalchemy as sa
from alembic import context
from alembic.util import CommandError

from sojourn.errors import SojournError
from sojourn.store.connection import Database
from sojourn.store.migration import migrating
from sojourn.store.schema import VERSION_TABLE, metadata


def migrate(connection: sa.Connection) -> None:
    context.configure(
        connection=connection,
        target_metadata=metadata,
        version_table=VERSION_TABLE,
        transactional_ddl=True,
        render_as_batch=True,
    )
    with context.begin_transaction():
        context.run_migrations()


if "connection" in context.config.attributes:
    migrate(context.config.attributes["connection"])
else:
    notes: list[str] = []
    try:
        if context.is_offline_mode():
            raise SojournError("revisions run only on a database; leave out --sql")
        database = Database(context.get_x_argument(as_dictionary=True).get("db"))
        with migrating(database, notes) as own:
            migrate(own)
    except SojournError as error:
        raise CommandError(str(error)) from error
    for note in notes:
        print(f"Note: {note}", file=sys.stderr)
