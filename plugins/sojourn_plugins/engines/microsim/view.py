"""One stage's values in one step, and each person's own among them."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from sojourn.components import Array, Indices, Mask
from sojourn.stepping import Block, Reading
from sojourn_plugins.engines.microsim.crowd import Crowd
from sojourn_plugins.engines.microsim.people import Keys

_OUTSIDE, _JUST_ENTERED, _SHIFTED = 0, 2, 3
"""Codes of a reading, which is otherwise 1 + late + 2 × (waited + 1)."""
_MIXER = np.uint64(0x9E3779B97F4A7C15)


class View:
    """Values are [row, slot, stratum, draw].

    With a trait, each person has a row. Otherwise each age has one, and each combination of clocks
    that people have is a slot. A move to a combination that is new has the stage evaluated again.
    """

    def __init__(
        self,
        crowd: Crowd,
        who: Mask,
        row: Indices | None,
        evaluate: Callable[[Mapping[str, Reading]], Block],
    ) -> None:
        self._crowd, self._who, self._evaluate, self._by_person = crowd, who, evaluate, row is None
        self._row = np.arange(len(crowd.state)).reshape(-1, 1, 1) if row is None else row
        self._slot: Indices = np.zeros((), np.intp)
        self._known: Keys = np.zeros(0, np.uint64)
        self._readings = crowd.readings
        self._block = self._current(None)

    @property
    def block(self) -> Block:
        if self._readings is not self._crowd.readings:
            self._readings = self._crowd.readings
            self._block = self._current(self._block)
        return self._block

    def _current(self, last: Block | None) -> Block:
        if self._by_person or not self._readings:
            parts = {
                v: (each[:, None] for each in vars(r).values()) for v, r in self._readings.items()
            }
            return self._evaluate({variable: Reading(*each) for variable, each in parts.items()})
        counted = self._who & (self._crowd.weight > 0)
        codes = np.array(
            [
                np.where(r.inside, 3 + r.late + 2 * r.waited, _OUTSIDE)
                for r in self._readings.values()
            ]
        )
        keys = _keys(codes)
        if last is None or not np.isin(keys[counted], self._known).all():
            # With one clock, these are all that any move can lead to.
            outside = [_SHIFTED if v == "state_time" else _OUTSIDE for v in self._readings]
            ahead = np.array([[each, _JUST_ENTERED, _SHIFTED] for each in outside])
            codes = np.hstack([ahead, codes[:, counted]])
            self._known, firsts = np.unique(_keys(codes), return_index=True)
            slots = codes[:, firsts].reshape(len(codes), 1, -1, 1, 1)
            last = self._evaluate(
                {
                    variable: Reading(
                        np.maximum(own - 1, 0) // 2 - 1, own % 2 == 0, own != _OUTSIDE
                    )
                    for variable, own in zip(self._readings, slots, strict=True)
                }
            )
        self._slot = np.searchsorted(self._known, keys) * counted
        return last

    def pick(self, values: Mapping[int, Array]) -> Array:
        """Each person's own among values by state, from `block`."""
        shape = np.broadcast_shapes(*(value.shape for value in values.values()), (1, 1, 1, 1))
        table = np.zeros((len(self._block.context.states.live), *shape))
        for index, value in values.items():
            table[index] = value
        places = (self._row, self._slot, np.arange(shape[2])[:, None], np.arange(shape[3]))
        sizes = zip(places, shape, table.strides[1:], strict=True)
        offset = sum(place * (stride // 8) for place, size, stride in sizes if size > 1)
        return np.asarray(table.take(self._crowd.state * table[0].size + offset))


def _keys(codes: Indices) -> Keys:
    """One number for the codes along the first axis. It wraps, and so serves any number."""
    keys = np.zeros(codes.shape[1:], np.uint64)
    for each in codes:
        keys = keys * _MIXER + each.astype(np.uint64)
    return keys
