"""All that is known of each person: of a whole block, or of the few to whom something happens.

Arrays are [person, stratum, draw], with every axis at full length, and in C's order.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from sojourn.components import Array, Held, Indices, InputError, Mask, States
from sojourn_plugins.engines.microsim.chance import Keys, place_for, uniform

MOST_MOVES = 10_000
TOO_MANY = f"someone moves over {MOST_MOVES:,} times in a step; lower the hazards, or use cohort"
K = TypeVar("K")
A = TypeVar("A", bound=NDArray[Any])


class Columns(dict[K, Any], Generic[K]):
    """Arrays that are fetched when they are first read, and that remember which were set."""

    def __init__(self, fetch: Callable[[K], NDArray[Any]]) -> None:
        self.fetch = fetch
        self.changed: dict[K, None] = {}

    def __missing__(self, key: K) -> NDArray[Any]:
        dict.__setitem__(self, key, found := self.fetch(key))
        return found

    def __setitem__(self, key: K, value: NDArray[Any]) -> None:
        dict.__setitem__(self, key, np.ascontiguousarray(value))
        self.changed[key] = None

    def set_all(self, values: Mapping[K, NDArray[Any]]) -> None:
        for key, value in values.items():
            self[key] = value


class Crowd:
    """The dead keep their last state, with no weight."""

    places: Indices | None = None
    """In the flattened block, if these are only some of it."""
    is_whole = True
    acting: Mask | None = None
    """If not all: each stratum and draw needs as many rows as any other, so some stand by."""

    codes: Columns[int]
    """The live state in each of the states' parts."""
    traits: Columns[str]
    firsts: Columns[str]
    """What each trait gave as its start."""
    entered: Columns[str]
    """For each clock's variable, the time at which it began, and NaN outside its states."""
    counted: Columns[str]
    """The start of the first step that they began there."""
    luck: Columns[str]
    """By destination: the cumulative hazard that each can still bear before going there."""
    times: Columns[str]
    """By destination: how often each has gone."""
    own: Columns[str]
    """Their `weight`, `keys` and `begun`, and their traits' noise."""

    def __init__(self, states: States, keys: Keys, weight: Array) -> None:
        # Nothing here may refer to `self`, or the arrays would outlive the block.
        self.states, self.shape = states, keys.shape
        self.codes = Columns(lambda _: np.zeros(keys.shape, np.int16))
        for name in ("traits", "firsts", "entered", "counted", "own"):
            setattr(self, name, Columns(lambda _: np.full(keys.shape, np.nan)))
        self.luck = Columns(lambda to: -np.log(uniform(keys, place_for(f"luck {to}"))))
        self.times = Columns(lambda _: np.zeros(keys.shape))
        self.own["keys"], self.weight = keys, self.full(weight)

    @property
    def keys(self) -> Keys:
        return self.own["keys"]  # type: ignore[no-any-return]

    @property
    def weight(self) -> Array:
        return self.own["weight"]  # type: ignore[no-any-return]

    @weight.setter
    def weight(self, weight: Array) -> None:
        self.own["weight"] = weight

    @property
    def begun(self) -> Array:
        """For those who have moved, the years into the step."""
        return self.own["begun"]  # type: ignore[no-any-return]

    @begun.setter
    def begun(self, years: Array) -> None:
        self.own["begun"] = years

    @property
    def held(self) -> Held:
        return Held(self.states, [self.codes[place] for place in range(len(self.states.parts))])

    def full(self, values: A) -> A:
        """A copy with every axis at full length."""
        return np.broadcast_to(values, self.shape).copy()  # type: ignore[return-value]

    def gone(self, destination: str, who: Mask) -> None:
        """Counts a move that a hazard made, and draws the luck for the next."""
        times = self.times[destination] = self.times[destination] + who
        fresh = -np.log(uniform(self.keys, place_for(f"luck {destination}"), times))
        self.luck[destination] = np.where(who, fresh, self.luck[destination])

    def those(self, who: Mask, apart: bool = False) -> Iterator[Crowd]:
        """Gives them as a crowd, if there are any, and then stores it. Set `apart` from their
        strata and draws, they need nobody to stand by, but can use no value that goes by those."""
        if who.any():
            yield (some := Some(self, who, apart))
            some.store()

    def if_any(self, who: Mask) -> Iterator[None]:
        """Gives one turn, if there are any, for work that leaves all others as they were."""
        if who.any():
            yield

    def as_long_as(self, holds: Callable[[Crowd], Mask]) -> Iterator[Crowd]:
        """Gives those for whom it holds, and then those of them for whom it still does."""
        crowd = self
        for _ in range(MOST_MOVES):
            crowd.refresh()
            who = holds(crowd) if crowd.acting is None else holds(crowd) & crowd.acting
            if not who.any():
                return
            yield (crowd := Some(crowd, who))
        raise InputError(TOO_MANY)

    def pick(self, values: A) -> A:
        """Their own among the values of the crowd that they came from."""
        return values

    def of_block(self, values: A) -> A:
        """Their own among the whole block's values."""
        return values

    def add(self, totals: Array, amounts: Array) -> None:
        """To their own among the whole block's."""
        totals += amounts

    def add_at(self, totals: Array, slots: Indices, amounts: Array) -> None:
        """The same, where those have a last axis on which each picks a slot."""
        flat = totals.reshape(-1)
        places = np.arange(self.keys.size).reshape(self.shape) if self.is_whole else self.places
        flat[slots + totals.shape[-1] * np.asarray(places)] += amounts

    def refresh(self) -> None:
        """Stores, and sees what has become of them in the block."""

    def store(self) -> None:
        """Writes what has changed back into the block."""


