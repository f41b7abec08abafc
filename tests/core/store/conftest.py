"""Tests that take `place`, `empty` or `ask` run on SQLite, and as system tests on PostgreSQL."""

import os
import shutil

import pytest
from click.testing import CliRunner

from core.store import kit
from sojourn.cli import main
from sojourn.store import postgres, seeding


@pytest.fixture(autouse=True)
def seeds(tmp_path, monkeypatch, write):
    """Small seeds in place of the bundled ones, and the file decay.toml."""
    write(kit.MODEL, "decay.toml")
    write(kit.MODEL.replace('"decay"', '"bundled"'), "seeds/models/bundled.toml")
    monkeypatch.setattr(seeding, "resource_folder", lambda name: tmp_path / name)
    yield tmp_path / "seeds"
    postgres._release(close=True)


@pytest.fixture(scope="session")
def server():
    url = os.environ.get("SOJOURN_TEST_POSTGRES")
    if not url:
        pytest.skip("SOJOURN_TEST_POSTGRES is not set; run this under .ci/postgres")
    return url


@pytest.fixture
def on_server(server):
    """The URL of an empty PostgreSQL database."""
    with kit.server_database(server) as url:
        yield url


@pytest.fixture(params=["sqlite", pytest.param("postgres", marks=pytest.mark.system)])
def empty(request, tmp_path):
    if request.param == "postgres":
        return request.getfixturevalue("on_server")
    return str(tmp_path / "history.db")


@pytest.fixture(scope="session")
def migrated(tmp_path_factory):
    from sojourn.store.connection import Database
    from sojourn.store.migration import upgrade

    path = tmp_path_factory.mktemp("migrated") / "history.db"
    upgrade(Database(path))
    return path


@pytest.fixture
def file(migrated, tmp_path):
    """A SQLite database with the schema and nothing else."""
    return str(shutil.copy(migrated, tmp_path / "history.db"))


@pytest.fixture
def place(empty, request):
    """A database that is quick to start using."""
    return empty if kit.is_server(empty) else request.getfixturevalue("file")


@pytest.fixture
def invoke():
    return lambda *arguments, **options: CliRunner().invoke(
        main, list(map(str, arguments)), catch_exceptions=False, **options
    )


@pytest.fixture
def ask(place, invoke):
    """ask(*arguments) runs `sojourn` on `place`."""
    return lambda *arguments, **options: invoke("--db", place, *arguments, **options)
