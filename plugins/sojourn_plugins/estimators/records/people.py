"""Records with a row for each person, whose age and state are covariates."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from sojourn.components import Array, FitContext, InputError, label
from sojourn_plugins.estimators.records.rows import FromRecords, Records, group_codes
from sojourn_plugins.estimators.records.visits import LIFETIME
from sojourn_plugins.estimators.records.weight_classes import PLAUSIBLE_ADULT_BMI, classify
from sojourn_plugins.estimators.statistics.estimates import Sampling


class FromPeople(FromRecords):
    """The options of the estimators that take a row for each person."""

    id: str | None = None
    """The column that names the person, if some have several rows. Errors are robust by it."""
    age: str = "age"
    """The column of the age, in years. Formulas call it `age`."""
    state: str | None = None
    """The column of the state. By default `state`, or else the class of `bmi`."""
    bmi: str | None = None
    """A column of BMI, whose classes are the states. Formulas call them `state`."""
    classes: tuple[str, ...] = ()
    """`adult` (18.5, 25 and 30), `child`, or each class's lowest BMI, as in lean=0,obese=30."""
    youngest: float | None = None
    """Anyone younger counts as this old, in the fit and in a model that runs it."""
    oldest: float | None = None
    """Anyone older counts as this old, so that a model may run past the records' ages."""

    def people(self, records: Records, reads: Collection[str], context: FitContext) -> list[str]:
        """Keep the rows that have what the formulas read. Returns the states, if they read them."""
        if self.state and (self.bmi or self.classes):
            raise InputError("give --state, or --bmi and --classes, but not both")
        records.require("id", *filter(None, [self.id]))
        if "age" in reads or records.has(self.age):
            read_ages(records, self.age)
        records.require("covariates", *(name for name in reads if name != "state"))
        if "bmi" in reads:
            read_bmi(records, "bmi")
        if "age" not in reads:
            absent = [] if records.has(self.age) else ["age"]
            records.note_idle("no formula reads age", "youngest", "oldest", *absent)
        if "state" not in reads:
            records.note_idle("no formula reads state", "state", "bmi", "classes")
            return []
        order: Iterable[str] = ()
        if self.state or (records.has("state") and not self.bmi and not self.classes):
            records.require("state", self.state or "state")
            records.frame["state"] = records.frame[self.state or "state"].map(label)
        else:
            order = classify(records, self.bmi or "bmi", self.classes, context)
        present = set(records.frame["state"])
        return [state for state in order or sorted(present) if state in present]

    def sampling(self, records: Records) -> Sampling:
        return records.sampling(person=group_codes(records.frame[self.id]) if self.id else None)

    def ages(self, seen: Array) -> tuple[str, tuple[float, float]]:
        """What `age` stands for in a term, and the ages at which a model may use the terms."""
        whole = bool((seen == np.floor(seen)).all())
        low, high = float(seen.min()), float(seen.max())
        for option, limit in (("youngest", self.youngest), ("oldest", self.oldest)):
            if limit is not None and not math.floor(low) <= limit <= math.ceil(high):
                raise InputError(
                    f"--{option} {limit:g} is outside the records' ages; give one from {low:g} "
                    f"to {high:g}"
                )
        text = "floor(age)" if whole else "age"
        span = [low, high + whole]
        if self.youngest is not None:
            text, span[0] = f"max({text}, {label(self.youngest)})", 0
        if self.oldest is not None:
            text, span[1] = f"min({text}, {label(self.oldest)})", LIFETIME
            if self.oldest <= (self.youngest or 0):
                raise InputError("give --oldest above --youngest")
        return text, (span[0], span[1])


def condition(values: Mapping[str, object]) -> str:
    """The expression that holds where these columns have these values."""
    tests = (f"{n} == {repr(v) if isinstance(v, str) else label(v)}" for n, v in values.items())
    return " and ".join(tests) or "1"


def read_ages(records: Records, column: str) -> None:
    """Put the ages in `age`, and drop the rows without one."""
    records.frame["age"] = records.numbers(column, "age")
    records.require("age", "age")
    ages = records.numbers("age", "age")
    records.refuse(
        (ages < 0) | (ages > LIFETIME),
        f"{column} is outside 0 to {LIFETIME}",
        "give it in years, and leave the cell empty if it is unknown",
    )


def read_bmi(records: Records, column: str) -> None:
    """Put BMI in `bmi`, and drop the rows without a plausible one."""
    records.frame["bmi"] = records.numbers(column, "bmi")
    records.require("bmi", "bmi")
    (low, high), values = PLAUSIBLE_ADULT_BMI, records.numbers("bmi", "bmi")
    records.drop((values < low) | (values > high), f"{column} is outside {low:g} to {high:g}")


def age_bands(ages: Array, width: int = 10) -> NDArray[np.object_]:
    bands = (ages // width).astype(np.intp)
    starts = range(0, width * bands.max() + 1, width)
    return np.array([f"{start:2}-{start + width - 1}" for start in starts], object)[bands]
