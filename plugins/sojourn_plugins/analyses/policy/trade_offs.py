"""Trade-off curves, and how far a policy that was found beats a given one."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from sojourn.components import Array
from sojourn_plugins.analyses.policy.measures import Ledger, objective_unit
from sojourn_plugins.analyses.policy.problem import Followed
from sojourn_plugins.analyses.policy.treatment_choice import Subproblem

TOLERANCE = 1e-5
"""Of the gain over treating nobody. A curve needs no point nearer its bound than this."""
_PRECISION = 1e-3
"""Of a `saving`."""
_ROUNDING = 1e-12

Point = dict[str, float]
"""The share `treated`, the `objective` as it is minimised, and each risk."""


def point(cell: Subproblem, followed: Followed) -> Point:
    risks = cell.risks(followed, cell.choice.options.risks)
    means = {risk: mean for risk, (mean, _) in risks.items()}
    return {"treated": followed.treated, "objective": followed.objective, **means}


class TradeOff:
    """What one search achieves at any budget."""

    def __init__(self, ledger: Ledger, search: Callable[[float], Array]):
        self._ledger, self._cell, self._search = ledger, ledger.cell, search
        self._measures = ["objective", *self._cell.choice.options.risks]
        self._known: dict[float, Point] = {}

    def at(self, budget: float) -> Point:
        if budget not in self._known:
            followed = self._cell.problem.follow(self._search(budget))
            self._known[budget] = point(self._cell, followed)
        return self._known[budget]

    def put_curves(self, budgets: Sequence[float]) -> None:
        choice = self._cell.choice
        for measure in ("treated", *self._measures):
            sign, unit = 1, "share"
            if measure == "objective":
                sign, unit = choice.options.sign, objective_unit(choice)
            if choice.scenario.wants(curve := f"{measure}_curve"):
                values = [sign * self.at(budget)[measure] for budget in budgets]
                self._ledger.put(curve, values, unit, {"budget": budgets})

    def put_improvement(self, rival: Point, found: Followed) -> None:
        """`found` spares a search if it treats as many as the rival."""
        same = math.isclose(found.treated, rival["treated"], rel_tol=TOLERANCE)
        ours = point(self._cell, found) if same else self.at(rival["treated"])
        gains = [(rival[m] - ours[m]) / (abs(rival[m]) or np.nan) for m in self._measures]
        self._put("improvement", gains)

    def put_saving(self, rival: Point, most: float) -> None:
        """`most` is the largest budget to try."""
        savings = [self._saving(measure, rival, most) for measure in self._measures]
        self._put("saving", savings)
        for measure in np.array(self._measures)[np.isnan(savings)]:
            self._cell.note(
                f"{self._ledger.policy} has no saving in {measure}: it does not match the "
                f"comparator within a budget of {most:g}"
            )

    def _put(self, measure: str, values: list[float]) -> None:
        axes = {"outcome": self._measures}
        self._ledger.put(measure, values, "share", axes, pooled=False)

    def _saving(self, measure: str, rival: Point, most: float) -> float:
        """1 − the least budget that matches the rival ÷ what the rival treats."""
        from scipy.optimize import brentq

        def excess(budget: float) -> float:
            return self.at(budget)[measure] - rival[measure] - _ROUNDING * abs(rival[measure])

        theirs = rival["treated"]
        enough = next((b for b in (0.0, theirs, most) if excess(b) <= 0), None)
        if not enough:
            return np.nan if enough is None else 1.0
        short = max(b for b in self._known if b < enough and excess(b) > 0)
        enough = min(b for b in self._known if b > short and excess(b) <= 0)
        least = brentq(excess, short, enough, xtol=_PRECISION * theirs)
        return 1 - self.at(least)["treated"] / theirs
