"""Formulas in model files: evaluated over arrays, never executed."""

from __future__ import annotations

import ast
from collections.abc import Callable
from typing import Any

import numpy as np
from pydantic_core import core_schema

from sojourn.components.values.arrays import Array, as_array
from sojourn.components.values.evaluation import Clockwork, Lookup, evaluator, measures_time
from sojourn.components.values.syntax import (
    parse,
    refusal,
)
from sojourn.errors import InputError


class Expr:
    """A number, or a formula for one. As the type of an option, it takes either."""

    def __init__(self, source: str | float) -> None:
        if isinstance(source, bool) or not isinstance(source, str | int | float | np.number):
            raise InputError(f"expected a number or an expression in quotes, not {source!r}")
        if not isinstance(source, str) and not abs(source) < 1e308:
            raise InputError(f"{source} is not a finite number; give one")
        self.text = " ".join(source.split()) if isinstance(source, str) else repr(float(source))
        self._tree, self.names, self.labels = parse(self.text)
        if not self.names and isinstance(source, str):
            try:
                if not np.isfinite(self.evaluate(lambda name, cell: np.zeros(()))):
                    raise InputError("it does not give a finite number")
            except InputError as error:
                raise refusal(self.text, error) from None

    def evaluate(self, lookup: Lookup, clockwork: Clockwork | None = None) -> Array:
        """The value, which may hold NaN or infinity. `Context.value` also checks it."""
        if isinstance(tree := self._tree, ast.Constant) and not isinstance(tree.value, str):
            return np.array(tree.value, float)
        with np.errstate(all="ignore"):
            return as_array(evaluator(self.text)(lookup, clockwork))

    def operands(self) -> list[Expr]:
        """The expressions that this one is directly made of, but for constants."""
        tree = self._tree
        if isinstance(tree, ast.Subscript):
            return []
        parts = tree.args if isinstance(tree, ast.Call) else ast.iter_child_nodes(tree)
        varying = (p for p in parts if any(isinstance(node, ast.Name) for node in ast.walk(p)))
        return [Expr(ast.unparse(part)) for part in varying]

    def measures_time(self, is_time: Callable[[str], bool]) -> bool:
        return measures_time(self._tree, is_time)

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
