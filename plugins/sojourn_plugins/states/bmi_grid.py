from typing import Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from sojourn.components import Array, Context, Count, Expr, Number, States, TraitSpace
from sojourn_plugins.states.bmi_classes import ADULT_CLASSES, rising_classes

_MOST_POINTS = 4000
"""A step's matrix grows with the square of the points."""


class BmiGrid(TraitSpace):
    """BMI as a continuous trait on a grid, evenly spaced on a Box-Cox scale.

    The scale is X = ((ln BMI)^λ − 1) / λ. On it the start is normal, as are the changes that
    `normal-increments` gives. X has a bound when λ is not 0, so the grid has ends, and whoever
    would pass one is held there.
    """

    name = "bmi-grid"
    example = """
        drop = ["costs", "transitions.course"]
        parameters.gain = { value = 0.3, dist = "normal", se = 0.1 }
        time = { start_age = 40, years = 4 }
        states = { use = "bmi-grid", mean = 26, sd = 3, points = 80 }
        transitions.growth = { use = "normal-increments", mean = "gain", sd = 1 }
        engine.use = "density"
    """

    box_cox: Expr | None = None
    """λ. Without it, the scale is BMI itself."""
    mean: Expr
    """The mean at the start, on the scale."""
    sd: Expr
    """The standard deviation at the start, on the scale."""
    low: Number = 9
    """The grid's lowest BMI, in kg/m²."""
    high: Number = 60
    """Its highest."""
    points: Count = 800
    """The number of points on the grid, from 3 to 4,000."""
    classes: dict[str, Number] = Field(default=ADULT_CLASSES)
    """The live states, each with the BMI at which it begins."""

    _rising = field_validator("classes")(rising_classes)

    @model_validator(mode="after")
    def _spans(self) -> Self:
        if not 1 < self.low < self.high:
            raise ValueError("give `low` above 1, and `high` above `low`")
        if not 3 <= self.points <= _MOST_POINTS:
            raise ValueError(f"give from 3 to {_MOST_POINTS:,} points, not {self.points:,}")
        return self

    def states(self) -> States:
        return States(tuple(self.classes), trait="bmi", cuts=tuple(self.classes.values())[1:])

    def start(self, context: Context) -> tuple[Array, Array]:
        """The mean and SD on the scale."""
        mean, sd = context.value(self.mean), context.value(self.sd)
        context.refuse(sd < 0, "sd is {}", sd, "it must be 0 or more")
        low, high = self.ends(context)
        remedy = "give it on the grid's scale, or move `low` and `high`"
        context.refuse((mean < low) | (mean > high), "the mean {} is off the grid", mean, remedy)
        return mean, sd

    def ends(self, context: Context) -> tuple[Array, Array]:
        """`low` and `high` on the scale."""
        low, high = (self.to_scale(context, np.array(end)) for end in (self.low, self.high))
        return low, high

    def quantile(self, context: Context, probability: Array) -> Array:
        from scipy.special import ndtri

        mean, sd = self.start(context)
        return self.from_scale(context, mean + sd * ndtri(probability))

    def to_scale(self, context: Context, trait: Array) -> Array:
        from scipy.special import boxcox

        if self.box_cox is None:
            return trait
        return np.asarray(boxcox(np.log(trait), context.value(self.box_cox)))

    def from_scale(self, context: Context, scaled: Array) -> Array:
        from scipy.special import inv_boxcox

        held = np.clip(scaled, *self.ends(context))
        if (held != scaled).any():
            context.note(f"BMI is held within {self.low:g} to {self.high:g}, the ends of the grid")
        if self.box_cox is None:
            return np.asarray(held)
        return np.asarray(np.exp(inv_boxcox(held, context.value(self.box_cox))))
