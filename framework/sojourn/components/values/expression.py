"""Formulas in model files: parsed against a whitelist, evaluated over arrays, never executed."""

from __future__ import annotations

import ast
import itertools
import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, reduce
from typing import Any

import numpy as np
from pydantic_core import core_schema

from sojourn.components.values.arrays import Array, Category
from sojourn.errors import InputError, unknown

MAX_LENGTH = 4000
MAX_NESTING = 30
MAX_OPERATIONS = 300

Value = Array | Category
Lookup = Callable[[str, tuple[str, ...]], Value]
"""Gives a name's value, or with labels, one cell of a table parameter."""


def _where(condition: Array, then: Array, otherwise: Array) -> Array:
    return _unless_undefined(np.where(condition != 0, then, otherwise), condition)


def _unless_undefined(result: Any, *operands: Array) -> Array:
    """A comparison with NaN is NaN, not false, so that the fault comes to light."""
    for operand in operands:
        if np.isnan(operand).any():
            result = np.where(np.isnan(operand), np.nan, result)
    return np.asarray(result, float)


FUNCTIONS: dict[str, tuple[Callable[..., Any], int, float]] = {  # with fewest and most arguments
    "exp": (np.exp, 1, 1),
    "log": (np.log, 1, 1),
    "sqrt": (np.sqrt, 1, 1),
    "abs": (np.abs, 1, 1),
    "floor": (np.floor, 1, 1),
    "min": (lambda *values: reduce(np.minimum, values), 2, math.inf),
    "max": (lambda *values: reduce(np.maximum, values), 2, math.inf),
    "where": (_where, 3, 3),
}
_OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: lambda a: _unless_undefined(a == 0, a),
    ast.And: lambda a, b: _where(a, _unless_undefined(b != 0, b), np.zeros(())),
    ast.Or: lambda a, b: _where(a, np.ones(()), _unless_undefined(b != 0, b)),
}
_COMPARISONS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}


class Expr:
    """A number, or a formula for one. As the type of an option, it takes either."""

    def __init__(self, source: str | float) -> None:
        if isinstance(source, bool) or not isinstance(source, str | int | float | np.number):
            raise InputError(f"expected a number or an expression in quotes, not {source!r}")
        if not isinstance(source, str) and not abs(source) < 1e308:
            raise InputError(f"{source} is not a finite number; give one")
        self.text = " ".join(source.split()) if isinstance(source, str) else repr(float(source))
        self._tree, self.names, self.labels = _parse(self.text)

    def evaluate(self, lookup: Lookup) -> Array:
        """The value, which may hold NaN or infinity. `Context.value` also checks it."""
        with np.errstate(all="ignore"):
            return _number(self._tree, lookup)

    def __repr__(self) -> str:
        return f"Expr({self.text!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Expr) and other.text == self.text

    def __hash__(self) -> int:
        return hash(self.text)

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> core_schema.CoreSchema:
        def validate(value: Any) -> Expr:
            try:
                return value if isinstance(value, Expr) else Expr(value)
            except InputError as error:
                raise ValueError(str(error)) from error

        text = core_schema.plain_serializer_function_ser_schema(lambda expr: expr.text)
        return core_schema.no_info_plain_validator_function(validate, serialization=text)


@lru_cache(maxsize=4096)
def _parse(text: str) -> tuple[ast.expr, frozenset[str], frozenset[tuple[str, str]]]:
    """The tree, the names that it reads, and each (name, text) that it compares."""
    shown = text if len(text) <= 60 else text[:57] + "..."
    try:
        if len(text) > MAX_LENGTH:
            raise InputError(f"it is over {MAX_LENGTH} characters; split it into parameters")
        brackets = itertools.accumulate((c in "([") - (c in ")]") for c in text)
        if max(brackets, default=0) > MAX_NESTING:
            raise RecursionError
        if "#" in text:
            raise InputError("a comment belongs outside the quotes")
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text, mode="eval").body
        nodes = list(ast.walk(tree))
        if sum(isinstance(node, ast.BinOp) for node in nodes) > MAX_OPERATIONS:
            raise InputError(f"it has over {MAX_OPERATIONS} operations; split it into parameters")
        names = frozenset(_admit(tree, 0))
        if not names:
            with np.errstate(all="ignore"):
                if not np.isfinite(_number(tree, lambda name, cell: np.zeros(()))):
                    raise InputError("it does not give a finite number")
    except (RecursionError, MemoryError):
        reason = f"it is nested over {MAX_NESTING} deep; split it into parameters"
    except (SyntaxError, ValueError) as error:
        reason = f"{getattr(error, 'msg', error)}; write a formula such as 0.1 * exp(b * age)"
    except InputError as error:
        reason = str(error)
    else:
        labels = frozenset(
            (a.id, b.value)
            for node in nodes
            if isinstance(node, ast.Compare)
            for a, b in itertools.permutations([node.left, *node.comparators], 2)
            if isinstance(a, ast.Name) and isinstance(b, ast.Constant) and isinstance(b.value, str)
        )
        return tree, names, labels
    raise InputError(f"the expression '{shown}' is refused: {reason}")


