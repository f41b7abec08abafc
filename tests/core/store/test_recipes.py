"""Runs what docs/sql.md prints."""

import math
import re
import shutil
import subprocess

import pytest

import sojourn
from core.store import kit
from helpers import ROOT
from sojourn.store import schema

PAGE = (ROOT / "docs" / "sql.md").read_text(encoding="utf-8")
SECTIONS = dict(part.split("\n", 1) for part in re.split(r"(?m)^##+ ", PAGE)[1:])
ALIVE = [math.exp(-0.15), math.exp(-0.3)]


def code(title):
    return re.search(r"```\w+\n(.*?)```", SECTIONS[title], re.S)[1]


@pytest.fixture
def two_runs(write):
    write(
        kit.MODEL.replace("\nh =", "\nonset =").replace('"h"', '"onset"').replace("0.1,", "0.15,")
    )

    def fill(place):
        sojourn.run("model.toml", db=place, draws=10)
        sojourn.run("model.toml", db=place, overrides={"onset": 0.3})
        return sojourn.open_store(place)

    return fill


def test_the_page_lists_every_column_of_every_view(place):
    store = sojourn.open_store(place)
    for view in schema.VIEWS:
        first_cells = re.findall(r"(?m)^\| (`.*?) \|", SECTIONS[f"`{view}`"])
        listed = re.findall(r"`(\w+)`", " ".join(first_cells))
        assert sorted(listed) == sorted(store.sql(f"SELECT * FROM {view}"))


def test_every_query(place, two_runs):
    store = two_runs(place)
    found = {title: store.sql(code(title)) for title in SECTIONS if "```sql" in SECTIONS[title]}
    totals = found.pop("The totals of the last run")
    assert list(totals["value"]) == pytest.approx([100 * ALIVE[1]] * 6)
    assert list(found.pop("One stratum")["value"][::2]) == pytest.approx(ALIVE)
    changes = found.pop("Compare two runs").groupby("measure")["change"]
    assert list(changes.get_group("cost")) == pytest.approx([100 * (ALIVE[1] - ALIVE[0])] * 6)
    assert list(found.pop("Every run that used a parameter value")["run_id"]) == [1]
    assert found.pop("The assumed inputs behind a result").to_numpy().tolist() == [
        ["parameter", "onset", "{}", 0.15, "A guess"]
    ]
    assert list(found.pop("Every run that used a component")["run_id"]) == [1, 2]
    assert not found


def test_from_pandas(two_runs):
    two_runs("sojourn.db")
    names = {}
    exec(code("From pandas, without Sojourn"), names)
    row = names["results"].query("measure == 'cost' and sex == 'male' and region == 'north'")
    assert row["value"].item() == pytest.approx(100 * ALIVE[0])


@pytest.mark.system
def test_from_r(two_runs):
    def r(script):
        return subprocess.run(["Rscript", "-e", script], capture_output=True, text=True)

    if not shutil.which("Rscript") or r("library(RSQLite)").returncode:
        pytest.skip("needs R with RSQLite (Debian's r-cran-rsqlite)")
    two_runs("sojourn.db")
    result = r(code("From R") + 'cat(results$value[results$sex == "male"])')
    assert list(map(float, result.stdout.split())) == pytest.approx([100 * ALIVE[0]] * 2), result
