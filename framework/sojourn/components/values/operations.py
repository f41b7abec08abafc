"""The functions and operators of expressions, over arrays."""

from __future__ import annotations

import ast
import math
from collections.abc import Callable
from functools import partial, reduce
from importlib import import_module
from typing import Any

import numpy as np

from sojourn.components.values.arrays import Array, Mask, as_array, is_traced

LONG = 2048
"""From this size on, the passes over an array cost more than the calls that make them."""


def is_finite(values: Array) -> bool:
    if values.size == 1:
        return math.isfinite(values.item())
    finite = np.isfinite(values)
    return bool(finite.all() if is_traced(finite) else np.count_nonzero(finite) == values.size)


def choose(mask: Mask, then: Array, otherwise: Array) -> Array:
    """`np.where`, without the branches that make it slow where a long mask is random."""
    if mask.size < LONG or any(map(is_traced, (mask, then, otherwise))):
        return np.where(mask, then, otherwise)
    first, second = (np.asarray(each, float).view(np.int64) for each in (then, otherwise))
    is_zero = second.ndim == 0 and not second
    apart = first if is_zero else first ^ second
    chosen = mask.view(np.uint8).astype(np.int64)
    if apart.shape == mask.shape or (apart.size == 1 and apart.ndim <= mask.ndim):
        chosen *= apart
    else:
        chosen = chosen * apart
    if not is_zero:
        chosen ^= second
    return chosen.view(float)


def _bounded(extreme: np.ufunc, first: Array, second: Array) -> Any:
    """`np.minimum` or `np.maximum`. Against one number, NumPy clips three times as fast."""
    values, bound = (first, second) if first.size > second.size else (second, first)
    if values.size < LONG or bound.size > 1:
        return extreme(first, second)
    return values.clip(bound, np.inf) if extreme is np.maximum else values.clip(-np.inf, bound)


def _where(condition: Array, then: Array, otherwise: Array) -> Array:
    return as_array(unless_undefined(choose(condition != 0, then, otherwise), condition), float)


def unless_undefined(result: Any, *operands: Array) -> Any:
    """A comparison with NaN is NaN, not false, so that the fault comes to light."""
    for operand in operands:
        if np.count_nonzero(np.isnan(operand)):
            result = np.where(np.isnan(operand), np.nan, result)
    return result


def _special(name: str) -> Callable[[Array], Any]:
    """A function of SciPy, which is slow to import, and so waits until it is called."""
    return lambda value: getattr(import_module("scipy.special"), name)(value)


FUNCTIONS: dict[str, tuple[Callable[..., Any], int, float]] = {  # with fewest and most arguments
    "exp": (np.exp, 1, 1),
    "log": (np.log, 1, 1),
    "sqrt": (np.sqrt, 1, 1),
    "abs": (np.abs, 1, 1),
    "floor": (np.floor, 1, 1),
    "min": (lambda *values: reduce(partial(_bounded, np.minimum), values), 2, math.inf),
    "max": (lambda *values: reduce(partial(_bounded, np.maximum), values), 2, math.inf),
    "where": (_where, 3, 3),
}
RESERVED = tuple(FUNCTIONS)
"""No parameter may have these names. Those of the other functions stay free."""
FUNCTIONS |= {
    "normal_cdf": (_special("ndtr"), 1, 1),
    "normal_quantile": (_special("ndtri"), 1, 1),
    "logistic": (lambda log_odds: np.exp(-np.logaddexp(0, -log_odds)), 1, 1),
    "logit": (lambda chance: np.log(chance) - np.log1p(-chance), 1, 1),
}
OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: lambda a: unless_undefined(a == 0, a),
    ast.And: lambda a, b: _where(a, unless_undefined(b != 0, b), np.zeros(())),
    ast.Or: lambda a, b: _where(a, np.ones(()), unless_undefined(b != 0, b)),
}
COMPARISONS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
