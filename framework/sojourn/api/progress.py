"""Tells the observer how the work is going."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from sojourn.observer import Progress, observer

_PATIENCE = 0.5
"""Seconds of work before a bar appears."""


def say(notes: Iterable[str]) -> None:
    for note in dict.fromkeys(notes):
        observer.get().note(note)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """The observer's `progress`, or a bar in a terminal or notebook, once work proves long."""
    watched = sys.stderr.isatty() or "ipykernel" in sys.modules
    began = time.monotonic()
    bar: Any = None

    def draw(what: str, done: int, total: int) -> None:
        nonlocal bar
        if not watched or time.monotonic() - began < _PATIENCE:
            return
        if bar is None:
            from rich import console, progress

            shown = progress.Progress(console=console.Console(stderr=True), transient=True)
            bar = stack.enter_context(shown)
            bar.add_task(what)
        bar.update(bar.task_ids[0], description=what, completed=done, total=total)

    with ExitStack() as stack:
        yield observer.get().progress or draw
