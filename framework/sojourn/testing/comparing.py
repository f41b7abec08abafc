"""Takes a component's output apart into arrays, and compares two such outputs."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sojourn.errors import RunError

Arrays = dict[str, Any]
UNREPEATABLE = "it is not deterministic; take random numbers from sojourn.components.stream"


class ConformanceError(RunError, AssertionError):
    """A component breaks its contract."""


def arrays(output: Any) -> Arrays:
    """Copies of the output's numbers and labels, each under the path that leads to it."""
    return dict(_leaves(output, ""))


def _leaves(value: Any, path: str) -> Iterator[tuple[str, Any]]:
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping | pd.DataFrame | list | tuple):
        for key, item in enumerate(value) if isinstance(value, list | tuple) else value.items():
            yield from _leaves(item, f"{path} {key!s}".strip())
    elif value is not None:
        yield path, np.array(value)


def require_same(
    first: Arrays,
    second: Arrays,
    fault: str,
    exactly: bool = False,
    part: Callable[[Any], Any] = lambda array: array,
) -> None:
    """`part` takes from each array of `first` what `second` should equal."""
    if first.keys() != second.keys():
        raise ConformanceError(f"{fault} (in {min(first.keys() ^ second.keys())})")
    for path, array in first.items():
        expected, found = part(array), second[path]
        try:
            if expected.dtype.kind == "f":
                rtol = 0 if exactly else 1e-9
                same = np.allclose(found, expected, rtol, rtol * 1e-3, equal_nan=True)
            else:
                same = bool((found.astype(str) == expected.astype(str)).all())
        except ValueError:
            same = False
        if not same:
            raise ConformanceError(f"{fault} (in {path})")
