"""Stands in for `state_time` where the engine does not keep it, so that nobody reads a false 0."""

from typing import Any, NoReturn

import numpy as np

from sojourn.errors import RunError


def refuse_unkept() -> NoReturn:
    raise RunError(
        "it reads state_time, which the engine keeps only when it is told to; "
        'give the class `reads = ("state_time",)`'
    )


class UnkeptClock(np.ndarray[Any, np.dtype[np.float64]]):
    """Zeros that have a shape, but allow no arithmetic."""

    def __array_ufunc__(self, *arguments: Any, **options: Any) -> Any:
        refuse_unkept()

    def __array_function__(self, func: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if func not in (np.shape, np.ndim, np.size, np.broadcast_to, np.broadcast_arrays):
            refuse_unkept()
        return super().__array_function__(func, types, args, kwargs)
