"""A stand-in for an array, which writes what NumPy is asked to do with it into a program.

Whatever would need its numbers raises `Untraceable`. The exception is asking whether something
holds for anyone: the answer is no, and a guard stops the program for the first who belies it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, reduce
from math import prod
from typing import Any, NoReturn, TypeVar, cast

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike, NDArray

from sojourn_plugins.engines.microsim.tracing.program import Program, Untraceable

F = TypeVar("F", bound=Callable[..., Any])
_BOOL = np.dtype(bool)
_POWERS: dict[float, Any] = {2: np.square, 0.5: np.sqrt, -1: np.reciprocal}
"""As an array's `**` takes them."""
_AS_BITS = {np.logical_and: np.bitwise_and, np.logical_or: np.bitwise_or, np.logical_not: np.invert}


def _strict(function: F) -> F:
    """Arguments that an array would take must not raise an error that its caller may expect."""

    def call(*given: Any, **options: Any) -> Any:
        try:
            return function(*given, **options)
        except (TypeError, ValueError) as error:
            raise Untraceable(f"it gives {function.__name__} other arguments") from error

    return cast(F, call)


class Traced(NDArrayOperatorsMixin):
    """`values` are places in the program: one, or one for each row of a `first` axis more."""

    is_traced = True

    def __init__(self, program: Program, values: Sequence[int], first: bool = False) -> None:
        self.program, self.values, self.first = program, values, first
        self.dtype, self.is_shared = program.values[values[0]].dtype, False
        """Whether it would share its memory with another, so that both would change together."""

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.values),) * self.first + self.program.nominal

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """So that code which asks `isinstance` takes the branch that it would for an array."""
        return np.ndarray

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, row: Any) -> Traced:
        if not (self.first and isinstance(row, int)):
            raise Untraceable("it picks some of the people")
        return self._shared([self.values[row]], False)

    def __setitem__(self, mask: Any, number: Any) -> None:
        if not (isinstance(mask, Traced) and mask.dtype == bool and np.isscalar(number)):
            raise Untraceable("it sets some of the people's values")
        _into(self, _where(self, mask, self._like(number, self.dtype), self))

    def __iter__(self) -> Iterator[Traced]:
        return (self[row] for row in range(len(self)))

    def _refuse(self, *given: Any, **options: Any) -> NoReturn:
        raise Untraceable("it needs the numbers themselves, as np.asarray or `if` does")

    __array__ = __bool__ = __float__ = __int__ = __index__ = __format__ = _refuse

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        raise Untraceable(f"it uses an array's `{name}`")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *given: Any, **options: Any) -> Traced:
        (out,) = options.pop("out", (None,))[:1]
        if method != "__call__" or options or ufunc.nout > 1 or ufunc.signature:
            raise Untraceable(f"it uses {ufunc.__name__} other than element by element")
        if ufunc in _AS_BITS:
            ufunc, given = _AS_BITS[ufunc], tuple(self._like(each, _BOOL) for each in given)
        *kinds, kind = _resolved(ufunc, *map(_kind, given))
        operands = [self._like(each, own) for each, own in zip(given, kinds, strict=True)]
        return _into(out, _applied(ufunc, kind, *operands))

    def __pow__(self, exponent: Any) -> Any:
        quick = self.dtype == float and type(exponent) in (int, float) and _POWERS.get(exponent)
        return quick(self) if quick else np.power(self, exponent)

    def __array_function__(self, function: Any, types: Any, given: Any, options: Any) -> Any:
        if function not in _FUNCTIONS:
            raise Untraceable(f"it uses np.{function.__name__}")
        return _strict(_FUNCTIONS[function])(self, *given, **options)

    def _like(self, given: Any, kind: DTypeLike) -> Traced:
        return traced(self.program, given, kind)

    def _shared(self, values: Sequence[int], first: bool) -> Traced:
        other = Traced(self.program, values, first)
        self.is_shared = other.is_shared = True
        return other

    @_strict
    def astype(self, kind: DTypeLike, *, copy: bool = True) -> Traced:
        if self.dtype == kind:
            return self.copy() if copy else self
        return self != 0 if kind == _BOOL else _applied("astype", np.dtype(kind), self)

    @_strict
    def copy(self) -> Traced:
        return Traced(self.program, self.values, self.first)

    @_strict
    def view(self, kind: DTypeLike) -> Traced:
        if np.dtype(kind).itemsize != self.dtype.itemsize or kind == _BOOL:
            raise Untraceable("it cuts numbers up")
        seen = _applied("astype" if self.dtype == bool else "view", np.dtype(kind), self)
        return self._shared(seen.values, self.first)

    @_strict
    def reshape(self, shape: tuple[int, ...]) -> Traced:
        if shape not in (self.shape, (len(self.values), *self.program.nominal)):
            raise Untraceable("it rearranges the people")
        return self._shared(self.values, shape != self.program.nominal)

    @_strict
    def clip(self, min: Any = None, max: Any = None, out: Any = None) -> Traced:
        clipped: Any = self.copy()
        for bound, extreme, none in ((min, np.maximum, -np.inf), (max, np.minimum, np.inf)):
            is_idle = type(bound) is float and bound == none and self.dtype == float
            clipped = clipped if bound is None or is_idle else extreme(bound, clipped)
        return _into(out, clipped)

    @_strict
    def round(self, decimals: int = 0, out: Any = None) -> Traced:
        if self.dtype != float or decimals < 0:
            raise Untraceable("it rounds to tens")
        return _into(out, np.rint(self * 10.0**decimals) / 10.0**decimals)

    @_strict
    def any(self) -> bool:
        for value in self.astype(bool).values:
            self.program.guard(value)
        return False

    @_strict
    def all(self) -> bool:
        return not (~self.astype(bool)).any()

    def picks(self, table: NDArray[Any]) -> Traced:
        """`table.take(self)`, for a short table."""
        ((self < 0) | (self >= table.size)).any()
        first = table.flat[0]
        picked = self._like(first, table.dtype)
        for place, entry in enumerate(table.flat):
            picked = picked if entry == first else _where(self, self == place, entry, picked)
        return picked


