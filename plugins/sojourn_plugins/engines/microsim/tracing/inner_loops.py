"""Lets machine code call NumPy's and SciPy's own loops, so that `exp` is the same to the last bit.

NumPy hands them out for compilers through `ufunc._get_strided_loop`. That may change, but the
capsule's name then changes too, and the program is merely not compiled.
"""

from __future__ import annotations

import ctypes
from functools import cache
from typing import Any

import numpy as np

from sojourn_plugins.engines.microsim.tracing.program import Untraceable

_CAPSULE = b"numpy_1.24_ufunc_call_info"


class _CallInfo(ctypes.Structure):
    _fields_ = [
        *((name, ctypes.c_uint64) for name in ("loop", "context", "data")),
        ("needs_python", ctypes.c_bool),
    ]


@cache
def _call_info(ufunc: Any, kinds: tuple[np.dtype[Any], ...]) -> tuple[_CallInfo, object]:
    """With the capsule, which owns its memory."""
    opened = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    try:
        _, capsule = ufunc._resolve_dtypes_and_context(kinds)
        ufunc._get_strided_loop(capsule)
        info = _CallInfo.from_address(opened(capsule, _CAPSULE))
    except (AttributeError, TypeError, ValueError) as error:
        raise Untraceable(f"NumPy does not lend its loop for {ufunc.__name__}") from error
    # A loop over whole numbers may raise an error, which machine code cannot pass on.
    if info.needs_python or any(kind.kind != "f" for kind in kinds[:-1]):
        raise Untraceable(f"the loop for {ufunc.__name__} needs Python")
    return info, capsule


class Call:
    """The memory for calling a loop on so many `lanes`. All else here is an address."""

    def __init__(
        self, ufunc: Any, kinds: tuple[np.dtype[Any], ...], alike: tuple[bool, ...], lanes: int
    ) -> None:
        """`kinds` ends with the result's. NumPy has ways of its own for an operand that is `alike`
        in all lanes, and a slower one for arrays that touch."""
        info, _ = _call_info(ufunc, kinds)
        self._memory = np.zeros((len(kinds) + 1, 4 * lanes), np.uint64)
        head, *rows = (row.ctypes.data for row in self._memory)
        self.operands = [(row + 8 * lanes + 63) // 64 * 64 for row in rows]
        strides = [0 if same else 8 for same in alike] + [kinds[-1].itemsize]
        self._memory[0, : 1 + len(kinds)] = [lanes, *strides]
        self.loop = info.loop
        self.pointers = head + 8 + 8 * len(kinds)
        """The `operands` must be written there before every call, as a loop may move them on."""
        self.arguments = (info.context, self.pointers, head, head + 8, info.data)
