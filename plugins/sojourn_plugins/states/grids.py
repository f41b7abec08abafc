"""Continuous traits that say on which grid their density is to be kept."""

from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field, field_validator, model_validator

from sojourn.components import Array, Context, Count, Expr, Number, States, TraitSpace, as_array
from sojourn_plugins.states.bmi_classes import ADULT_CLASSES, rising_classes


def _bounded(points: int) -> int:
    if not 3 <= points <= 4000:  # a step's matrix grows with the square of the points
        raise ValueError(f"give from 3 to 4,000 points, not {points:,}")
    return points


Points = Annotated[Count, AfterValidator(_bounded)]


class Gridded(TraitSpace):
    mean: Expr
    """The mean at the start, on the scale."""
    sd: Expr
    """The standard deviation at the start, on the scale."""
    low: Number
    """The grid's lowest value, in the trait's unit."""
    high: Number
    """Its highest."""
    points: Points = 800
    """The number of points on the grid, from 3 to 4,000."""
    classes: dict[str, Number]
    """The live states, each with the value at which it begins."""

    _rising = field_validator("classes")(rising_classes)

    @model_validator(mode="after")
    def _spans(self) -> Self:
        if self.low >= self.high:
            raise ValueError("give `high` above `low`")
        return self

    def start(self, context: Context) -> tuple[Array, Array]:
        """The mean and SD on the scale."""
        mean, sd = context.value(self.mean), context.value(self.sd)
        context.refuse(sd < 0, "sd is {}", sd, "it must be 0 or more")
        low, high = (self.to_scale(context, np.array(end)) for end in (self.low, self.high))
        remedy = "give it on the grid's scale, or move `low` and `high`"
        context.refuse((mean < low) | (mean > high), "the mean {} is off the grid", mean, remedy)
        return mean, sd

    def quantile(self, context: Context, probability: Array) -> Array:
        from scipy.special import ndtri

        mean, sd = self.start(context)
        return self.from_scale(context, mean + sd * ndtri(probability))

    def from_scale(self, context: Context, scaled: Array) -> Array:
        ends = (self.to_scale(context, np.array(end)) for end in (self.low, self.high))
        held = np.clip(scaled, *ends)
        if (held != scaled).any():
            span = f"{self.low:g} to {self.high:g}"
            context.note(f"{self.states().trait} is held within {span}, the ends of the grid")
        return as_array(held)


class TraitGrid(Gridded):
    """Any continuous trait, such as blood pressure, on an evenly spaced grid.

    The start is normal, as are the changes that `normal-increments` gives. Whoever would pass an
    end of the grid is held there.
    """

    name = "trait-grid"
    example = """
        drop = ["costs", "transitions.course"]
        transitions.rise = { use = "normal-increments", mean = "10 * risk", sd = 4 }
        engine.use = "density"
        [states]
        use = "trait-grid"
        trait = "sbp"
        unit = "mmHg"
        classes = { healthy = 0, sick = 140 }
        mean = 125
        sd = 12
        low = 50
        high = 220
        points = 80
    """

    trait: str = Field(pattern=r"^[^\W\d]\w*$")
    """Its name in expressions and in measures such as `mean_sbp`."""
    unit: str
    """Its unit, such as mmHg."""

    def states(self) -> States:
        return States(tuple(self.classes), trait=self.trait, cuts=tuple(self.classes.values())[1:])


class BmiGrid(Gridded):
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
    low: Number = Field(default=9, gt=1)
    high: Number = 60
    classes: dict[str, Number] = Field(default=ADULT_CLASSES)

    def states(self) -> States:
        return States(tuple(self.classes), trait="bmi", cuts=tuple(self.classes.values())[1:])

    def trait_unit(self) -> str:
        return "kg/m²"

    def to_scale(self, context: Context, trait: Array) -> Array:
        from scipy.special import boxcox

        if self.box_cox is None:
            return trait
        return as_array(boxcox(np.log(trait), context.value(self.box_cox)))

    def from_scale(self, context: Context, scaled: Array) -> Array:
        from scipy.special import inv_boxcox

        held = super().from_scale(context, scaled)
        if self.box_cox is None:
            return held
        return as_array(np.exp(inv_boxcox(held, context.value(self.box_cox))))