def traced(program: Program, given: Any, kind: DTypeLike) -> Traced:
    if isinstance(given, Traced):
        if given.program is not program:
            raise Untraceable("it keeps values from one call to the next")
        return given.astype(kind, copy=False)
    if type(given) is not np.ndarray and not np.isscalar(given):
        raise Untraceable(f"it uses a {type(given).__name__} as an array")
    array = np.asarray(given, kind)
    first = array.ndim > len(program.nominal)
    return Traced(
        program, [program.constant(each) for each in (array if first else [array])], first
    )


def loaded(program: Program, array: NDArray[Any]) -> Traced:
    own = Traced(program, [program.load(array)])
    own.is_shared = True
    return own


def _kind(given: Any) -> Any:
    """Python's numbers take on the type of the arrays that they meet."""
    if type(given) in (int, float):
        return type(given)
    return given.dtype if isinstance(given, Traced) else np.asarray(given).dtype


@lru_cache(maxsize=1024, typed=True)
def _resolved(ufunc: np.ufunc, *kinds: Any) -> tuple[np.dtype[Any], ...]:
    return ufunc.resolve_dtypes((*kinds, None))


def _applied(source: Any, kind: np.dtype[Any], *operands: Traced) -> Traced:
    program = operands[0].program
    if not any(each.first for each in operands):
        return Traced(program, [program.value(source, kind, *[e.values[0] for e in operands])])
    rows = max(len(each.values) for each in operands)
    columns = ([*each.values] * rows if len(each.values) == 1 else each.values for each in operands)
    values = [program.value(source, kind, *own) for own in zip(*columns, strict=True)]
    return Traced(program, values, True)


def _into(out: Any, result: Traced) -> Traced:
    if out is None:
        return result
    fits = isinstance(out, Traced) and (out.shape, out.dtype) == (result.shape, result.dtype)
    if not fits or out.is_shared:
        raise Untraceable("it writes over an array that is not its own")
    out.values = result.values
    return out  # type: ignore[no-any-return]


def _where(own: Traced, condition: Any, *choices: Any) -> Traced:
    kind = np.result_type(*(c.dtype if isinstance(c, Traced) else c for c in choices))
    then, otherwise = (own._like(each, kind) for each in choices)
    return _applied("where", kind, own._like(condition, _BOOL), then, otherwise)


def _select(own: Traced, conditions: Any, choices: Any, default: Any = 0) -> Any:
    pairs = list(zip(conditions, choices, strict=True))
    return reduce(lambda rest, pair: _where(own, *pair, rest), reversed(pairs), default)


def _broadcast_to(own: Traced, _: Any, shape: tuple[int, ...]) -> Traced:
    if shape[1:] == own.program.nominal and len(own.values) == 1:
        return own._shared([*own.values] * shape[0], True)
    return own.reshape(shape)


def _broadcast_arrays(own: Traced, *given: Any) -> list[Any]:
    shape = np.broadcast_shapes(*map(np.shape, given))
    return [np.broadcast_to(each, shape) for each in given]


def _searchsorted(own: Traced, edges: Any, values: Any, side: str = "left") -> Any:
    """As in NumPy, NaN is past every edge."""
    below = np.less_equal if side == "left" else np.less
    return sum((~below(values, edge) for edge in np.asarray(edges)), np.zeros_like(own, np.intp))


def _interp(own: Traced, values: Any, knots: Any, levels: Any) -> Any:
    knots, levels = np.asarray(knots, float), np.asarray(levels, float)
    if not ((np.diff(knots) > 0).all() and np.isfinite([knots, levels]).all()):
        raise Untraceable("its knots are out of order, or infinite")
    slopes = np.diff(levels) / np.diff(knots)
    lines = (s * (values - k) + level for s, k, level in zip(slopes, knots, levels, strict=False))
    below = [np.isnan(values), *(values < knot for knot in knots)]
    return _select(own, below, [np.nan, levels[0], *lines], levels[-1])


def _filled(number: int) -> Callable[..., Traced]:
    def like(own: Traced, _: Any, dtype: DTypeLike | None = None) -> Traced:
        return _broadcast_to(own._like(number, dtype or own.dtype), None, own.shape).copy()

    return like


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.select: _select,
    np.searchsorted: _searchsorted,
    np.interp: _interp,
    np.clip: lambda own, values, low, high: own._like(values, _kind(values)).clip(low, high),
    np.round: lambda own, values, decimals=0: values.round(decimals),
    np.copy: lambda own, values: values.copy(),
    np.broadcast_to: _broadcast_to,
    np.broadcast_arrays: _broadcast_arrays,
    np.zeros_like: _filled(0),
    np.ones_like: _filled(1),
    np.any: lambda own, _: own.any(),
    np.all: lambda own, _: own.all(),
    np.count_nonzero: lambda own, _: int(own.any()),
    np.shape: lambda own, _: own.shape,
    np.ndim: lambda own, _: own.ndim,
    np.size: lambda own, _: own.size,
}
