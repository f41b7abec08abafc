"""Which states individuals are in, told part by part, so that no combination need be listed."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from sojourn.components.values.arrays import (
    Category,
    Indices,
    Mask,
    as_array,
    event_in,
    is_death,
    picked,
)
from sojourn.components.values.states import States


def is_live(destination: str) -> bool:
    return not is_death(destination) and not event_in(destination)


@dataclass(frozen=True)
class Held:
    """Names here are the model's own."""

    states: States
    codes: Sequence[Indices]
    """For each of the states' `parts`, the index of each person's live state."""

    _masks: dict[str, Mask] = field(default_factory=dict, init=False, repr=False)

    def holds(self, name: str) -> Mask:
        masks = self._masks
        if name not in masks:
            meant = self.states.meaning(name).items()
            masks[name] = reduce(np.logical_and, [self._within(*each) for each in meant])
        return masks[name]

    def holds_any(self, names: Iterable[str]) -> Mask:
        return reduce(np.logical_or, map(self.holds, names))

    def _within(self, place: int, name: str) -> Mask:
        part = self.states.parts[place]
        if len(members := part.holding(name)) == 1:
            return as_array(self.codes[place] == part.destinations[members[0]])
        return picked(part.tables(name)[0], self.codes[place])

    def after(self, destination: str) -> Held:
        """If all made a move. A code is −1 where the name leaves them a choice of states."""
        codes = list(self.codes)
        for place, name in self.states.meaning(destination).items():
            targets = self.states.parts[place].tables(name)[1]
            codes[place] = picked(targets.astype(codes[place].dtype), codes[place])
        return Held(self.states, codes)

    def would_move(self, destination: str) -> Mask:
        meant, parts = self.states.meaning(destination), self.states.parts
        if all(len(parts[place].holding(name)) == 1 for place, name in meant.items()):
            return ~self.holds(destination)
        return self.differs(self.after(destination))

    def differs(self, other: Held) -> Mask:
        pairs = (a != b for a, b in zip(self.codes, other.codes, strict=True) if a is not b)
        return as_array(reduce(np.logical_or, pairs, np.False_))

    def went(self, later: Held, destination: str) -> Mask:
        """Who, on coming to be as `later` has them, made the move that a name stands for."""
        made = later.holds(destination) & self.differs(later)
        for meant, code in zip(self.after(destination).codes, later.codes, strict=True):
            made = made if meant is code else made & ((meant == code) | (meant < 0))
        return made

    def index(self, parts: int | None = None, kind: type = np.intp) -> Indices:
        """Each person's place among the combinations of the first so many parts."""
        index: Indices = self.codes[0].astype(kind)
        for part, code in zip(self.states.parts[1:parts], self.codes[1:], strict=False):
            index = index * len(part.live) + code
        return index


@dataclass(frozen=True, kw_only=True)
class OwnState(Category):
    """What `state` is among individuals. It equals each name that holds their state."""

    held: Held
    renamed: Mapping[str, tuple[str, ...]]

    def _is(self, name: str) -> Mask:
        meant = self.renamed.get(name) or [name] * bool(self.held.states.meaning(name))
        return self.held.holds_any(meant) if meant else np.zeros((), bool)

    def equals(self, other: Category) -> Mask:
        if len(other.levels) == 1:
            return self._is(other.levels[0])
        each = (self._is(name) & (other.codes == code) for code, name in enumerate(other.levels))
        return as_array(reduce(np.logical_or, each, np.False_))

    def coded(self, key: str, labels: Collection[str]) -> tuple[list[str], Indices]:
        """A live state's own row comes first, as it does for a cohort."""
        live = [name for name in self.held.states.names if name in labels]
        rows = list(dict.fromkeys([*live, *(name for name in self.renamed if name in labels)]))
        codes = np.select([self._is(name) for name in rows], range(len(rows)), -1) if rows else -1
        absent = as_array(codes) < 0
        if not absent.any():
            return rows, as_array(codes)
        first = np.broadcast_to(absent, self.held.codes[0].shape).argmax()
        parts = zip(self.held.states.parts, self.held.codes, strict=True)
        name = "_".join(part.live[code.flat[first]] for part, code in parts)
        return [*rows, name], np.where(absent, len(rows), codes)
