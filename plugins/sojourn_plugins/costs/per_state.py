from sojourn.components import Amounts, Array, Context, Cost, Expr


def by_state(context: Context, given: Expr | dict[str, Expr]) -> dict[str, Array]:
    """Values under the component's names, from a table of them or one expression for all."""
    if isinstance(given, dict):
        values: dict[str, Array] = {}
        for name, expr in given.items():
            for state in context.states.members(name):
                own, value = context.states.own_name(state), context.in_state(state).value(expr)
                values[own] = values[own] + value if own in values else value
        return values
    return {
        context.states.own_name(state): context.in_state(state).value(given)
        for state in context.states.covered
    }


class PerState(Cost):
    """An amount for each year in a state."""

    name = "per-state"
    example = """
        costs.care = { use = "per-state", values.sick = "price * age / 40" }
    """
    variables = ("state",)

    values: Expr | dict[str, Expr]
    """Per year: by state, where one that is left out has 0; or one expression for every state."""

    def amounts(self, context: Context) -> Amounts:
        return Amounts(per_year=by_state(context, self.values))
