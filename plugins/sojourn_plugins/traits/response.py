from typing import Self

import numpy as np
from pydantic import model_validator

from sojourn.components import Array, Context, Expr, Label, Scenario, as_array
from sojourn_plugins._shared.idle import key_of
from sojourn_plugins.traits.drawn import Drawn


class Response(Drawn):
    """What a treatment has done for a person so far, such as the share of their weight lost.

    Each has a full response of their own. It builds up in a straight line while they are `on`
    treatment, and once they are not, it wears off in a straight line.
    """

    name = "response"
    example = """
        traits.relief = { use = "response", on = "sick", value = "risk", onset = 3, regain = 3 }
        costs.care = { use = "per-state", values = "price * (1 - relief)" }
        engine = { use = "microsim", people = 100 }
    """

    on: Label
    """The state, group or level in which people are treated."""
    value: Expr | None = None
    """The full response, if it is not drawn."""
    onset: Expr = Expr(0)
    """The years of treatment that the full response takes."""
    regain: Expr | None = None
    """The years over which a full response is lost after treatment ends. By default it is kept."""

    @model_validator(mode="after")
    def _one_start(self) -> Self:
        if (self.dist is None) == (self.value is None):
            raise ValueError("give the full response as `dist` or as `value`, and not both")
        return self

    def check(self, scenario: Scenario) -> None:
        scenario.states_with_classes.model_names(self.on)
        timing, fixed = scenario.timing, scenario.inputs.parameters.keys()
        step = timing.lengths(timing.start_age[0])[0]
        for name, span in (("onset", self.onset), ("regain", self.regain)):
            if span is not None and scenario.inputs.reach(span.names) <= fixed:
                years = float(scenario.context(timing.start_age[0]).value(span).max())
                if 0 < years < 3 * step - 1e-9:
                    scenario.note(
                        f"{key_of(scenario, self)} holds its value through each step, so its "
                        f"`{name}` is about {step / 2:.3g} years late; take steps well below it"
                    )

    def start(self, context: Context, score: Array) -> Array:
        return self.drawn(context, score) if self.value is None else context.value(self.value)

    def follow(self, context: Context, start: Array, last: Array) -> Array:
        reached = last * (context.time > 0) / np.where(start == 0, 1, start)
        lost = 0 if self.regain is None else _share(context, self.regain)
        gained = context.in_state(self.on).only(_share(context, self.onset), -lost)
        return as_array(start * np.clip(reached + gained, 0, 1))


def _share(context: Context, span: Expr) -> Array:
    """Of a span, in the years that have passed. One of no length is over at once."""
    years, passed = context.value(span), context.cycle_and_step()[1]
    context.refuse(years < 0, "a period is {}", years, "make it 0 or more")
    return np.where(years > 0, passed / np.where(years > 0, years, 1), 1)
