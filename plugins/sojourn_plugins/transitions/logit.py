from functools import reduce
from typing import Literal

import numpy as np

from sojourn.components import Array, Context, Duration, Hazards, Move, Probabilities, Scenario
from sojourn.formulas import FormulaContext
from sojourn_plugins._shared.idle import note_idle
from sojourn_plugins.transitions.log_linear import MoveRegressions


class Logit(MoveRegressions):
    """Moves from logit regressions, multinomial where a state has several exits.

    p(i→j) = exp(η_ij) / (1 + Σ_k exp(η_ik)), where η is the sum of coefficient × term.
    """

    name = "logit"

    exponentiated: bool = False
    """Whether the table holds odds ratios, not their logarithms."""
    per: Duration = 1
    """The years that a predicted probability covers."""
    read_as: Literal["probabilities", "rates"] = "probabilities"
    """`rates` takes probability ÷ `per` as the yearly hazard, as event-history studies do."""
    approximate: bool = False
    """Where probabilities have no valid root for the step, use the nearest valid generator."""

    def check(self, scenario: Scenario) -> None:
        super().check(scenario)
        if self.read_as == "rates":
            note_idle(scenario, self, "on rates, which need no root", "approximate")

    def transitions(self, context: Context) -> Hazards | Probabilities:
        rows: dict[str, dict[str, Array]] = {}
        for (origin, destination), each in self.predictors(context, self.exponentiated).items():
            rows.setdefault(origin, {})[destination] = each
        chances: dict[Move, Array] = {}
        for origin, log_odds in rows.items():
            # Taking off the largest keeps exp from overflowing.
            arrays = () if isinstance(context, FormulaContext) else log_odds.values()
            is_large = any((each > 500).any() for each in arrays)
            shift = reduce(np.maximum, log_odds.values(), np.zeros(())) if is_large else 0.0
            odds = {destination: np.exp(each - shift) for destination, each in log_odds.items()}
            total = sum(odds.values(), np.exp(-shift))
            chances |= {(origin, destination): each / total for destination, each in odds.items()}
        if self.read_as == "rates":
            return Hazards({move: chance / self.per for move, chance in chances.items()})
        return Probabilities(chances, self.per, self.approximate)
