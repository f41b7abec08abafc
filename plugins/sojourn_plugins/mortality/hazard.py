from collections.abc import Mapping

from sojourn.components import Array, Context, Expr, Label, Mortality


class Hazard(Mortality):
    """A death hazard by expression."""

    name = "hazard"
    example = """
        mortality.background = { use = "hazard", rate.sick = "risk * age / 40" }
    """

    rate: Expr | dict[Label, Expr]
    """Deaths per year at risk: one for everyone, or one for each state."""

    def hazard(self, context: Context) -> Array | Mapping[str, Array]:
        if isinstance(self.rate, Expr):
            return context.value(self.rate)
        return {state: context.value(rate) for state, rate in self.rate.items()}
