"""Adds people up as they go, with the squares that give the Monte Carlo error.

A measure's sums are [row, state, stratum, draw], under the keys `MEASURE/a` (Σ a) and
`MEASURE/aa` (Σ a²). A mean Σ a ÷ Σ b also has `b`, `ab` and `bb`. For people in pairs, the
products are those of the differences within each pair.
"""

from __future__ import annotations

import numpy as np

from sojourn.components import Array, Indices


class Sums:
    def __init__(self, shape: tuple[int, ...], paired: bool, errors: bool) -> None:
        self.arrays: dict[str, Array] = {}
        self._shape, self._paired, self._errors = shape, paired, errors
        self._cells = np.arange(shape[1] * shape[2]).reshape(1, *shape[1:])

    def add(
        self,
        measure: str,
        a: Array,
        rows: int = 1,
        row: Indices | int = 0,
        states: int = 1,
        state: Indices | int = 0,
        b: Array | None = None,
    ) -> None:
        """Add each person's `a` at their row and state. A pair shares its row."""
        first, width = int(np.min(row)), states * self._cells.size
        index = (row - first) * width + self._cells + state * self._cells.size
        terms = {"a": a} if b is None else {"a": a, "b": b}
        terms = {name: np.broadcast_to(each, self._shape) for name, each in terms.items()}
        if self._errors:
            apart = {name: self._apart(each, state) for name, each in terms.items()}
            products = ("aa",) if b is None else ("aa", "ab", "bb")
            terms |= {name: terms[name[0]] * apart[name[1]] for name in products}
        flat = np.broadcast_to(index, self._shape).ravel()
        for name, term in terms.items():
            key = f"{measure}/{name}"
            if key not in self.arrays:
                self.arrays[key] = np.zeros((rows, states, *self._shape[1:]))
            added = np.bincount(flat, term.ravel())
            self.arrays[key].reshape(-1)[first * width : first * width + len(added)] += added

    def _apart(self, values: Array, state: Indices | int) -> Array:
        """Each value less the partner's, where the partner is counted in the same state."""
        if not self._paired:
            return values
        pairs = values.reshape(-1, 2, *self._shape[1:])
        partners = pairs[:, ::-1]
        if not isinstance(state, int):
            partners = partners * (state[::2] == state[1::2])[:, None]
        return np.asarray(pairs - partners).reshape(self._shape)
