from functools import reduce
from typing import Literal

import numpy as np

from sojourn.components import (
    Array,
    Context,
    Duration,
    Expr,
    Hazards,
    InputError,
    Move,
    Probabilities,
    Transitions,
)
from sojourn_plugins._shared.regression import Terms


class Logit(Transitions):
    """Moves from logit regressions, multinomial where a state has several exits.

    p(i→j) = exp(η_ij) / (1 + Σ_k exp(η_ik)), where η is the sum of coefficient × term.
    """

    name = "logit"

    coefficients: str
    """A table parameter with the keys `from`, `to` and `term`."""
    terms: dict[str, Expr] = {}
    """Names for the table's terms. `a:b` is a product, and `constant` is 1."""
    exponentiated: bool = False
    """Whether the table holds odds ratios, not their logarithms."""
    per: Duration = 1
    """The years that a predicted probability covers."""
    read_as: Literal["probabilities", "rates"] = "probabilities"
    """`rates` takes probability ÷ `per` as the yearly hazard, as event-history studies do."""
    approximate: bool = False
    """Where probabilities have no valid root for the step, use the nearest valid generator."""

    def transitions(self, context: Context) -> Hazards | Probabilities:
        table = context.parameter_table(self.coefficients, "from", "to", "term")
        if len(table.keys) > 3:
            raise InputError(f"{self.coefficients} must have only the keys from, to and term")
        equations: dict[str, dict[str, list[tuple[str, Array]]]] = {}
        for cell, value in table.cells():
            if self.exponentiated:
                fault = f"the ratio for {cell['term']} is {{}}"
                context.refuse(value <= 0, fault, value, "an odds ratio must be above 0")
                value = np.log(value)
            row = equations.setdefault(cell["from"], {})
            row.setdefault(cell["to"], []).append((cell["term"], value))
        terms = Terms(context, self.terms)
        chances: dict[Move, Array] = {}
        for origin, row in equations.items():
            log_odds = {destination: terms.predictor(each) for destination, each in row.items()}
            # Taking off the largest keeps exp from overflowing.
            largest = max(0.0, *(float(each.max()) for each in log_odds.values()))
            shift = reduce(np.maximum, log_odds.values(), np.zeros(())) if largest > 500 else 0.0
            odds = {destination: np.exp(each - shift) for destination, each in log_odds.items()}
            total = sum(odds.values(), np.exp(-shift))
            chances |= {(origin, destination): each / total for destination, each in odds.items()}
        if self.read_as == "rates":
            return Hazards({move: chance / self.per for move, chance in chances.items()})
        return Probabilities(chances, self.per, self.approximate)
