"""What the names in an expression stand for: parameters, tables, times, traits and clocks."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from sojourn.components.running.circumstances import Circumstances
from sojourn.components.running.table_lookup import look_up
from sojourn.components.running.unkept_clock import UnkeptClock, refuse_unkept
from sojourn.components.values.arrays import (
    Array,
    Category,
    Indices,
    ParameterTable,
    as_array,
    event_key,
)
from sojourn.components.values.evaluation import SAME_TIME, Value
from sojourn.components.values.expression import Expr
from sojourn.components.values.held import OwnState
from sojourn.components.values.operations import is_finite
from sojourn.components.values.options import snap
from sojourn.components.values.syntax import clock_in, history_in
from sojourn.errors import InputError, unknown

_TIMES = ("age", "time", "state_time", "year", "cycle", "step")
_NOT_FINITE = "check it for a division by zero, an overflow, or a negative number in log or sqrt"
_INFINITE_AT_FIRST = '. A hazard may be infinite at time 0 under time.within_step = "average"'
_BEFORE_THE_FIRST = (
    "time_since is infinite before the first event, so bound it with min, or choose with where"
)
_RATIO_OF_SURVIVALS = (
    ". A ratio of two survivals ends as 0 ÷ 0, so give the survival itself under [curves], with "
    'transitions that use = "survival"'
)


class Variables(Circumstances):
    """The part of a `Context` that evaluates expressions."""

    def value(self, expr: Expr) -> Array:
        """Evaluate an expression. NaN and infinity are refused."""
        result = expr.evaluate(self._lookup, self)
        if is_finite(result):
            return result
        remedy = _NOT_FINITE
        if any(name.startswith("time_since(") for name in self.inputs.reach(expr.names)):
            remedy = _BEFORE_THE_FIRST
        elif "entry_time" not in self.values:  # it is no curve's
            timed = any(map(self.is_time, expr.names)) or any(map(clock_in, expr.names))
            remedy += _RATIO_OF_SURVIVALS * bool(timed and np.isnan(result).any())
            remedy += _INFINITE_AT_FIRST * (not self.averaged)
        return self.sound(result, np.isfinite(result), f"'{expr.text}' gives {{}}", remedy)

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
        if parameter is None and name in ("cycle", "step"):
            return self.cycle_and_step()[name == "step"]
        if parameter is None and name == "state" and (held := self.held or self.set_aside):
            return OwnState((), np.zeros((), np.intp), held=held, renamed=self.states.renamed)
        if (history := history_in(name)) and event_key(history[1]) in self.clocks:
            return as_array(np.fmin(self.clocks[event_key(history[1])], np.inf))  # NaN gives way
        if history or name in self.states.traits:
            raise InputError(
                f"{name} is each individual's own, and is not known here; read it in a traits, "
                "transitions, mortality or cost section"
            )
        if (clock := clock_in(name)) is not None:
            if clock not in self.clocks:
                raise InputError(
                    f"{name} is not kept here; read it in a transitions, mortality, cost or engine "
                    "section, whose class must list it under `reads` if no option names it"
                )
            years = np.zeros_like(self.clocks[clock], float)  # NumPy is slower against a plain 0
            return as_array(np.fmax(self.clocks[clock], years, out=years))
        if parameter is None:
            known = [*self.inputs.parameters, *self.strata.columns, *self._known]
            raise InputError(unknown("name", name, known))
        if isinstance(parameter, Expr):
            return parameter.evaluate(self._lookup, self)
        if isinstance(parameter, ParameterTable):
            return look_up(name, parameter, self.variable, self._bands)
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

    def _bands(self, key: str, begins: list[float], value: Array) -> Indices:
        timing, edges = self.timing, np.array(begins)
        if timing is not None:
            edges = self.cached((key, *begins, timing), lambda: timing.intended(key, begins))
        self.jumps(value, edges.tolist())
        return as_array(np.searchsorted(edges, value + SAME_TIME, side="right") - 1)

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

    def with_values(self, **values: Value | str | float) -> Self:
        """The same context, as if these variables had these values."""
        given = {
            name: Category.of(v) if isinstance(v, str) else v if isinstance(v, Category) else
            as_array(v, float)
            for name, v in values.items()
        }  # fmt: skip
        return self.changed(values={**self.values, **given})

    def is_time(self, name: str) -> bool:
        given = self.inputs.parameters.get(name)
        if name not in self._times:
            formula = isinstance(given, Expr) and given.measures_time(self.is_time)
            timed = name in _TIMES or (name == "t" and name in self.values)  # a curve's own
            self._times[name] = formula or (given is None and timed)
        return self._times[name]

    @cached_property
    def _times(self) -> dict[str, bool]:
        return {}

    def differs_by_state(self, *given: Expr | None) -> bool:
        """Whether any of these reads `state`, or a clock that only some states have."""
        names = self.inputs.reach(name for expr in given if expr for name in expr.names)
        return any(clock_in(n) or (n == "state" and n not in self.inputs.parameters) for n in names)

    def ahead(self, clock: str) -> tuple[Array, Array]:
        """What a clock truly reads, and the years for which it will run: a step, or what is left
        of one for those who enter during it. `clock` is `time`, or from `States.clock`."""
        now = self._opened
        if clock in now.spans:
            return now.spans[clock]
        return np.asarray(now._lookup(clock, ())), np.asarray(now.step_length, float)

    def when_zero(self, clock: str) -> Self:
        """The context of the moment at which the clock began, for a curve that runs on it."""
        now, (elapsed, years) = self._opened, self.ahead(clock)
        passed = (
            now.step_length - years if now.remaining is None else now.ahead("time")[0] - now.time
        )
        began = np.zeros(()) if clock == "time" else np.maximum(now.time + passed - elapsed, 0)
        first_age = snap(now.age - now.time)
        if first_age.size and np.ptp(first_age) < SAME_TIME:  # one curve then serves every step
            first_age = first_age[(slice(1),) * first_age.ndim]
        return replace(
            now, age=first_age + began, time=began, state_time=np.zeros(()), clocks={}, watched=None
        )