def _admit(node: ast.expr, depth: int) -> set[str]:
    """Refuse whatever is not on the whitelist, and return the names that `node` reads."""
    if depth > MAX_NESTING:
        raise RecursionError
    children: list[ast.expr]
    match node:
        case ast.Constant(value=str()):
            return set()
        case ast.Constant(value=int() | float() as number) if abs(number) < 1e308:
            return set()
        case ast.Name(id=name):
            return {name}
        case ast.Subscript(value=ast.Name(id=name)) if _cell(node):
            return {name}
        case ast.BinOp(op=ast.BitXor()):
            raise InputError("write a power with **, not ^")
        case ast.BinOp(op=ast.Pow(), right=ast.BinOp(op=ast.Pow(), right=ast.BinOp(op=ast.Pow()))):
            raise InputError("a tower of powers is not allowed")
        case ast.BinOp() if type(node.op) in _OPERATORS:
            # A long sum leans left without being nested.
            return _admit(node.left, depth) | _admit(node.right, depth + 1)
        case ast.UnaryOp() if type(node.op) in _OPERATORS:
            children = [node.operand]
        case ast.BoolOp():
            children = node.values
        case ast.Compare() if all(type(op) in _COMPARISONS for op in node.ops):
            children = [node.left, *node.comparators]
        case ast.Call(func=ast.Name(id=name), keywords=[]):
            if name not in FUNCTIONS:
                raise InputError(unknown("function", name, FUNCTIONS))
            _, fewest, most = FUNCTIONS[name]
            if not fewest <= len(node.args) <= most:
                count = f"{fewest} or more" if most > fewest else fewest
                raise InputError(f"{name} takes {count} argument(s)")
            children = node.args
        case _:
            raise InputError(
                f"'{ast.unparse(node)[:40]}' is not allowed; use finite numbers, names, "
                f"+ - * / **, comparisons, and, or, not, and {', '.join(FUNCTIONS)}"
            )
    return set().union(*(_admit(child, depth + 1) for child in children))


def _cell(node: ast.Subscript) -> tuple[str, ...]:
    """The labels in `name["a", "b"]`, or nothing if they are not all text."""
    parts = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
    texts = [p.value for p in parts if isinstance(p, ast.Constant) and isinstance(p.value, str)]
    return tuple(texts) if len(texts) == len(parts) else ()


def _number(node: ast.expr, lookup: Lookup) -> Array:
    value = _evaluate(node, lookup)
    if isinstance(value, Category):
        raise InputError(
            f"{ast.unparse(node)} is text, not a number; compare it, as in sex == 'female'"
        )
    return np.asarray(value, float)


def _evaluate(node: ast.expr, lookup: Lookup) -> Any:
    match node:
        case ast.Constant(value=str() as text):
            return Category.of(text)
        case ast.Constant(value=number):
            return np.asarray(number, float)
        case ast.Name(id=name):
            value = lookup(name, ())
            return replace(value, column=name) if isinstance(value, Category) else value
        case ast.Subscript(value=ast.Name(id=name)):
            return lookup(name, _cell(node))
        case ast.BinOp():
            left, right = _number(node.left, lookup), _number(node.right, lookup)
            return _OPERATORS[type(node.op)](left, right)
        case ast.UnaryOp():
            return _OPERATORS[type(node.op)](_number(node.operand, lookup))
        case ast.BoolOp():
            return reduce(_OPERATORS[type(node.op)], (_number(v, lookup) for v in node.values))
        case ast.Call(func=ast.Name(id=name)):
            return FUNCTIONS[name][0](*(_number(argument, lookup) for argument in node.args))
    assert isinstance(node, ast.Compare)
    operands = [_evaluate(each, lookup) for each in (node.left, *node.comparators)]
    pairs = zip(node.ops, itertools.pairwise(operands), strict=True)
    return reduce(np.multiply, (_compare(op, left, right) for op, (left, right) in pairs))


def _compare(op: ast.cmpop, left: Value, right: Value) -> Array:
    if not isinstance(left, Category) and not isinstance(right, Category):
        return _unless_undefined(_COMPARISONS[type(op)](left, right), left, right)
    if not isinstance(left, Category) or not isinstance(right, Category):
        raise InputError("text is compared with a number; quote both or neither")
    if not isinstance(op, ast.Eq | ast.NotEq):
        raise InputError("text can only be compared with == or !=")
    return np.asarray(left.equals(right) == isinstance(op, ast.Eq), float)
