"""A crowd that stands for any one person of a block, and writes their step into a program."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from sojourn.components import Array, Indices, Mask
from sojourn_plugins.engines.microsim.crowd import MOST_MOVES, A, Columns, Crowd
from sojourn_plugins.engines.microsim.tracing.program import Block, Program, Untraceable
from sojourn_plugins.engines.microsim.tracing.traced import loaded, traced

K = TypeVar("K")


@contextmanager
def the_living(program: Program, block: Crowd) -> Iterator[Crowd]:
    everyone = _TracedCrowd(program, block, is_whole=True)
    with np.errstate(all="ignore"), program.block(everyone.pen.value(everyone.weight > 0, bool)):
        yield everyone


@dataclass
class _Pen:
    """Writes for one crowd. It is apart, so that no column refers back to the crowd."""

    program: Program
    is_lifted: bool = False
    """Once their block has ended, what is done to some people would be done to all."""

    def value(self, given: Any, kind: Any) -> int:
        own = traced(self.program, given, kind)
        if self.is_lifted or own.first:
            raise Untraceable("it goes on with those who have moved, or has an axis too many")
        return own.values[0]

    def store(self, array: NDArray[Any], given: Any) -> None:
        self.program.store(array, self.value(given, array.dtype))


class _TracedColumns(Columns[K]):
    """They hold nothing, but load from and store to the arrays of the block's."""

    def __init__(self, pen: _Pen, whole: Columns[K]) -> None:
        self._pen, self._whole = pen, whole

    def __getitem__(self, key: K) -> Any:
        return loaded(self._pen.program, self._whole[key])

    def __setitem__(self, key: K, value: NDArray[Any]) -> None:
        self._pen.store(self._whole[key], value)


class _TracedCrowd(Crowd):
    """To be among some people is to be inside a block of the program."""

    def __init__(self, program: Program, block: Crowd, is_whole: bool) -> None:
        self.states, self.shape, self.is_whole = block.states, program.nominal, is_whole
        self._program, self._block, self.pen = program, block, _Pen(program)
        for name, whole in vars(block).items():
            if isinstance(whole, Columns):
                setattr(self, name, _TracedColumns(self.pen, whole))

    def of_block(self, values: A) -> A:
        is_personal = values.shape == self._block.shape
        return loaded(self._program, values) if is_personal else values  # type: ignore[return-value]

    def add(self, totals: Array, amounts: Array) -> None:
        self.pen.store(totals, self.of_block(totals) + amounts)

    def add_at(self, totals: Array, slots: Indices, amounts: Array) -> None:
        self._program.add_at(totals, self.pen.value(slots, np.intp), self.pen.value(amounts, float))

    def if_any(self, who: Mask) -> Iterator[None]:
        with self._program.block(self.pen.value(who, bool)):
            yield

    def those(self, who: Mask, apart: bool = False) -> Iterator[Crowd]:
        with self._some(who) as (some, _):
            yield some

    def as_long_as(self, holds: Callable[[Crowd], Mask]) -> Iterator[Crowd]:
        with self._some(holds(self), MOST_MOVES - 1) as (some, block):
            yield some
            block.again = self.pen.value(holds(some), bool)

    @contextmanager
    def _some(self, who: Mask, most_rounds: int = 1) -> Iterator[tuple[Crowd, Block]]:
        some = _TracedCrowd(self._program, self._block, is_whole=False)
        with self._program.block(self.pen.value(who, bool), most_rounds) as block:
            yield some, block
        some.pen.is_lifted = True
