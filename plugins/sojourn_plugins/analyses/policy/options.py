"""The options that the policy analyses share."""

from __future__ import annotations

from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from sojourn.components import Count, Expr, Number, Options


class Reference(Options):
    table: str
    """A growth reference, laid out like `cdc-bmi-lms`."""
    sex: str | None = None
    """By default, the stratum's column `sex`."""


class Rule(Options):
    """A given policy. With no option at all, nobody is treated."""

    ages: tuple[Number, ...] | None = None
    """The ages of screening. By default, the start of every step."""
    threshold: Expr | dict[str, Expr] | None = None
    """Refer those above this value of the trait. A table gives one for each age of screening."""
    percentile: Expr | dict[str, Expr] | None = None
    """Or above this percentile of the `reference`, from 0 to 100."""
    treat: Expr | dict[str, Expr] | None = None
    """Or this share: an expression such as "state == 'sick'", or a table by state."""

    @field_validator("threshold", "percentile")
    @classmethod
    def _by_age(cls, value: Any) -> Any:
        for key in value if isinstance(value, dict) else ():
            if not key.replace(".", "", 1).isdecimal():
                raise ValueError(f"'{key}' is no age; write a table such as {{ 14 = 25, 16 = 24 }}")
        return value

    @model_validator(mode="after")
    def _one_rule(self) -> Self:
        given = 3 - [self.threshold, self.percentile, self.treat].count(None)
        if given > 1 or (self.ages is not None and not given):
            raise ValueError("give one of threshold, percentile and treat")
        if self.ages is not None and isinstance(self.threshold or self.percentile, dict):
            raise ValueError("the table already gives the ages; remove `ages`")
        return self


class PolicyOptions(Options):
    treated: str | dict[str, Any]
    """The model in a step of treatment: overrides such as `{ hr_drug = 0.6 }`, or a strategy."""
    untreated: str | None = None
    """The strategy without treatment. By default, the first."""
    minimise: str | dict[str, Number] | None = None
    """The objective: an outcome, or a weighted sum such as `{ cost = 1, qaly = -50000 }`."""
    maximise: str | dict[str, Number] | None = None
    """In place of `minimise`."""
    terminal: Expr = Expr(0)
    """Added to the objective for each person alive at the end, by their state. Not discounted."""
    compliance: Expr = Expr(1)
    """The share of those referred who are treated. All who are referred count as `treated`."""
    policies: dict[str, Rule] = {}
    """Given policies, by the name that each gets as a strategy."""
    risks: dict[str, Expr] = {}
    """Measures to average over the simulated people alive at the end. Each is a probability, from
    the final state and `objective`, the person's own total."""
    paths: Count = Field(default=50_000, ge=100, le=10_000_000)
    """The people simulated in each stratum for `risks`."""
    reference: Reference | None = None
    """The growth reference for percentiles."""
    density_bins: Number | None = Field(default=None, gt=0)
    """A width in the trait's unit. With it, the measure `density` gives the trait through time."""

    @model_validator(mode="after")
    def _one_objective(self) -> Self:
        if bool(self.minimise) == bool(self.maximise):
            raise ValueError("name the objective under one of minimise and maximise")
        if not self.treated:
            raise ValueError("`treated` is empty; give overrides, or the name of a strategy")
        return self

    @property
    def sign(self) -> int:
        """Turns the objective into one to minimise, and back."""
        return 1 if self.minimise else -1

    @property
    def weights(self) -> dict[str, float]:
        """Of each outcome in the objective that is minimised."""
        given = self.minimise or self.maximise or {}
        weights = {given: 1.0} if isinstance(given, str) else given
        return {name: self.sign * weight for name, weight in weights.items()}
