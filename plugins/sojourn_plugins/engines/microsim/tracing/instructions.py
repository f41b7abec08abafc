"""Writes single instructions in LLVM's language, each for `LANES` elements side by side."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from llvmlite.binding import llvm_version_info

LANES = 16
"""More hide the calls of NumPy's loops better, but then more blocks are entered for one element."""
_FLOATS, _MASK = f"<{LANES} x double>", f"<{LANES} x i1>"
_INTRINSICS = {"absolute": "fabs"} | {name: name for name in ("sqrt", "floor", "ceil", "rint")}
_COMPARISONS = {"less": "lt", "less_equal": "le", "greater": "gt", "greater_equal": "ge"}
_BITWISE = {"bitwise_and": "and", "bitwise_or": "or", "bitwise_xor": "xor"}
_BINARY = {
    "f": {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
    | {name: f"fcmp o{test}" for name, test in _COMPARISONS.items()}
    | {"equal": "fcmp oeq", "not_equal": "fcmp une"},
    "b": _BITWISE | {"add": "or", "multiply": "and", "maximum": "or", "minimum": "and"},
}
for _kind, _sign in ("is", "uu"):
    _BINARY[_kind] = _BITWISE | {"add": "add", "subtract": "sub", "multiply": "mul"}
    _BINARY[_kind] |= {name: f"icmp {_sign}{test}" for name, test in _COMPARISONS.items()}
for _kind in "biu":
    _BINARY[_kind] |= {"equal": "icmp eq", "not_equal": "icmp ne"}
_BYTE = np.dtype(np.uint8)
_INFINITY = "0x7FF0000000000000"


def pointer(to: str) -> str:
    return "ptr" if llvm_version_info[0] >= 17 else f"{to}*"


def scalar(kind: np.dtype[Any]) -> str:
    return {"f": "double", "b": "i1"}.get(kind.kind) or f"i{8 * kind.itemsize}"


@cache
def vector(kind: np.dtype[Any]) -> str:
    return f"<{LANES} x {scalar(kind)}>"


def literal(kind: str, value: object) -> str:
    return f"<{', '.join([f'{kind} {value}'] * LANES)}>"


DECLARATIONS = "\n".join(
    f"declare {_FLOATS} @llvm.{name}.v{LANES}f64({_FLOATS})" for name in _INTRINSICS.values()
)


class Instructions:
    """The lines of a function. Each method gives the name of its result."""

    def __init__(self) -> None:
        self.lines: list[str] = []

    def add(self, text: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {text}")
        return name

    def read(self, kind: str, address: str) -> str:
        at = self.add(f"inttoptr i64 {address} to {pointer(kind)}")
        return self.add(f"load {kind}, {pointer(kind)} {at}, align 1")

    def write(self, kind: str, address: str, value: str) -> None:
        at = self.add(f"inttoptr i64 {address} to {pointer(kind)}")
        self.lines.append(f"store {kind} {value}, {pointer(kind)} {at}, align 1")

    def load(self, kind: np.dtype[Any], address: str) -> str:
        if kind.kind != "b":
            return self.read(vector(kind), address)
        stored = self.read(own := vector(_BYTE), address)
        return self.add(f"icmp ne {own} {stored}, zeroinitializer")

    def store(self, kind: np.dtype[Any], address: str, value: str) -> None:
        stored = _BYTE if kind.kind == "b" else kind
        self.write(vector(stored), address, self.cast(kind, stored, value))

    def spread(self, kind: str, value: str) -> str:
        one = self.add(f"insertelement <1 x {kind}> undef, {kind} {value}, i32 0")
        lanes = f"<{LANES} x i32> zeroinitializer"
        return self.add(f"shufflevector <1 x {kind}> {one}, <1 x {kind}> undef, {lanes}")

    def where(self, kind: np.dtype[Any], mask: str, then: str, otherwise: str) -> str:
        return self.add(f"select {_MASK} {mask}, {vector(kind)} {then}, {vector(kind)} {otherwise}")

    def masks(self, operator: str, first: str, second: str) -> str:
        return self.add(f"{operator} {_MASK} {first}, {second}")

    def bits(self, mask: str) -> str:
        return self.add(f"bitcast {_MASK} {mask} to i{LANES}")

    def cast(self, old: np.dtype[Any], new: np.dtype[Any], value: str) -> str:
        if scalar(old) == scalar(new):
            return value
        if new.kind == "f":
            how = "sitofp" if old.kind == "i" else "uitofp"
        elif old.kind == "f":
            how = "fptosi" if new.kind == "i" else "fptoui"
        else:
            how = "trunc" if new.itemsize < old.itemsize else "sext" if old.kind == "i" else "zext"
        result = self.add(f"{how} {vector(old)} {value} to {vector(new)}")
        return self.add(f"freeze {vector(new)} {result}") if old.kind == "f" else result

    def ufunc(self, name: str, kind: np.dtype[Any], first: str, second: str = "") -> str | None:
        """On operands of this `kind`. None is where no instruction is sure to match NumPy."""
        own = vector(kind)
        if operator := _BINARY[kind.kind].get(name):
            return self.add(f"{operator} {own} {first}, {second}")
        if name == "positive":
            return first
        if name in ("maximum", "minimum", "fmax", "fmin"):
            wins = self.ufunc("greater" if "max" in name else "less", kind, first, second)
            if kind.kind == "f":  # the first two keep a NaN, and the others drop it
                undefined = self.ufunc("isnan", kind, first if "imum" in name else second)
                wins = self.masks("or", str(wins), str(undefined))
            return wins and self.where(kind, wins, first, second)
        if name == "square":
            return self.ufunc("multiply", kind, first, first)
        if kind.kind == "f":
            return self._of_floats(name, first)
        if name == "invert":
            return self.add(f"xor {own} {first}, {literal(scalar(kind), -1)}")
        if name == "negative":
            return self.add(f"sub {own} zeroinitializer, {first}")
        if name == "right_shift":
            widest = literal(scalar(kind), 8 * kind.itemsize - 1)
            far = self.add(f"icmp ugt {own} {second}, {widest}")
            places = self.where(kind, far, widest, second)
            if kind.kind == "i":
                return self.add(f"ashr {own} {first}, {places}")
            return self.where(
                kind, far, "zeroinitializer", self.add(f"lshr {own} {first}, {places}")
            )
        return None

    def _of_floats(self, name: str, value: str) -> str | None:
        if name in _INTRINSICS:
            function = f"@llvm.{_INTRINSICS[name]}.v{LANES}f64"
            return self.add(f"call {_FLOATS} {function}({_FLOATS} {value})")
        if name == "negative":
            return self.add(f"fneg {_FLOATS} {value}")
        if name == "isnan":
            return self.add(f"fcmp uno {_FLOATS} {value}, {value}")
        if test := {"isinf": "oeq", "isfinite": "olt"}.get(name):
            size = self._of_floats("absolute", value)
            return self.add(f"fcmp {test} {_FLOATS} {size}, {literal('double', _INFINITY)}")
        return None
