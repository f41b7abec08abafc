"""Where values are wanted: the ages, strata, draws and people, and how a fault there is told."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, Self, TypeVar

import numpy as np

from sojourn.components.running.inputs import Inputs
from sojourn.components.values.arrays import (
    Array,
    Category,
    Indices,
    Mask,
    as_array,
    event_in,
    label,
    may_hold,
)
from sojourn.components.values.evaluation import SAME_TIME, Value
from sojourn.components.values.held import Held, is_live
from sojourn.components.values.options import snap
from sojourn.components.values.states import States
from sojourn.components.values.strata import Strata
from sojourn.components.values.timing import Timing
from sojourn.errors import DrawError, InputError

T = TypeVar("T")
_common_shape = lru_cache(maxsize=256)(np.broadcast_shapes)
Jump = tuple[Array, Sequence[float] | None]
"""A value, and the edges at which something jumps as it crosses them. None is every integer."""


@dataclass(frozen=True)
class Population:
    """Who is alive under the model's first strategy, for components that ask for it."""

    ages: Array  # rising; each row holds from its age to the next
    mass: Array  # [state, age, stratum, draw], in proportion to the number of people
    ends: Array | None = None
    """If known, the mass just before each row's next age. Under `average` it runs there evenly."""

    def at(self, context: Circumstances, stratum: Indices) -> Array:
        """[state, ...]: the mass in these strata, at the context's ages."""
        row = np.maximum(np.searchsorted(self.ages, context.age + 1e-9, side="right") - 1, 0)
        place = slice(None), row, stratum, np.arange(self.mass.shape[-1])
        if self.ends is None or not context.averaged:
            return self.mass[place]
        context.jumps(context.age, self.ages.tolist())
        lengths = np.diff(self.ages, append=np.inf)
        share = np.maximum(context.age - self.ages[row], 0) / lengths[row]
        return np.asarray(self.mass[place] * (1 - share) + self.ends[place] * share)


