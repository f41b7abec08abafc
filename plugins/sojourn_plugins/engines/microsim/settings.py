"""The engine's options, apart from the engine so that its parts can read them."""

from typing import Literal, get_args

from pydantic import Field, PrivateAttr

from sojourn.components import Ability, Count, Declaration, Expr, Label
from sojourn.stepping import StepOptions
from sojourn_plugins.engines.microsim.precision import Precision
from sojourn_plugins.engines.microsim.survey import Survey


class Settings(StepOptions):
    people: Count = 10_000
    """The people simulated in each stratum, from each start, for each draw."""
    precision: Precision | None = None
    """Raises `people` until a result's Monte Carlo error is small enough."""
    deaths: Literal["drawn", "weights"] = "drawn"
    """`weights` keeps everyone, and takes the chance of dying off each person's weight."""
    start_age: Expr | None = None
    """Each stratum's own age at the start, such as "1995 - cohort"."""
    survey: Survey | None = None
    """A table of people, who replace the model's start, ages and weights."""
    means: dict[str, Expr] = {}
    """Further measures: the mean of an expression over the living, by age and calendar year."""
    histories: int = Field(default=0, ge=0, le=1000)
    """How many people of each stratum have their whole lives kept, at the point values."""
    start_classes: Label | None = None
    """A trait. Results are also given for those who start in each of its classes."""
    time_in: tuple[Label, ...] = ()
    """States, groups, levels or classes, for the measure `years_distribution`."""
    by_state: bool | None = None
    """Whether a product's results go by each of its states, or only by factor. They go by state
    unless there are over 256 beside traits or events, or more than the limit."""
    resample: bool = False
    """Whether each parameter draw has people of its own. By default all draws share them."""
    compile_steps: bool = True
    """Whether a large run may compile its steps, which changes nothing but the time."""

    _is_trial: bool = PrivateAttr(default=False)

    @property
    def is_trial(self) -> bool:
        """Whether it is only to learn if the step matters, for which a rough average will do."""
        return self._is_trial

    def declaration(self) -> Declaration:
        own_ages = self.survey.within is None if self.survey else self.start_age is not None
        return Declaration(
            self.conversion, self.correction, get_args(Ability), own_ages, self.resample
        )
