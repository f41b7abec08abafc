"""Sojourn runs health-state models as pipelines of plugins, and keeps every run in SQL.

Plugins import `sojourn.components`. The names here load on first use, so that the command line
starts without pandas or SQLAlchemy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sojourn.api.data import import_data
    from sojourn.api.fitting import fit
    from sojourn.api.history import rerun
    from sojourn.api.published import calibrate, validate
    from sojourn.api.reports import figures, write_report
    from sojourn.api.running import open_store, run
    from sojourn.errors import InputError, RunError, SojournError
    from sojourn.hooks import hookimpl
    from sojourn.store import Run, Store

_HOMES = {
    "InputError": "errors",
    "Run": "store",
    "RunError": "errors",
    "SojournError": "errors",
    "Store": "store",
    "calibrate": "api.published",
    "figures": "api.reports",
    "fit": "api.fitting",
    "hookimpl": "hooks",
    "import_data": "api.data",
    "open_store": "api.running",
    "rerun": "api.history",
    "run": "api.running",
    "validate": "api.published",
    "write_report": "api.reports",
}
__all__ = [
    "InputError",
    "Run",
    "RunError",
    "SojournError",
    "Store",
    "calibrate",
    "figures",
    "fit",
    "hookimpl",
    "import_data",
    "open_store",
    "rerun",
    "run",
    "validate",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("sojourn")
    if name not in _HOMES:
        raise AttributeError(f"module 'sojourn' has no attribute '{name}'")
    return getattr(import_module(f"sojourn.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
