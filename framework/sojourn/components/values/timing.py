"""The `[time]` and `[outcomes]` sections: the steps of a run, and discounting."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Annotated, Any, Self

import numpy as np
from pydantic import field_validator, model_validator

from sojourn.components.values.arrays import Array
from sojourn.components.values.expression import Expr
from sojourn.components.values.options import Count, Duration, Label, Listed, Number, Options, snap
from sojourn.errors import InputError

MAX_STEPS = 100_000
LIFE_YEARS = "life_years"
"""The outcome that every model has."""


class Timing(Options):
    start_age: Annotated[tuple[Number, ...], Listed] = (0,)
    """One age, or a list to start once from each."""
    years: Duration | None = None
    end_age: Number | None = None
    steps: Count | None = None
    step: Duration = 1
    start_year: Number | None = None
    """The calendar year at the start, which gives expressions `year`."""

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if [self.years, self.end_age, self.steps].count(None) != 2:
            raise ValueError("give exactly one of years, end_age and steps")
        ages = self.start_age
        if not ages or min(ages) < 0 or len(set(ages)) < len(ages):
            raise ValueError("start_age takes ages of 0 or more, each once")
        if self.horizon(max(ages)) <= 0:
            raise ValueError("end_age must be above every start_age")
        if self.horizon(min(ages)) / self.step > MAX_STEPS:
            raise ValueError(f"that is over {MAX_STEPS:,} steps; take a longer step")
        return self

    def horizon(self, start_age: float) -> float:
        """The years that a run from `start_age` lasts."""
        if self.end_age is not None:
            return self.end_age - start_age
        return self.years or (self.steps or 0) * self.step

    def lengths(self, start_age: float) -> Array:
        """Each step's length. The last is shorter if the step does not divide the horizon."""
        horizon = self.horizon(start_age)
        count = horizon / self.step
        if round(count) and math.isclose(count, round(count), rel_tol=1e-9):
            return np.full(round(count), self.step)
        whole = math.floor(count)
        return np.append(np.full(whole, self.step), horizon - whole * self.step)

    def times(self, start_age: float) -> Array:
        """Years since the start at the beginning of each step, and at the end of the last."""
        starts = np.arange(len(self.lengths(start_age))) * self.step
        return snap(np.append(starts, self.horizon(start_age)))


class DiscountBand(Options):
    rate: Expr
    until: Number | None = None
    """Years since the start. The last band has none."""


class Outcome(Options):
    discount: tuple[DiscountBand, ...] = (DiscountBand.model_construct(rate=Expr(0), until=None),)
    """A yearly rate, or a list of bands."""
    unit: Label = ""
    currency: Label = ""
    price_year: int | None = None

    @field_validator("discount", mode="before")
    @classmethod
    def _banded(cls, value: Any) -> Any:
        return value if isinstance(value, list | tuple) else [{"rate": value}]

    @field_validator("discount")
    @classmethod
    def _ordered(cls, bands: tuple[DiscountBand, ...]) -> tuple[DiscountBand, ...]:
        ends = [0.0, *(band.until or 0.0 for band in bands[:-1])]
        if not bands or bands[-1].until is not None or min(np.diff(ends), default=1) <= 0:
            raise ValueError("give each band but the last a rising `until`, and the last none")
        return bands

    @property
    def label(self) -> str:
        """The unit as results show it: "USD (2016 prices)"."""
        prices = f"({self.price_year} prices)" if self.price_year else ""
        return " ".join(filter(None, [self.currency or self.unit, prices]))

    def factor(self, time: Array, value: Callable[[Expr], Array]) -> Array:
        """(1 + rate)^−time, band by band. `value` evaluates a rate, as `Context.value` does."""
        factor, begin = np.ones(()), 0.0
        for band in self.discount:
            rate = value(band.rate)
            if np.any(rate <= -1) or np.any(rate > 1):
                raise InputError(
                    f"the discount rate {band.rate.text} is outside -1 to 1; write 3% as 0.03"
                )
            end = math.inf if band.until is None else band.until
            factor = factor * (1 + rate) ** -(np.clip(time, begin, end) - begin)
            begin = end
        return factor
