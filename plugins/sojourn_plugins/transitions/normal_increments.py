from sojourn.components import Change, Context, Duration, Expr, InputError, Scenario, Transitions
from sojourn_plugins.states.grids import BmiGrid


class TraitChange(Transitions):
    """The options of any source that changes a continuous trait."""

    sd: Expr = Expr(0)
    """The standard deviation of the change, independent from step to step."""
    per: Duration = 1
    """The years that the change covers."""

    def check(self, scenario: Scenario) -> None:
        if (trait := scenario.states.trait) is None:
            raise InputError(
                f"it changes a continuous trait, and {scenario.space} has none; use one such as "
                '"continuous-bmi" or "trait-grid" there, or give moves between the states here'
            )
        if self.states:
            raise InputError(f'`states` cannot limit a change; use "where({trait} > ..., ..., 0)"')


class NormalIncrements(TraitChange):
    """A normal change of a continuous trait: X(t + per) − X(t) ~ N(mean, sd²).

    X is the trait on the state space's scale. The mean and SD may depend on age and on the trait.
    Several sections add up, with independent spreads, so a treatment's effect is a second section.
    """

    name = "normal-increments"
    example = BmiGrid.example

    mean: Expr
    """The mean change over `per` years, on the state space's scale."""

    def check(self, scenario: Scenario) -> None:
        super().check(scenario)
        if self.conversion:
            raise InputError("it gives no hazards to convert; remove `conversion`")

    def transitions(self, context: Context) -> Change:
        return Change(context.value(self.mean), context.value(self.sd), self.per)
