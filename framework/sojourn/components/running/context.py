"""What a component is given: the ages, strata and draws at which it is evaluated."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from sojourn.components.running.table_lookup import look_up
from sojourn.components.running.unkept_clock import UnkeptClock, refuse_unkept
from sojourn.components.values.arrays import (
    Array,
    Category,
    Indices,
    Mask,
    Move,
    ParameterTable,
    label,
)
from sojourn.components.values.expression import Expr, Value
from sojourn.components.values.options import snap
from sojourn.components.values.states import States
from sojourn.components.values.strata import Strata
from sojourn.errors import DrawError, InputError, unknown
from sojourn.tables import DataSet

T = TypeVar("T")


@dataclass(frozen=True)
class Inputs:
    """One strategy's inputs for one chunk of draws. Components reach them through `Context`."""

    parameters: Mapping[str, Array | Expr | ParameterTable]
    tables: Mapping[str, DataSet]
    strata: Strata
    draws: range | None = None  # None: the point values
    start_year: float | None = None
    notes: dict[str, None] = field(default_factory=dict)
    cache: dict[Hashable, Any] = field(default_factory=dict)  # shared by the chunks


@dataclass(frozen=True)
class Population:
    """Who is alive under the model's first strategy, for components that ask for it."""

    ages: Array  # rising; each row holds from its age to the next
    mass: Array  # [state, age, stratum, draw], in proportion to the number of people


@dataclass(frozen=True)
class Context:
    """Arrays here broadcast together, with the draw as the last axis. All times are in years."""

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

    @property
    def strata(self) -> Strata:
        return self.inputs.strata

    @property
    def draw_count(self) -> int:
        return len(self.inputs.draws) if self.inputs.draws else 1

    def value(self, expr: Expr) -> Array:
        """Evaluate an expression. NaN and infinity are refused."""
        result = expr.evaluate(self._lookup)
        self.refuse(
            ~np.isfinite(result),
            f"'{expr.text}' gives {{}}",
            result,
            "check it for a division by zero, an overflow, or a negative number in log or sqrt",
        )
        return result

    def by_state(
        self, given: Expr | Mapping[str, Expr], combine: Callable[[Array, Array], Any] = np.add
    ) -> dict[str, Array]:
        """Values by live state, from a table by name or from one expression for all that are
        covered. Each may read `state`. `combine` joins those that meet in a state."""
        if isinstance(given, Expr):
            given = dict.fromkeys(map(self.states.own_name, self.states.covered), given)
        values: dict[str, Array] = {}
        for name, expr in given.items():
            for state in self.states.members(name):
                own, value = self.states.own_name(state), self.in_state(state).value(expr)
                values[own] = combine(values[own], value) if own in values else value
        return values

    def by_move(self, given: Mapping[str, Mapping[str, Expr]]) -> dict[Move, Array]:
        """The values of a table `FROM.TO`."""
        return {
            (origin, destination): self.value(expr)
            for origin, row in given.items()
            for destination, expr in row.items()
        }

    def variable(self, name: str) -> Value:
        """What a name stands for in an expression."""
        if name not in self._known:
            self._known[name] = self._find(name)
        return self._known[name]

    @cached_property
    def _known(self) -> dict[str, Value]:
        return {"age": self.age, "time": self.time, "state_time": self.state_time, **self.values}

    def _find(self, name: str) -> Value:
        if name in self.strata.columns:
            return self.strata.column(name, self.stratum)
        if name == "year" and self.inputs.start_year is not None:
            return self.inputs.start_year + self.time
        parameter = self.inputs.parameters.get(name)
        if parameter is None:
            known = [*self.inputs.parameters, *self.strata.columns, *self._known]
            raise InputError(unknown("name", name, known))
        if isinstance(parameter, Expr):
            return parameter.evaluate(self._lookup)
        if isinstance(parameter, ParameterTable):
            return look_up(name, parameter, self.variable)
        return parameter

    def _lookup(self, name: str, cell: tuple[str, ...]) -> Value:
        if name == "state_time" and isinstance(self.state_time, UnkeptClock):
            refuse_unkept()
        if not cell:
            return self.variable(name)
        table = self.parameter_table(name)
        if cell not in table.rows:
            raise InputError(unknown(f"cell of {name}", ",".join(cell), map(",".join, table.rows)))
        return np.asarray(table.values[table.rows.index(cell)])

    def parameter_table(self, name: str, *keys: str) -> ParameterTable:
        """A table parameter, which must have the given key columns."""
        tables = {n: p for n, p in self.inputs.parameters.items() if isinstance(p, ParameterTable)}
        if name not in tables:
            raise InputError(unknown("table parameter", name, tables))
        if missing := [key for key in keys if key not in tables[name].keys]:
            raise InputError(f"the parameter {name} needs the key column(s) {', '.join(missing)}")
        return tables[name]

    def table(self, name: str) -> pd.DataFrame:
        """The table that an option called `table` names."""
        if name not in self.inputs.tables:
            raise InputError(f"the table '{name}' is not loaded; name it under a key `table`")
        return self.inputs.tables[name].frame()

    def cached(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Compute once what depends on no parameter and no age."""
        if key not in self.inputs.cache:
            self.inputs.cache[key] = compute()
        result: T = self.inputs.cache[key]
        return result

    def with_values(self, **values: Value | str | float) -> Context:
        """The same context, as if these variables had these values."""
        given = {
            name: Category.of(v) if isinstance(v, str) else v if isinstance(v, Category) else
            np.asarray(v, float)
            for name, v in values.items()
        }  # fmt: skip
        return replace(self, values={**self.values, **given})

    def in_state(self, state: str) -> Context:
        """The context in which `state == "obese"` holds if the live state has that name."""
        return self.with_values(state=Category.of(*self.states.names_of(state)))

    def during(self, *, age: Array | float | None = None, time: Array | float = 0.0) -> Mask:
        """True in the one step that holds the given age, or else the given time."""
        ahead = time - self.time if age is None else age - self.age
        return np.asarray((ahead > -1e-9) & (ahead < self.step_length - 1e-9))

    def note(self, text: str) -> None:
        """Tell the user something. It is shown once, and kept with the run."""
        self.inputs.notes[text] = None

    def refuse(self, bad: Mask, fault: str, values: Array, remedy: str) -> None:
        """Stop if any element is `bad`, and say where. A `{}` in `fault` shows its value."""
        if not bad.any():
            return
        shape = np.broadcast_shapes(
            *map(np.shape, (bad, values, self.age, self.state_time, self.stratum)),
            (self.draw_count,),
        )
        bad = np.broadcast_to(bad, shape)
        index = np.unravel_index(bad.argmax(), shape)

        def there(array: Any) -> Any:
            return np.broadcast_to(array, shape)[index]

        place = [f"age {label(snap(there(self.age)).round(4)[()])}"]
        if there(self.state_time):
            place.append(f"state_time {there(self.state_time):.6g}")
        if self.strata.dims:
            place.append(self.strata.describe(int(there(self.stratum))))
        if self.inputs.draws:
            place.append(f"draw {self.inputs.draws[index[-1]] + 1}")
        message = f"{fault.replace('{}', f'{there(values):.12g}')} at {', '.join(place)}; {remedy}"
        if not self.inputs.draws:
            raise InputError(message)
        error = DrawError(message)
        error.failures = int(bad.any(axis=tuple(range(bad.ndim - 1))).sum())
        raise error
