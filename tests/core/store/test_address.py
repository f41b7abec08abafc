import socket
import sqlite3
import sys
import traceback
from contextlib import closing
from pathlib import Path, PureWindowsPath

import pytest
import sqlalchemy as sa

import sojourn
from core.store import kit
from sojourn.store import connection, postgres, sqlite
from sojourn.store.address import Address, parse_address, refuse_network_share


def everything_said(place):
    """The message with its traceback, as --debug prints it."""
    with pytest.raises(sojourn.SojournError) as caught:
        sojourn.open_store(place)
    return "".join(traceback.format_exception(caught.value))


@pytest.fixture
def dead_port():
    """Ours, and not listening."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://ann:hunter2@127.0.0.1:PORT/study",
        "postgres://ann:hunter2%40x@127.0.0.1:PORT/study",
        "postgresql://ann@127.0.0.1:PORT/study?password=hunter2",
        "postgresql://ann@127.0.0.1:PORT/study?sslpassword=hunter2&sslmode=disable",
        "postgresql://ann@127.0.0.1:PORT/study?pwd=hunter2",
        "postgresql://ann:a@hunter2@127.0.0.1:PORT/study",
        "postgresql://ann:a@hunter2/b@127.0.0.1:PORT/study",
        "postgresql://127.0.0.1:PORT/study?password=a@hunter2",
        "postgresql://ann:hunter2/study",
        "postgresql:/ann:hunter2@127.0.0.1:PORT/study",
        "postgresql//ann:hunter2@127.0.0.1:PORT/study",
        "host=127.0.0.1 port=PORT password=hunter2",
        "mysql://ann:hunter2@127.0.0.1:PORT/study",
        "sqlite://ann:hunter2@/study.db",
        "sqlite:///study.db?password=hunter2",
    ],
)
def test_no_password_is_printed(url, dead_port, tmp_path):
    assert "hunter2" not in everything_said(url.replace("PORT", str(dead_port)))
    assert not list(tmp_path.glob("*hunter2*"))


@pytest.mark.parametrize(
    "url",
    [
        "postgresql:/ann:hunter2@127.0.0.1:PORT/study",
        "postgresql://ann:a@hunter2@127.0.0.1:PORT/study",
        "postgresql://ann:hunter2@127.0.0.1:port/study",
        "jdbc:postgresql://127.0.0.1:PORT/study",
        "host=127.0.0.1 port=PORT dbname=study",
    ],
)
def test_a_malformed_url_is_shown_the_right_form(url, dead_port, invoke):
    result = invoke("runs", "list", "--db", url.replace("PORT", str(dead_port)))
    assert result.exit_code == 2 and "hunter2" not in result.stderr
    assert "write postgresql://USER:PASSWORD@HOST:PORT/NAME, with" in result.stderr


@pytest.mark.parametrize("share", [r"\\files\team", r"\\?\UNC\files\team"])
def test_a_database_on_a_windows_share_is_refused_plainly(share, invoke, monkeypatch):
    path = PureWindowsPath(share, "sojourn.db")  # what Windows resolves Z:\sojourn.db to
    monkeypatch.setattr(connection, "parse_address", lambda where: Address(str(path), path))
    result = invoke("runs", "list")
    assert result.exit_code == 2 and f"{path} is on a network share or a mapped" in result.stderr
    for local in (r"C:\study\a.db", r"\\?\C:\study\a.db"):
        refuse_network_share(PureWindowsPath(local))


def test_sqlite_is_given_a_windows_path_as_it_is(tmp_path):
    """A backup may lie on a share. Here the backslashes are just part of a file's name."""
    path = PureWindowsPath(r"\\files\team\50% #1.db")
    with closing(sqlite3.connect(sqlite.uri_of(path), uri=True)) as opened:
        opened.execute("CREATE TABLE t (a)")
    assert (tmp_path / str(path)).stat().st_size


def test_a_server_that_is_not_there(dead_port, invoke):
    pytest.importorskip("psycopg")
    result = invoke("runs", "list", "--db", f"postgresql://ann:pw@127.0.0.1:{dead_port}/study")
    assert result.exit_code == 1
    assert f"no connection to the server of postgresql://ann@127.0.0.1:{dead_port}" in result.stderr


def test_a_missing_driver_names_the_extra(monkeypatch, dead_port):
    monkeypatch.setitem(sys.modules, "psycopg", None)
    monkeypatch.setattr(postgres, "_engines", {})
    assert "sojourn[postgres]" in everything_said(f"postgresql://127.0.0.1:{dead_port}/study")


@pytest.mark.system
def test_a_servers_password_is_neither_printed_nor_stored(on_server, invoke):
    url = sa.make_url(on_server)
    in_query = f"postgresql://{url.username}@{url.host}:{url.port}/{url.database}?password="
    commands = ["run decay.toml", "runs show 1", "runs show 9", "db status", "db backup b.db"]
    for place in (on_server, in_query + url.password):
        for words in commands:
            assert url.password not in invoke("--db", place, *words.split()).output
        assert url.password not in repr(sojourn.open_store(place))
    assert kit.statuses(on_server) == ["succeeded"] * 2
    assert url.password not in str(kit.contents(on_server))
    wrong = in_query + "hunter2"
    said = everything_said(wrong)
    assert "check the URL, user and password" in said and "hunter2" not in said
    assert "createdb" in everything_said(on_server + "_missing")


def test_the_order_of_defaults(monkeypatch, tmp_path):
    assert parse_address(None).path == tmp_path / "sojourn.db"
    monkeypatch.setenv("SOJOURN_DB", "sqlite:///team.db")
    assert parse_address(None).path == tmp_path / "team.db"
    assert parse_address(Path("mine.db")).path == tmp_path / "mine.db"


@pytest.mark.parametrize("given", [":memory:", "sqlite://", "missing/a.db", "seeds"])
def test_a_place_that_cannot_hold_a_database(given):
    with pytest.raises(sojourn.InputError):
        sojourn.open_store(given)


def test_a_file_name_is_never_read_as_a_url(tmp_path):
    name = "me@work 100%20 #1?mode=ro é.db"
    assert sojourn.run("decay.toml", db=name).status == "succeeded"
    assert (tmp_path / name).stat().st_size
