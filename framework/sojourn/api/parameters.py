"""Lists and shows parameter sets."""

import pandas as pd

from sojourn.model.parameters import Parameters
from sojourn.pipeline.checking import parameter_rows
from sojourn.store import Store, catalogue


def list_parameter_sets(store: Store) -> pd.DataFrame:
    return store.sql(
        "SELECT s.name, s.version, p.name || '@' || p.version AS parent, s.owner, s.created_at "
        "FROM parameter_sets s LEFT JOIN parameter_sets p ON p.id = s.parent_id "
        "ORDER BY s.name, s.version"
    )


def show_parameter_set(store: Store, reference: str) -> pd.DataFrame:
    """A row for each cell of NAME or NAME@VERSION."""
    with store._database.reading() as connection:
        given = catalogue.get_parameter_set(connection, reference)
    rows = parameter_rows(Parameters(given.parameters, given.tables))
    return pd.DataFrame(rows, columns=["name", "dims", "value", "unit", "origin", "source"])
