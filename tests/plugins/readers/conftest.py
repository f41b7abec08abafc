import pytest

import sojourn
from helpers import model


@pytest.fixture
def load(db, write):
    """load(text or path, file, **options) imports as the data set `mine`, and gives its table."""

    def imported(content, file="table.csv", **options):
        path = write(content, file) if isinstance(content, str) else content
        return sojourn.import_data(path, "mine", db=db, **options)

    return imported


@pytest.fixture
def said(capsys):
    """said() gives the notes that were printed since it was last called."""
    return lambda: capsys.readouterr().err


@pytest.fixture
def years_lived(run):
    """years_lived(years, options) is the life expectancy in a model that uses `mine`."""

    def lived(years, options="", start=0, table="mine"):
        section = f'[mortality.all]\nuse = "life-table"\ntable = "{table}"\n{options}'
        text = model("alive", years, 'engine.use = "cohort"', section, step=0.25)
        lived = run(text, {"time.start_age": start}).table("years")
        return lived[(lived["age"] == start) & (lived["state"] == "alive")]["value"].item()

    return lived