class Some(Crowd):
    """Those of a crowd for whom a mask holds, which it must for somebody."""

    is_whole = False

    def __init__(self, crowd: Crowd, who: Mask, apart: bool = False) -> None:
        self.states, self._source = crowd.states, crowd.shape
        self.block: Crowd = crowd.block if isinstance(crowd, Some) else crowd
        cells = who[0].size
        if cells == 1 or apart:
            self._among = who.ravel().nonzero()[0].reshape(-1, 1, 1)
        else:
            rows = np.argsort(~who, axis=0, kind="stable")[: who.sum(axis=0).max()]
            self._among = rows * cells + np.arange(cells).reshape(who.shape[1:])
            self.acting = who.take(self._among)
        self.shape = self._among.shape
        self.places = self._among if crowd.places is None else crowd.places.take(self._among)
        self._columns = {n: c for n, c in vars(self.block).items() if isinstance(c, Columns)}
        for name, whole in self._columns.items():
            setattr(self, name, Columns(_taking(whole, self.places)))

    def pick(self, values: A) -> A:
        return _picked(values, self._source, self._among)

    def of_block(self, values: A) -> A:
        assert self.places is not None
        return _picked(values, self.block.shape, self.places)

    def add(self, totals: Array, amounts: Array) -> None:
        totals.reshape(-1)[self.places] += amounts

    def refresh(self) -> None:
        self.store()
        for name in self._columns:
            getattr(self, name).clear()

    def store(self) -> None:
        for name, whole in self._columns.items():
            own = getattr(self, name)
            for key in own.changed:
                whole[key].reshape(-1)[self.places] = own[key]
            own.changed.clear()


def _taking(whole: Mapping[K, Any], places: Indices) -> Callable[[K], Any]:
    return lambda key: whole[key].take(places)


def _picked(values: A, shape: tuple[int, ...], places: Indices) -> A:
    if values.shape == shape:
        return values.take(places)  # type: ignore[return-value]
    if values.ndim < 3 or len(values) == 1:
        return values
    return np.take_along_axis(values, places // (shape[1] * shape[2]), axis=0)  # type: ignore[return-value]
