from pydantic import Field, field_validator

from sojourn.components import Number, States
from sojourn_plugins.states.named import Discrete

ADULT_CLASSES = {"underweight": 0.0, "normal": 18.5, "overweight": 25.0, "obese": 30.0}
"""The World Health Organization's classes for adults."""


def rising_classes(classes: dict[str, float]) -> dict[str, float]:
    bounds = list(classes.values())
    if not bounds or bounds != sorted(set(bounds)):
        raise ValueError("list the classes from the lowest, each with the value where it begins")
    return classes


class BmiClasses(Discrete):
    """Classes of BMI as live states: by default underweight, normal, overweight and obese."""

    name = "bmi-classes"
    example = """
        states = { use = "bmi-classes", classes = { healthy = 0, sick = 30 }, start = "each" }
    """

    classes: dict[str, Number] = Field(default=ADULT_CLASSES)
    """The BMI, in kg/m², at which each class begins."""

    _rising = field_validator("classes")(rising_classes)

    def states(self) -> States:
        return States(tuple(self.classes), cuts=tuple(self.classes.values())[1:])
