"""Turns an expression's tree into nested functions over arrays, once for each text."""

from __future__ import annotations

import ast
import itertools
from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from typing import Any, Protocol

import numpy as np

from sojourn.components.values.arrays import Array, Category, as_array
from sojourn.components.values.operations import (
    COMPARISONS,
    FUNCTIONS,
    LONG,
    OPERATORS,
    choose,
    unless_undefined,
)
from sojourn.components.values.plugin_functions import function_named
from sojourn.components.values.syntax import cell_of, clock_variable, history_variable, parse
from sojourn.errors import InputError

SAME_TIME = 1e-9
"""Times that differ by less, or by less than this share of their size, are equal on paper."""

Value = Array | Category
Lookup = Callable[[str, tuple[str, ...]], Value]
"""Gives a name's value, or with labels, one cell of a table parameter."""


class Clockwork(Protocol):
    """What an expression needs to know of time."""

    @property
    def watching(self) -> bool: ...

    def runs_on(self, value: Array) -> bool: ...

    def is_time(self, name: str) -> bool: ...

    def jumps(self, value: Array, edges: Sequence[float] | None) -> None: ...


Part = Callable[[Lookup, Clockwork | None], Any]
"""Gives numbers, text, or for a condition that is defined everywhere, a mask."""


def measures_time(node: ast.AST, is_time: Callable[[str], bool]) -> bool:
    """Whether a time reaches the value in proportion, so that its rounding error does too."""
    match node:
        case ast.Name(id=name):
            return is_time(name)
        case ast.Call(func=ast.Name(id="time_in" | "time_since")):
            return True
        case ast.Call(func=ast.Name(id="abs" | "floor" | "min" | "max" | "where")):
            return any(measures_time(each, is_time) for each in node.args)
        case ast.BinOp() | ast.UnaryOp() if not isinstance(node.op, ast.Pow):
            return any(measures_time(each, is_time) for each in ast.iter_child_nodes(node))
    return False


def _slack(*values: Array) -> Any:
    return SAME_TIME * np.minimum(reduce(np.maximum, map(abs, values), np.ones(())), 1e6)


@lru_cache(maxsize=4096)
def evaluator(text: str) -> Part:
    """It gives numbers."""
    return _number(parse(text)[0])


def _number(node: ast.expr) -> Part:
    if isinstance(node, ast.Name):
        name = node.id
        return lambda lookup, clockwork: _as_number(lookup(name, ()), node)
    part = _part(node)
    if _is_computed(node) or (isinstance(node, ast.Constant) and not isinstance(node.value, str)):
        return part
    return lambda lookup, clockwork: _as_number(part(lookup, clockwork), node)


def _is_computed(node: ast.expr) -> bool:
    """Whether it gives numbers that are nobody else's, so that they may be written over."""
    match node:
        case ast.Call(func=ast.Name(id=name)):
            return name in FUNCTIONS and name != "where"
    return isinstance(node, ast.BinOp)


def _as_number(value: Any, node: ast.expr) -> Array:
    if isinstance(value, Category):
        raise InputError(
            f"{ast.unparse(node)} is text, not a number; compare it, as in sex == 'female'"
        )
    return as_array(value, float)


def _part(node: ast.expr) -> Part:
    match node:
        case ast.Constant(value=value):
            constant = Category.of(value) if isinstance(value, str) else np.float64(value)  # type: ignore[arg-type]
            return lambda lookup, clockwork: constant
        case ast.Name(id=name):
            return lambda lookup, clockwork: _named(lookup(name, ()), name)
        case ast.Subscript(value=ast.Name(id=name)):
            return _variable(name, cell_of(node))
        case ast.BinOp():
            return _arithmetic(node)
        case ast.UnaryOp():
            operator, operand = OPERATORS[type(node.op)], _number(node.operand)
            return lambda *given: operator(operand(*given))
        case ast.BoolOp():
            operator, parts = OPERATORS[type(node.op)], list(map(_number, node.values))
            return lambda *given: reduce(operator, (part(*given) for part in parts))
        case ast.Call(ast.Name(id="time_in"), [ast.Constant(value=str() as name)]):
            return _variable(clock_variable(name))
        case ast.Call(ast.Name(id="count" | "time_since" as name), [ast.Constant(value=event)]):
            return _variable(history_variable(name, str(event)))
        case ast.Call(func=ast.Name(id=name)):
            return _where(node) if name == "where" else _call(name, node)
    assert isinstance(node, ast.Compare)
    return _comparison(node)


