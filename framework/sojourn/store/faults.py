"""Turns a driver's error into a message that gives the cause and the remedy."""

import sqlite3

from sojourn.errors import InputError, RunError, SojournError
from sojourn.store.address import Address


class ReadOnlyError(InputError):
    """This user may read the database, but not write to it."""


class UnreachableError(RunError):
    """The server did not answer. A later attempt may succeed."""


_SAFE = "What was stored before is safe"
_RESTORE = "restore a backup, or choose another --db"


def read_only(address: Address) -> ReadOnlyError:
    remedy = "make the file and its folder writable" if address.path else "ask for write access"
    if address.read_only:
        remedy = "take mode=ro out of its URL"
    return ReadOnlyError(f"the database {address.name} is read-only; {remedy}, or use another --db")


def cause_of(address: Address, error: BaseException) -> str:
    """The driver's own words, on one line."""
    primary = getattr(getattr(error, "diag", None), "message_primary", None)
    return address.scrub(" ".join((primary or str(error).partition("\n")[0]).split()))


def follows_interrupt(error: BaseException | None, since: BaseException | None) -> bool:
    """Whether this is a driver's failure to tidy up after a Ctrl-C that came after `since`."""
    while error is not None and error is not since:
        if isinstance(error, KeyboardInterrupt):
            return True
        error = error.__context__
    return False


def is_busy(error: BaseException) -> bool:
    return sqlite_code(error) in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_PROTOCOL)


def sqlite_code(error: BaseException) -> int:
    return int(getattr(error, "sqlite_errorcode", 0)) & 0xFF


def worded(address: Address, error: BaseException) -> SojournError:
    name, cause = address.name, cause_of(address, error)
    code, state = sqlite_code(error), getattr(error, "sqlstate", None) or ""
    if code == sqlite3.SQLITE_NOTADB:
        return InputError(f"{name} is not a database, or it is corrupt; {_RESTORE}")
    if code == sqlite3.SQLITE_CORRUPT or state in ("XX001", "XX002"):
        return InputError(f"the database {name} is corrupt ({cause}); {_RESTORE}")
    if code == sqlite3.SQLITE_READONLY or state == "25006":
        return read_only(address)
    if state == "42501":
        return ReadOnlyError(
            f"the database {name} is read-only or closed to this user ({cause}); ask its owner "
            "for access, or use another --db"
        )
    if code == sqlite3.SQLITE_FULL or state == "53100":
        return RunError(f"the disk of {name} is full; free some space and try again. {_SAFE}")
    if code == sqlite3.SQLITE_IOERR:
        return RunError(
            f"the disk of {name} is full or failing ({cause}); free some space and try again. "
            + _SAFE
        )
    if code in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_PERM):
        return InputError(
            f"cannot open the database {name}; check that it exists, and the permissions of the "
            "file and of its folder"
        )
    if is_busy(error) or state == "55P03":
        return RunError(
            f"the database {name} is locked by another program; end its transaction and try again"
        )
    if state == "3F000":
        return InputError(f"{name} has no schema to work in; create the one in its search_path")
    if state == "22P05" and "encoding" in cause:
        return InputError(
            f"the encoding of {name} cannot hold this text ({cause}); use a database made with "
            "`createdb --encoding UTF8 --template template0`, which `sojourn db copy` can fill"
        )
    if state == "42P01" or cause.startswith(("no such table", "no such column")):
        return InputError(f"the tables of {name} were altered ({cause}); {_RESTORE}")
    if address.url is not None and (not state or state.startswith(("08", "28", "3D", "57P"))):
        return _unconnected(name, cause, error)
    return RunError(f"the database {name} failed: {cause}. {_SAFE}")


def _unconnected(name: str, cause: str, error: BaseException) -> SojournError:
    """libpq gives no code for a refused connection, only text."""
    cause = cause.removeprefix("connection failed: ").rpartition(" failed: FATAL: ")[2]
    if cause.startswith('database "') and cause.endswith("does not exist"):
        return InputError(f"{name}: {cause}; create it with `createdb`, and Sojourn will fill it")
    if "unsupported startup parameter" in cause:
        return InputError(
            f"a connection pooler such as PgBouncer refuses the options of {name} ({cause}); take "
            "them out of the URL and PGOPTIONS, and set them on the server, as in "
            "ALTER ROLE ... SET search_path = ..."
        )
    refused = any(word in cause for word in ("password", "authentication", "pg_hba", 'role "'))
    if refused or type(error).__name__ == "ProgrammingError" or "invalid" in cause:
        return InputError(f"cannot connect to {name}: {cause}; check the URL, user and password")
    return UnreachableError(
        f"no connection to the server of {name} ({cause}); check that it is running and try "
        f"again. {_SAFE}"
    )