@dataclass(frozen=True)
class Circumstances:
    """The fields of a `Context`."""

    inputs: Inputs
    states: States
    age: Array
    time: Array
    state_time: Array
    stratum: Indices
    """The index of each element's row in `strata`."""
    step_length: float = 1.0
    """For `during`. A component gives yearly values, and leaves the step to the engine."""
    values: Mapping[str, Value] = field(default_factory=dict)
    """Further variables, such as a trait. They hide those of the same name."""
    population: Population | None = None
    timing: Timing | None = None
    clocks: Mapping[str, Array] = field(default_factory=dict)
    """The years in each state, group or level that `time_in` names, and NaN outside it. Under its
    `event_key`, the years since an event, and NaN before the first."""
    whole_step: tuple[Array, Array] | None = None
    """`cycle` and `step`, where the time and `step_length` do not tell them."""
    earlier_length: Array | None = None
    """That of the step before, where it may differ from `step_length`."""
    within_step: bool = False
    """Whether it is for instants inside a step, where nothing happens once."""
    instants: int | None = None
    """For a rough average, how many stand for the step. One is where nothing happens once."""
    watched: list[Jump] | None = None
    """Where `jumps` are gathered, while an engine looks for them."""
    lenient: bool = False
    """Whether `refuse` lets all pass, as the engine will discard the values at fault."""
    names_age: bool = True
    """Whether `refuse` says at which age."""
    remaining: Array | None = None
    """Set for individuals alone: the years that values are for, which end with the step at most."""
    spans: Mapping[str, tuple[Array, Array]] = field(default_factory=dict)
    """What `ahead` gives in a step, by each clock's variable."""
    opening: Self | None = None
    """For instants inside a step, the context of its start."""
    held: Held | None = None
    """Each individual's state. With it, values are for `ANYONE`, and `state` is their own."""
    set_aside: Held | None = None
    """The same, while values are wanted for every live state."""
    present: Mask | None = None
    """The individuals who count. What is found for the others is no fault."""
    among: Mask | None = None
    """Those of them for whom `in_state` has asked."""

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """That to which every value must broadcast."""
        numbers = [each for each in self.values.values() if not isinstance(each, Category)]
        arrays = [self.age, self.time, self.state_time, self.stratum, *self.clocks.values()]
        shapes = {each.shape for each in (*arrays, *numbers, self.present) if each is not None}
        return _common_shape(*shapes, (self.draw_count,))

    @property
    def averaged(self) -> bool:
        """If so, values are for an instant. Otherwise they will hold through the step."""
        return self.timing is not None and self.timing.within_step == "average"

    @property
    def watching(self) -> bool:
        return self.watched is not None

    @property
    def strata(self) -> Strata:
        return self.inputs.strata

    @property
    def draw_count(self) -> int:
        return len(self.inputs.draws) if self.inputs.draws else 1

    def changed(self, **fields: Any) -> Self:
        """As `dataclasses.replace`, but several times quicker."""
        other, own = object.__new__(type(self)), vars(self)
        vars(other).update({name: own[name] for name in self.__dataclass_fields__}, **fields)
        return other

    def jumps(self, value: Array, edges: Sequence[float] | None) -> None:
        """Say that what you give jumps or bends where `value` crosses one of the rising `edges`.

        Under `average`, the parts of a step on either side are then integrated apart.
        """
        if self.watched is not None:
            self.watched.append((value, edges))

    def runs_on(self, value: Array) -> bool:
        """Whether it changes all through a step, while an engine looks for jumps there."""
        if not (self.watching and self.within_step and value.ndim == self.age.ndim):
            return False
        changing = (np.diff(value, axis=0) != 0).all(axis=0) & (value % 1 != 0).any(axis=0)
        return len(value) > 1 and bool(changing.any())

    def for_the_step(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Compute once what is the same at every instant of the step."""
        known = self._opened._of_the_step
        if key not in known:
            known[key] = compute()
        result: T = known[key]
        return result

    @property
    def _opened(self) -> Self:
        return self.opening or self

    @cached_property
    def _of_the_step(self) -> dict[Hashable, Any]:
        return {}

    def cycle_and_step(self) -> tuple[Array, Array]:
        """The number and length of the step, whatever else the model gives those names to."""
        if self.whole_step is not None:
            return self.whole_step
        times = self.timing.starts("time") if self.timing else np.zeros(1)
        cycle = np.searchsorted(times, self.time + SAME_TIME, side="right") - 1
        return np.asarray(cycle, float), np.asarray(self.step_length, float)

    def during(self, *, age: Array | float | None = None, time: Array | float = 0.0) -> Mask:
        """True in the one step that holds the given age, or else the given time."""
        ahead = time - self.time if age is None else age - self.age
        now = as_array((ahead > -SAME_TIME) & (ahead < self.step_length - SAME_TIME))
        if self.averaged and not self.within_step and (now & (ahead > SAME_TIME)).any():
            self.note(
                "something that happens once falls inside a step, and for some people acts at "
                "that step's start even under `average`; a shorter step comes nearer"
            )
        return now

    def cached(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Compute once what depends on no parameter and no age."""
        if key not in self.inputs.cache:
            self.inputs.cache[key] = compute()
        result: T = self.inputs.cache[key]
        return result

    def note(self, text: str) -> None:
        """Tell the user something. It is shown once, and kept with the run."""
        self.inputs.notes[text] = None

    def sound(self, values: Array, good: Mask, fault: str, remedy: str) -> Array:
        """`refuse` what is not good. Individuals who do not count get 0 in its place."""
        self.refuse(~good, fault, values, remedy)
        return values if self.present is None or self.lenient else np.where(good, values, 0)

    def refuse(self, bad: Mask, fault: str, values: Array, remedy: str) -> None:
        """Stop if any element is `bad`, and say where. A `{}` in `fault` shows its value."""
        if self.lenient or not may_hold(bad):
            return
        for mask in (self.present, self.among):
            bad = bad if mask is None else bad & mask
        if not bad.any():
            return
        shape = np.broadcast_shapes(
            *map(np.shape, (bad, values)),
            self.shape,
        )
        bad = np.broadcast_to(bad, shape)
        index = np.unravel_index(bad.argmax(), shape)

        def there(array: Any) -> Any:
            return np.broadcast_to(array, shape)[index]

        place = [f"age {label(snap(there(self.age)).round(4)[()])}"] * self.names_age
        if there(self.state_time):
            place.append(f"state_time {there(self.state_time):.6g}")
        for name, years in self.clocks.items():
            clock = f"time_in('{name}')" if is_live(name) else f"time_since('{event_in(name)}')"
            place += [f"{clock} {there(years):.6g}"] if there(years) > 0 else []
        traits = (name for name in self.states.traits if name in self.values)
        place += [f"{name} {there(self.values[name]):.6g}" for name in itertools.islice(traits, 6)]
        if self.strata.dims:
            place.append(self.strata.describe(int(there(self.stratum))))
        if self.inputs.draws:
            place.append(f"draw {self.inputs.draws[index[-1]] + 1}")
        where = f" at {', '.join(place)}" if place else ""
        message = f"{fault.replace('{}', f'{there(values):.12g}')}{where}; {remedy}"
        if not self.inputs.draws:
            raise InputError(message)
        error = DrawError(message)
        error.failures = int(bad.any(axis=tuple(range(bad.ndim - 1))).sum())
        raise error
