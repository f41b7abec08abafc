"""The errors that users see, and the helpers that word them."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class SojournError(Exception):
    """A fault with a message fit to show: it names the cause and the remedy."""

    exit_status = 1


class InputError(SojournError):
    """The user's model, file or option is wrong."""

    exit_status = 2


class RunError(SojournError):
    """The input was accepted, but a plugin, a worker or the database failed."""


class DrawError(InputError):
    """Some parameter draws fail a check that the point values pass."""

    failures = 0  # how many draws of the chunk failed


def unknown(what: str, name: object, choices: Iterable[object]) -> str:
    """Say that `name` is no known `what`, with the nearest choice or else all of them."""
    known = [str(choice) for choice in choices]
    folded = {choice.casefold(): choice for choice in known}
    near = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    if near:
        return f"unknown {what} '{name}'; did you mean '{folded[near[0]]}'?"
    if not known:
        return f"unknown {what} '{name}'; there is none to choose from"
    listed = ", ".join(known[:24]) + (", ..." if len(known) > 24 else "")
    return f"unknown {what} '{name}'; choose from: {listed}"


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place`, a file or a key, in front of any error raised inside."""
    try:
        yield
    except SojournError as error:
        if place and not str(error).startswith((f"{place}:", f"{place}.")):
            error.args = (f"{place}: {error}",)
        raise
