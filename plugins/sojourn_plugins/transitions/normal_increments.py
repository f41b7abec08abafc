from sojourn.components import (
    Change,
    Context,
    Duration,
    Expr,
    InputError,
    Scenario,
    Transitions,
)
from sojourn_plugins.states.grids import BmiGrid


class NormalIncrements(Transitions):
    """A normal change of a continuous trait: X(t + per) − X(t) ~ N(mean, sd²).

    X is the trait on the state space's scale. The mean and SD may depend on age and on the trait.
    Several sections add up, with independent spreads, so a treatment's effect is a second section.
    """

    name = "normal-increments"
    example = BmiGrid.example

    mean: Expr
    """The mean change over `per` years, on the state space's scale."""
    sd: Expr = Expr(0)
    """Its standard deviation."""
    per: Duration = 1
    """The years that the change covers."""

    def check(self, scenario: Scenario) -> None:
        trait = scenario.states.trait
        if trait is None:
            raise InputError(
                f"it changes a continuous trait, and {scenario.space} has none; "
                'use a state space such as "bmi-grid"'
            )
        if self.states:
            raise InputError(
                f'`states` cannot limit a change; write "where({trait} > ..., ..., 0)"'
            )
        if self.conversion:
            raise InputError("it gives no hazards to convert; remove `conversion`")

    def transitions(self, context: Context) -> Change:
        return Change(context.value(self.mean), context.value(self.sd), self.per)