def _variable(name: str, cell: tuple[str, ...] = ()) -> Part:
    return lambda lookup, clockwork: lookup(name, cell)


def _named(value: Value, name: str) -> Value:
    if type(value) is Category:
        return Category(value.levels, value.codes, value.aliases, name)
    return value


def _arithmetic(node: ast.BinOp) -> Part:
    operator, left, right = OPERATORS[type(node.op)], _number(node.left), _number(node.right)
    spare = _is_computed(node.left), _is_computed(node.right)

    def evaluate(lookup: Lookup, clockwork: Clockwork | None) -> Any:
        first, second = left(lookup, clockwork), right(lookup, clockwork)
        # Writing over a long array keeps it in the cache.
        if spare[0] and first.size > LONG and _fits(second, first):
            return operator(first, second, out=first)
        if spare[1] and second.size > LONG and _fits(first, second):
            return operator(first, second, out=second)
        return operator(first, second)

    return evaluate


def _fits(other: Array, own: Array) -> bool:
    return other.shape == own.shape or (other.size == 1 and other.ndim <= own.ndim)


def _where(node: ast.Call) -> Part:
    condition, then, otherwise = _part(node.args[0]), *map(_number, node.args[1:])

    def evaluate(*given: Any) -> Any:
        holds = condition(*given)
        if isinstance(holds, Category) or holds.dtype != bool:
            holds = _as_number(holds, node.args[0])
        if holds.ndim == 0 and not np.isnan(holds):
            # As for a test of `state`. The other branch must not make the value seem to vary.
            return (then if holds else otherwise)(*given)
        chosen = choose if holds.dtype == bool else FUNCTIONS["where"][0]
        return chosen(holds, then(*given), otherwise(*given))

    return evaluate


def _is_timed(clockwork: Clockwork | None, *nodes: ast.expr) -> bool:
    return bool(clockwork and any(measures_time(node, clockwork.is_time) for node in nodes))


def _call(name: str, node: ast.Call) -> Part:
    function, parts = function_named(name)[0], list(map(_number, node.args))

    def evaluate(lookup: Lookup, clockwork: Clockwork | None) -> Any:
        arguments = [part(lookup, clockwork) for part in parts]
        if clockwork and clockwork.watching:
            if name in ("floor", "abs"):
                clockwork.jumps(arguments[0], None if name == "floor" else [0])
            for a, b in itertools.combinations(arguments, 2):
                clockwork.jumps(a - b, [0])
        if name == "floor" and _is_timed(clockwork, node):
            return function(arguments[0] + _slack(arguments[0]))
        return function(*arguments)

    return evaluate


def _comparison(node: ast.Compare) -> Part:
    operands = [node.left, *node.comparators]
    parts = list(map(_part, operands))

    def evaluate(lookup: Lookup, clockwork: Clockwork | None) -> Any:
        values = [part(lookup, clockwork) for part in parts]
        timed = not isinstance(values[0], Category) and _is_timed(clockwork, *operands)
        if len(values) == 2:
            return _compare(node.ops[0], values[0], values[1], timed, clockwork)
        pairs = zip(node.ops, values, values[1:], strict=False)
        return reduce(np.multiply, [_compare(*pair, timed, clockwork) for pair in pairs])

    return evaluate


def _compare(
    op: ast.cmpop, left: Value, right: Value, timed: bool, clockwork: Clockwork | None
) -> Any:
    if not isinstance(left, Category) and not isinstance(right, Category):
        left, right = as_array(left, float), as_array(right, float)
        if clockwork and (timed or clockwork.watching):
            clockwork.jumps(gap := left - right, [0])
            if timed and isinstance(op, ast.Eq | ast.NotEq) and clockwork.runs_on(gap):
                raise InputError(
                    "it tests whether a time equals a value, which under `average` holds for "
                    "just an instant; test a span, as in floor(age) == 65 or time < 1"
                )
            left = choose(abs(gap) <= _slack(left, right), right, left) if timed else left
        return unless_undefined(COMPARISONS[type(op)](left, right), left, right)
    if not isinstance(left, Category) or not isinstance(right, Category):
        raise InputError("text is compared with a number; quote both or neither")
    if not isinstance(op, ast.Eq | ast.NotEq):
        raise InputError("text can only be compared with == or !=")
    equal = left.equals(right) if type(right) is Category else right.equals(left)
    return equal if isinstance(op, ast.Eq) else ~equal
