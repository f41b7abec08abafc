import math

import pytest

import sojourn
from core.store import kit
from helpers import value
from sojourn.api import history
from sojourn.registry import Registry

WITH_TABLE = kit.MODEL.replace('"decay"', '"bundled"').replace(
    "value = 100,", 'table = "prices", by = ["sex"],'
)


@pytest.fixture
def release(write, monkeypatch):
    """release(version, price) installs a Sojourn whose bundled model has this price."""

    def install(version, price, hazard="0.1"):
        write(WITH_TABLE.replace("0.1,", f"{hazard},"), "seeds/models/bundled.toml")
        write(f"sex,value\nfemale,{price}\nmale,{price}\n", "seeds/tables/prices.csv")
        write('origin = "assumed"', "seeds/tables/prices.toml")
        monkeypatch.setattr(Registry, "versions", lambda self, packages: {"sojourn": version})

    return install


def cost(run):
    return value(run, "cost", **kit.POOLED)


def test_an_upgrade_adds_a_version_and_changes_nothing_else(place, ask, write, release):
    release("1.9", 10)
    old = sojourn.run("bundled", db=place, draws=5)
    ask("models", "add", write('extends = "bundled"', "mine.toml"))
    before = kit.contents(place)
    release("1.10", 200, hazard="0.25")
    assert cost(sojourn.run("bundled", db=place)) == pytest.approx(200 * math.exp(-0.25))
    after = kit.contents(place)
    for name in before.keys() - {"settings"}:
        assert all(row in after[name] for row in before[name]), name
    assert kit.execute(place, "SELECT name, version FROM models ORDER BY 1, 2") == [
        ("bundled", 1),
        ("bundled", 2),
        ("mine", 1),
    ]
    for model in ("mine", "bundled@1"):
        assert cost(sojourn.run(model, db=place)) == pytest.approx(10 * math.exp(-0.1))
    assert history.rerun(old.id, db=place).matches


def test_an_older_sojourn_does_not_undo_a_newer_ones_models(place, ask, release):
    release("1.10", 200)
    sojourn.open_store(place)
    release("1.9", 10)
    assert "of sojourn 1.10, and you have 1.9" in ask("models", "list").stderr
    assert kit.execute(place, "SELECT max(version) FROM models") == [(1,)]


def test_a_users_model_keeps_its_name_when_a_release_ships_the_same(place, ask, write):
    ask("models", "add", "decay.toml")
    write(kit.MODEL.replace("value = 100", "value = 5"), "seeds/models/decay.toml")
    assert "ships decay, but that name belongs to user" in ask("models", "list").stderr
    assert cost(sojourn.run("decay", db=place)) == pytest.approx(100 * math.exp(-0.1))


def test_broken_seeds_leave_a_history_readable(file, invoke, write):
    sojourn.run("bundled", db=file)
    before = kit.contents(file)
    write(kit.MODEL, "seeds/models/added.toml")
    write("not toml", "seeds/models/broken.toml")
    result = invoke("runs", "show", 1, "--db", file)
    assert result.exit_code == 0 and "were skipped" in result.stderr
    assert kit.contents(file) == before
