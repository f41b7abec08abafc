"""Runs the revisions on Sojourn's own connection, or from `alembic` on the default database."""

import sqlalchemy as sa
from alembic import context

from sojourn.store.connection import Database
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
    database = Database(context.get_x_argument(as_dictionary=True).get("db"))
    with database.writing() as own:
        migrate(own)
    database.close()
