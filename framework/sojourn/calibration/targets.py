"""`[[targets]]` and `[[calibration]]`: published numbers, and the parameters fitted to them."""

from __future__ import annotations

from typing import Any, Literal

from sojourn.components import Count, Number, Options, Select


class Target(Options):
    """Each row gives a number and the dimensions of the result that it is compared with.

    A row may also have its own `measure`, `role`, `tolerance`, `relative` and `note`.
    """

    name: str
    source: str = ""
    table: str | None = None
    rows: list[dict[str, Any]] = []
    select: Select = {}
    column: str = "published"
    ignore: tuple[str, ...] = ()
    """Columns that are no dimensions. `lower`, `upper`, `origin` and `source` never are."""
    measure: str | None = None
    where: dict[str, str] = {}
    """Dimensions that all rows share. One that is not given must not apply, or be pooled."""
    minus: dict[str, str] | None = None
    """Compare the result less another, which differs in these dimensions or in `measure`."""
    over: dict[str, str] | None = None
    """Then divide by another, named in the same way."""
    offset: Number = 0
    scale: Number = 1
    """The result is taken as (result + offset) × scale."""
    statistic: Literal["value", "mean", "width"] = "value"
    """`width` compares the 95% interval's width with that of the columns `lower` and `upper`."""
    sum_over: tuple[str, ...] = ()
    compare: Literal["equal", "at-most", "at-least"] = "equal"
    tolerance: Number | None = None
    relative: Number | None = None
    """A tolerance as a share of the published number. With neither, a row is only reported."""
    role: Literal["fitted", "predicted"] = "predicted"
    note: str = ""
    set: dict[str, Any] = {}
    """Overrides for the run that is compared."""
    draws: Count | None = None


class CalibrationStage(Options):
    parameters: dict[str, tuple[Number, Number]]
    """The bounds of each parameter, or cell, to fit."""
    targets: tuple[str, ...] = ()
    """Names of targets, whose `fitted` rows are used. By default, all."""
