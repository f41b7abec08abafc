from sojourn.components import Context, Expr, Hazards, Label, Transitions


class Rates(Transitions):
    """A yearly hazard for each move."""

    name = "rates"
    example = """
        transitions.course = { use = "rates", rates.healthy.sick = "risk * age / 40" }
    """
    variables = ("state",)

    rates: dict[Label, dict[Label, Expr]]
    """`rates.FROM.TO`, in moves per year at risk. `dead` may be a destination."""

    def transitions(self, context: Context) -> Hazards:
        return Hazards(context.by_move(self.rates))
