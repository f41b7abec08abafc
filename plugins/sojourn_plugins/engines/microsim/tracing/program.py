"""What is done for one element in one step: values, and the statements that use them."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_REFUSED = ContextVar("refused", default="")
_MOST_VALUES = 20_000
"""More would take longer to compile than they could save."""


class Untraceable(BaseException):
    """The code does what no program can. It is no `Exception`, so that few will catch it."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        _REFUSED.set(reason)


@contextmanager
def refusals_heard() -> Iterator[None]:
    """Code that catches `Untraceable` goes on to do what it never would with real arrays."""
    _REFUSED.set("")
    yield
    if reason := _REFUSED.get():
        raise Untraceable(reason)


class Value(NamedTuple):
    """It has no place among the statements, but is worked out where it is first needed."""

    source: Any
    """A ufunc, or one of `where`, `astype`, `view`, `known` and `load`."""
    dtype: np.dtype[Any]
    operands: tuple[int, ...] = ()
    """Places in `Program.values`."""


class Load(NamedTuple):
    array: NDArray[Any]
    value: int


class Store(NamedTuple):
    array: NDArray[Any]
    value: int


class AddAt(NamedTuple):
    """`array` has a last axis more than the others, on which each element picks its `slot`."""

    array: NDArray[np.float64]
    slot: int
    value: int


class Guard(NamedTuple):
    """The program is wrong for an element for which this holds."""

    value: int


@dataclass
class Block:
    """For the elements for which the `condition` holds, and then while `again` does."""

    condition: int
    statements: list[Load | Store | AddAt | Guard | Block] = field(default_factory=list)
    again: int | None = None
    most_rounds: int = 1
    contents: dict[int, int] = field(default_factory=dict)
    """By an array's id, the value that it is known to hold."""


class Program:
    """It works in place, on contiguous arrays of one `shape`, [person, stratum, draw].

    While it is traced, plain arrays are [step, 1, stratum, draw], and so hold all that is known
    beforehand for all its `steps`. Traced ones claim to be [step, 2, stratum, draw].
    """

    def __init__(self, steps: int, shape: tuple[int, ...]) -> None:
        self.shape, self.nominal = shape, (steps, 2, *shape[1:])
        self.values: list[Value] = []
        self.known: dict[int, NDArray[Any]] = {}
        """By value: [step or 1, stratum or 1, draw or 1]."""
        self._places: dict[Hashable, int] = {}
        self.has_effects = False
        self.body = Block(self.constant(np.ones((), bool)))
        self._open = [self.body]

    def _new(self, value: Value) -> int:
        if value.dtype.kind not in "biu" and value.dtype != float:
            raise Untraceable(f"it uses the type {value.dtype}")
        if len(self.values) == _MOST_VALUES:
            raise Untraceable("it is too long")
        self.values.append(value)
        return len(self.values) - 1

    def value(self, source: Any, dtype: np.dtype[Any], *operands: int) -> int:
        if (value := Value(source, dtype, operands)) not in self._places:
            self._places[value] = self._new(value)
        return self._places[value]

    def constant(self, array: NDArray[Any]) -> int:
        """Equal parameters stay apart, so that strategies and draws can share one machine code."""
        if array.ndim == 0 or (array.dtype == bool and (array == array.flat[0]).all()):
            first = array.flat[0]
            if (key := (array.dtype, first.tobytes())) not in self._places:
                self._places[key] = self._known(np.full((1, 1, 1), first))
            return self._places[key]
        array = array.reshape((1,) * (4 - array.ndim) + array.shape)
        if any(own not in (1, size) for own, size in zip(array.shape, self.nominal, strict=True)):
            raise Untraceable("it has plain values for each person")
        if array.shape[1] > 1 and not np.array_equal(array[:, 0], array[:, 1], equal_nan=True):
            raise Untraceable("it tells people apart by their places")
        return self._known(array[:, 0].copy())

    def _known(self, table: NDArray[Any]) -> int:
        self.known[place := self._new(Value("known", table.dtype))] = table
        return place

    def load(self, array: NDArray[Any]) -> int:
        for block in reversed(self._open):
            if id(array) in block.contents:
                return block.contents[id(array)]
            if block.most_rounds > 1:  # a later round may find something else
                break
        here = self._open[-1]
        here.contents[id(array)] = value = self._new(Value("load", array.dtype))
        here.statements.append(Load(self._checked(array, self.shape), value))
        return value

    def store(self, array: NDArray[Any], value: int) -> None:
        assert self.values[value].dtype == array.dtype
        for block in self._open:
            block.contents.pop(id(array), None)
        self._open[-1].contents[id(array)] = value
        self._open[-1].statements.append(Store(self._checked(array, self.shape), value))
        self.has_effects = True

    def add_at(self, array: NDArray[np.float64], slot: int, value: int) -> None:
        self._checked(array, (*self.shape, array.shape[-1]))
        self._open[-1].statements.append(AddAt(array, slot, value))
        self.has_effects = True

    def _checked(self, array: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
        """Machine code checks no bounds."""
        if array.shape != shape or not (array.flags.c_contiguous and array.flags.writeable):
            raise Untraceable("an array is not laid out as the others are")
        return array

    def guard(self, value: int) -> None:
        self._open[-1].statements.append(Guard(value))

    @contextmanager
    def block(self, condition: int, most_rounds: int = 1) -> Iterator[Block]:
        block = Block(condition, most_rounds=most_rounds)
        self._open[-1].statements.append(block)
        self._open.append(block)
        try:
            yield block
        finally:
            self._open.pop()
