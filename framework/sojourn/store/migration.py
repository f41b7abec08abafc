"""Brings a database's schema to the newest revision."""

import sqlalchemy as sa

from sojourn.errors import InputError
from sojourn.resources import resource_folder
from sojourn.store.connection import Database
from sojourn.store.schema import HEAD, VERSION_TABLE


def revision(connection: sa.Connection) -> str | None:
    if not sa.inspect(connection).has_table(VERSION_TABLE):
        return None
    return connection.exec_driver_sql(f"SELECT version_num FROM {VERSION_TABLE}").scalar()


def upgrade(database: Database) -> None:
    with database.reading() as connection:
        if revision(connection) == HEAD:
            return
    from alembic import command
    from alembic.config import Config

    with database.writing() as connection:
        found = revision(connection)
        if found is not None and found > HEAD:
            raise InputError(
                f"{database.name} has the schema {found}, from a newer Sojourn than this one "
                f"({HEAD}); upgrade Sojourn"
            )
        if found is None and set(sa.inspect(connection).get_table_names()) - {VERSION_TABLE}:
            raise InputError(f"{database.name} is another program's database; choose another --db")
        config = Config(attributes={"connection": connection})
        config.set_main_option(
            "script_location", str(resource_folder("migrations")).replace("%", "%%")
        )
        command.upgrade(config, "head")
