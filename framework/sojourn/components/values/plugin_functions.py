"""The functions that plugins add to expressions."""

from __future__ import annotations

import inspect
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from sojourn.components.values.arrays import Array, as_array, is_traced
from sojourn.components.values.operations import FUNCTIONS, unless_undefined
from sojourn.errors import InputError, RunError, SojournError, unknown
from sojourn.installed import Package, Plugins

OF_A_PERSON = ("time_in", "count", "time_since")
BUILT_IN = (*FUNCTIONS, *OF_A_PERSON)
"""No plugin replaces these, as installing one must change no result."""


def function_named(name: str) -> tuple[Callable[..., Any], int, float]:
    """With its fewest and most arguments."""
    return FUNCTIONS[name] if name in FUNCTIONS else _from_plugin(name, tuple(sys.path))


def plugin_functions(plugins: Plugins) -> list[PluginFunction]:
    found = []
    for given, package in plugins.offered("sojourn_functions"):
        name = getattr(given, "__name__", "")
        if not inspect.isfunction(given) or not name.isidentifier():
            fault = f"sojourn_functions gave {given!r}, which is no function written with def"
            plugins.skip(package, RunError(fault))
        elif name in BUILT_IN:
            plugins.skip(package, RunError(f"its function {name} is built in; rename it"))
        else:
            found.append(PluginFunction(name, given, package))
    return list(dict.fromkeys(found))


@cache
def _from_plugin(name: str, search_path: tuple[str, ...]) -> tuple[PluginFunction, int, float]:
    plugins = Plugins()
    offered = plugin_functions(plugins)
    found = [each for each in offered if each.name == name]
    if not found:
        skipped = "".join(f" ({problem})" for problem in plugins.problems)
        raise InputError(
            unknown("function", name, [*BUILT_IN, *(f.name for f in offered)]) + skipped
        )
    if found[1:]:
        raise InputError(
            f"two functions are named '{name}': one from {found[0].package.name} and one from "
            f"{found[1].package.name}; rename or uninstall one"
        )
    return found[0], *found[0].arity


@dataclass(frozen=True)
class PluginFunction:
    name: str
    function: Callable[..., Any]
    package: Package

    @property
    def arity(self) -> tuple[int, float]:
        """The fewest and the most arguments."""
        own = inspect.signature(self.function).parameters.values()
        places = [each for each in own if each.kind <= each.POSITIONAL_OR_KEYWORD]
        is_open = any(each.kind is each.VAR_POSITIONAL for each in own)
        fewest = sum(each.default is each.empty for each in places)
        return fewest, math.inf if is_open else len(places)

    def __call__(self, *given: Array) -> Array:
        """Its first and last elements are computed again alone. One that looks at the others would
        make a result depend on which draws or people share a chunk."""
        shape = np.broadcast_shapes(*map(np.shape, given))
        arguments = [np.broadcast_to(each, shape or (1,)) for each in given]  # and so read-only
        # Among traced arguments it cannot look at the others, so one makes them all so.
        if traced := [each for each in arguments if is_traced(each)]:
            arguments = [np.ones_like(traced[0]) * each for each in arguments]
        result = self._result(arguments)
        for at in (0, -1) if result.size > 1 and not traced else ():
            alone = self._result([np.array([each.flat[at]]) for each in arguments]).item()
            among = result.flat[at]
            is_close = math.isclose(alone, among, rel_tol=1e-6, abs_tol=1e-12)
            if not is_close and not (math.isnan(alone) and math.isnan(among)):
                raise self._fault(
                    f"gives {among:.6g} for an element among others, and {alone:.6g} for it alone; "
                    "each result must depend on that element's arguments only"
                )
        return as_array(unless_undefined(result.reshape(shape), *given))

    def _result(self, arguments: list[Array]) -> Array:
        try:
            result = as_array(self.function(*arguments))
        except (SojournError, MemoryError):
            raise
        except Exception as error:
            raise self._fault(f"failed ({type(error).__name__}: {error})") from error
        if result.dtype.kind not in "biuf" or result.size != (
            arguments[0].size if arguments else 1
        ):
            raise self._fault("must give one real number for each element of its arguments")
        return result.astype(float)

    def _fault(self, what: str) -> RunError:
        whose = f"{self.package.name} {self.package.version}"
        return RunError(f"the function {self.name} of {whose} {what}; tell its author")
