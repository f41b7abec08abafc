"""Makes Ctrl-C end a command in one way, wherever it strikes.

Python raises KeyboardInterrupt in whatever code is running. A finaliser or a driver's callback
drops it, and a library that is cut short may log a traceback or raise an error of its own. So the
signal is remembered, and is trusted over whatever comes out of the command.
"""

from __future__ import annotations

import atexit
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_AGAIN = 0.02
"""Seconds after which a dropped interrupt is raised again."""


@contextmanager
def surely_interrupted() -> Iterator[None]:
    """If Ctrl-C is pressed inside the block, the block raises KeyboardInterrupt."""
    is_ours = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not is_ours or threading.current_thread() is not threading.main_thread():
        yield
        return
    pressed, ended, report = False, False, sys.unraisablehook

    def on_signal(number: int, frame: Any) -> None:
        nonlocal pressed
        # Not imported here: the signal may have come in the middle of that very import.
        if not pressed and hasattr(logging := sys.modules.get("logging"), "shutdown"):
            undo.callback(logging.disable, logging.root.manager.disable)  # type: ignore[union-attr]
            logging.disable()  # type: ignore[union-attr]
        pressed = True
        if not ended:
            raise KeyboardInterrupt

    def on_dropped(fault: Any) -> None:
        if not pressed:
            report(fault)
        elif fault.exc_type is KeyboardInterrupt:
            timer = threading.Timer(_AGAIN, signal.raise_signal, [signal.SIGINT])
            undo.callback(timer.join)
            undo.callback(timer.cancel)
            timer.start()

    with ExitStack() as undo:
        undo.callback(signal.signal, signal.SIGINT, signal.default_int_handler)
        undo.callback(setattr, sys, "unraisablehook", report)
        try:
            sys.unraisablehook = on_dropped
            signal.signal(signal.SIGINT, on_signal)
            yield
        except BaseException:
            if not pressed:
                raise
        finally:
            ended = True
            # The last to be registered is the first to run, before connections are closed.
            atexit.unregister(_ignore)
            atexit.register(_ignore)
    if pressed:
        raise KeyboardInterrupt


def _ignore() -> None:
    """The work is over, and an interrupt now would only add a traceback."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
