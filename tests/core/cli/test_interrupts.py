"""Ctrl-C says "Interrupted." and fails, wherever it strikes."""

import logging
import os
import signal
import sys
import time
from contextlib import suppress

import pytest

from core.store import kit
from sojourn.cli import main
from sojourn.store import Store


@pytest.fixture(autouse=True)
def _as_in_a_terminal():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert not logging.root.manager.disable


def press():
    signal.raise_signal(signal.SIGINT)


def swallowed():
    with suppress(KeyboardInterrupt):
        press()


def turned_into_another_error():
    try:
        press()
    finally:
        raise RuntimeError("another command is already in progress")


def logged():
    """As SQLAlchemy's pool does."""
    log = logging.Logger("pool")
    log.addHandler(logging.StreamHandler())
    try:
        press()
    except BaseException:
        log.exception("Exception during reset")
        raise


def dropped_in_a_finaliser():
    class Cursor:
        def __del__(self):
            press()

    Cursor()
    for _ in range(3000):
        time.sleep(0.01)
    print("the work went on", file=sys.stderr)


@pytest.mark.parametrize(
    "fate", [press, swallowed, turned_into_another_error, logged, dropped_in_a_finaliser]
)
@pytest.mark.parametrize("call", ["sql", "close"])
def test_whatever_becomes_of_the_interrupt(cli, monkeypatch, fate, call):
    real = getattr(Store, call)
    monkeypatch.setattr(Store, call, lambda *arguments: fate() or real(*arguments))
    result = cli("models", "list")
    assert (result.exit_code, result.stderr) == (130, "Interrupted.\n")


def test_an_ignored_signal_stays_ignored(cli, monkeypatch):
    """As for a job in the background."""
    monkeypatch.setattr(Store, "close", lambda store: press())
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        assert cli("models", "list").exit_code == 0
    finally:
        signal.signal(signal.SIGINT, before)


@pytest.mark.system
@pytest.mark.parametrize("backend", ["sqlite", "postgres"])
def test_at_any_moment_of_a_database_call(cli, write, db, backend, capfd):
    """The signal comes at fifty of the calls that the database's libraries make."""
    write(kit.MODEL)

    def attempt(place, at):
        calls = 0

        def count(frame, event, argument):
            nonlocal calls
            if event == "call" and any(
                name in frame.f_code.co_filename for name in ("sqlalchemy", "psycopg", "/store/")
            ):
                calls += 1
                if calls == at:
                    press()

        sys.setprofile(count)
        with pytest.raises(SystemExit) as ended:
            main(["run", "model.toml", "--db", str(place)])
        sys.setprofile(None)
        return calls, ended.value.code

    def sweep(place):
        cli("run", "model.toml", "--db", place)
        total, _ = kit.in_another_process(lambda: attempt(place, 0))
        capfd.readouterr()
        for at in range(1, total - 100, total // 50):
            _, status = kit.in_another_process(lambda at=at: attempt(place, at))
            assert (status, capfd.readouterr().err) == (130, "Interrupted.\n"), at
        assert set(kit.statuses(place)) <= {"succeeded", "interrupted"}

    if backend == "sqlite":
        sweep(db)
    elif server := os.environ.get("SOJOURN_TEST_POSTGRES"):
        with kit.server_database(server) as url:
            sweep(url)
    else:
        pytest.skip("SOJOURN_TEST_POSTGRES is not set; run this under .ci/postgres")
