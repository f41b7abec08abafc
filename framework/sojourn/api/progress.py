"""Tells the user, on stderr, how the work is going."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_PATIENCE = 0.5
"""Seconds of work before a bar appears."""


def say(notes: Iterable[str]) -> None:
    for note in dict.fromkeys(notes):
        print(f"Note: {note}", file=sys.stderr)


class _Bar:
    def __init__(self, stack: ExitStack) -> None:
        self._stack, self._began = stack, time.monotonic()
        self._bar: Any = None
        self._watched = sys.stderr.isatty() or "ipykernel" in sys.modules

    def __call__(self, what: str, done: int, total: int) -> None:
        if not self._watched or time.monotonic() - self._began < _PATIENCE:
            return
        if self._bar is None:
            from rich.console import Console
            from rich.progress import Progress

            bar = Progress(console=Console(stderr=True), transient=True)
            self._bar = self._stack.enter_context(bar)
            self._task = self._bar.add_task(what)
        self._bar.update(self._task, description=what, completed=done, total=total)


@contextmanager
def progress_bar() -> Iterator[_Bar]:
    """A `Progress` callback that draws a bar in a terminal or notebook, once work proves long."""
    with ExitStack() as stack:
        yield _Bar(stack)
