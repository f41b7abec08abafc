from sojourn.components import Amounts, Context, Cost, Expr, Label


class PerState(Cost):
    """An amount for each year in a state."""

    name = "per-state"
    example = """
        costs.care = { use = "per-state", values.sick = "price * age / 40" }
    """
    variables = ("state",)

    values: Expr | dict[Label, Expr]
    """Per year: by state, where one that is left out has 0; or one expression for every state."""

    def amounts(self, context: Context) -> Amounts:
        return Amounts(per_year=context.by_state(self.values))
