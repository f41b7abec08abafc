import numpy as np

from sojourn.components import Amounts, Array, Context, Cost, Expr, InputError, Scenario, as_array
from sojourn_plugins._shared.regression import Terms, logistic, note_idle_terms

_PARTS = ("any", "amount")


class TwoPart(Cost):
    """Yearly spending from a two-part regression: logistic(η_any) × exp(η_amount) × smearing.

    The second part is a regression of log spending with Duan's smearing factor, or a GLM with a
    log link, whose factor is 1.
    """

    name = "two-part"
    example = """
        [parameters.spending]
        by = ["part", "term"]
        value = { any.constant = 1, amount = { constant = 6, age = 0.02 } }
        [costs.care]
        use = "two-part"
        coefficients = "spending"
    """
    variables = ("state",)
    has_fixed_keys = True

    coefficients: str
    """A table parameter with the keys `part` (`any` or `amount`) and `term`. With no `any` rows,
    everyone spends. A further key, such as `sex` or `state`, picks the rows for each person."""
    terms: dict[str, Expr] = {}
    """Names for the table's terms, which may read `state`. `a:b` is a product; `constant` is 1."""
    smearing: Expr = Expr(1)
    """The mean of exp(residual) in a regression of log spending."""

    def check(self, scenario: Scenario) -> None:
        note_idle_terms(scenario, self, self.coefficients, self.terms)

    def amounts(self, context: Context) -> Amounts:
        return Amounts(
            per_year={
                context.states.own_name(state): self._spending(context.in_state(state))
                for state in context.covered
            }
        )

    def _spending(self, context: Context) -> Array:
        table = context.parameter_table(self.coefficients, "part", "term")
        parts: dict[str, dict[str, Array]] = {}
        for cell, value in table.cells():
            parts.setdefault(cell["part"], {})[cell["term"]] = value
        if "amount" not in parts or parts.keys() - set(_PARTS):
            raise InputError(
                f"the parts of {self.coefficients} must be `amount`, or that and `any`"
            )
        terms = Terms(context, self.terms)

        def predictor(part: str) -> Array:
            if len(table.keys) == 2:  # no further key picks rows
                return terms.predictor(parts[part].items())
            return terms.predictor(
                (term, context.with_values(part=part, term=term).value(Expr(self.coefficients)))
                for term in parts[part]
            )

        smearing = context.value(self.smearing)
        context.refuse(smearing <= 0, "the smearing factor is {}", smearing, "make it above 0")
        with np.errstate(over="ignore"):
            amount = np.exp(predictor("amount")) * smearing
        return as_array(logistic(predictor("any")) * amount if "any" in parts else amount)
