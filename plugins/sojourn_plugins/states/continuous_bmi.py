from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field, field_validator

from sojourn.components import Array, Context, Expr, InputError, Number, States, TraitSpace
from sojourn_plugins.states.bmi_classes import ADULT_CLASSES, rising_classes
from sojourn_plugins.states.named import Named


class ContinuousBmi(TraitSpace):
    """Each person has a BMI of their own, `bmi` in expressions, and its classes are the states.

    At the start, BMI − `above` is lognormal, or BMI is normal, with the given mean and SD. People
    from a survey bring their own BMI, and need no distribution.
    """

    name = "continuous-bmi"
    example = """
        drop = ["transitions.course", "costs.care", "costs.quality"]
        states = { use = "continuous-bmi", mean = 27, sd = 4 }
        transitions.gain = { use = "growth-equations", mean = "risk * effect", sd = 0.5 }
        engine = { use = "microsim", people = 100 }
    """
    unit: ClassVar[str] = "kg/m²"

    classes: dict[str, Number] = Field(default=ADULT_CLASSES)
    """The BMI, in kg/m², at which each class begins. The first also holds any lower BMI."""
    groups: dict[str, tuple[str, ...]] = {}
    """Further names, each for several classes."""
    dist: Literal["lognormal", "normal"] = "lognormal"
    """The shape of the distribution at the start."""
    mean: Expr | None = None
    """The mean BMI at the start."""
    sd: Expr | None = None
    """Its standard deviation. With 0, everyone starts at the mean."""
    cv: Expr | None = None
    """Or its coefficient of variation, SD ÷ mean."""
    above: Expr = Expr(0)
    """The BMI at which a lognormal begins."""
    plausible: tuple[Number, Number] = (10, 100)
    """A BMI in a survey outside this range is taken to be a mistake."""

    _rising = field_validator("classes")(rising_classes)

    def states(self) -> States:
        if self.sd is not None and self.cv is not None:
            raise InputError("give `sd` or `cv`, not both")
        if self.dist == "normal" and self.above != Expr(0):
            raise InputError('`above` shifts a lognormal; set it to 0, or use dist = "lognormal"')
        named = Named(live=tuple(self.classes), groups=self.groups, start="each").states()
        return replace(named, trait="bmi", cuts=tuple(self.classes.values())[1:])

    def quantile(self, context: Context, probability: Array) -> Array:
        from scipy.special import ndtri

        spread = self.sd or self.cv
        if self.mean is None or spread is None:
            raise InputError(
                "give the BMI at the start as `mean` with `sd` or `cv`, or give engine.survey"
            )
        mean, above = context.value(self.mean), context.value(self.above)
        sd = context.value(spread) * (1 if self.sd else mean)
        context.refuse(mean <= above, "the mean BMI is {}", mean, "it must exceed `above`")
        context.refuse(sd < 0, "the SD of BMI is {}", sd, "make it 0 or more")
        if self.dist == "normal":
            return self.from_scale(context, mean + sd * ndtri(probability))
        variance = np.log1p((sd / (mean - above)) ** 2)
        growth = np.expm1(np.sqrt(variance) * ndtri(probability) - variance / 2)
        return self.from_scale(context, mean + (mean - above) * growth)

    def from_scale(self, context: Context, scaled: Array) -> Array:
        remedy = "narrow its distribution, or limit its change with `ages` or `where(...)`"
        context.refuse(scaled <= 0, "someone's BMI is {}", scaled, remedy)
        return scaled
