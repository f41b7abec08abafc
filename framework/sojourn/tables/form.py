"""What a user may state about a file's form, where its content leaves that open."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal

from sojourn.errors import InputError

_DETOUR = " to `sojourn data import` and use the stored table"


@dataclass(frozen=True)
class Form:
    """Whatever is left at its default is found from the content."""

    decimal: Literal["point", "comma"] | None = None
    dates: Literal["day-first", "month-first", "serial"] | None = None
    """`serial` is a spreadsheet's count of days, in the columns that a reader takes as dates."""
    last_year: int | None = None
    """The latest year that a two-digit year can mean."""
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    """From the name that a column is to have, to its name in the file."""
    missing: tuple[str, ...] = ()
    """Further cells that stand for a missing value, such as -99."""
    text: tuple[str, ...] = ()
    """Columns to keep as they are written."""


def settle(option: str) -> str:
    """A remedy that holds wherever the file was named: a stored table can stand in for it."""
    return f"give {option}{_DETOUR}"


@contextmanager
def options_at_hand() -> Iterator[None]:
    """For a command that takes the options itself, and so needs no stored table to use them."""
    try:
        yield
    except InputError as error:
        error.args = (str(error).replace(_DETOUR, ""),)
        raise
