"""Trade-off curves, and how far the best policy beats a given one."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from sojourn_plugins.policy.measures import Ledger, objective_unit
from sojourn_plugins.policy.pricing import Frontier
from sojourn_plugins.policy.problem import Followed
from sojourn_plugins.policy.setting import Cell

_PRECISION = 1e-3
"""The search for a `saving` ends when a round moves it by less than this."""
_MOST_ROUNDS = 30

Point = dict[str, float]
"""The share `treated`, the `objective` as it is minimised, and each risk."""


def trade_off(
    ledger: Ledger,
    cell: Cell,
    name: str,
    frontier: Frontier,
    budgets: Sequence[float],
    rival: Followed | None,
) -> None:
    scenario, options = cell.setting.scenario, cell.setting.options
    measures = ["objective", *options.risks]

    def point(followed: Followed) -> Point:
        risks = {risk: mean for risk, (mean, _) in cell.risks(followed, options.risks).items()}
        return {"treated": followed.treated, "objective": followed.objective, **risks}

    def best(budget: float) -> Point:
        return point(cell.problem.follow(frontier.solve(budget).policy))

    comparing = rival is not None and scenario.wants("improvement", "saving")
    if not comparing and not scenario.wants(*(f"{m}_curve" for m in ("treated", *measures))):
        return
    curve = [best(budget) for budget in budgets]
    for measure in ("treated", *measures):
        sign, unit = 1, "share"
        if measure == "objective":
            sign, unit = options.sign, objective_unit(cell.setting)
        values = [sign * each[measure] for each in curve]
        ledger.put(f"{measure}_curve", name, cell, values, unit, {"budget": budgets})
    if rival is None or not comparing:
        return
    theirs, ours, axes = point(rival), best(rival.treated), {"outcome": measures}
    gains = [(theirs[m] - ours[m]) / abs(theirs[m]) if theirs[m] else np.nan for m in measures]
    ledger.put("improvement", name, cell, gains, "share", axes, pooled=False)
    known = [*curve, ours, *([] if budgets[0] == 0 else [best(0)])]
    savings = [_saving(best, known, measure, theirs) for measure in measures]
    ledger.put("saving", name, cell, savings, "share", axes, pooled=False)
    for measure in np.array(measures)[np.isnan(savings)] if rival.treated else ():
        cell.note(f"{name} has no saving, as no budget matches the comparator's {measure}")


def _saving(
    best: Callable[[float], Point], known: list[Point], measure: str, rival: Point
) -> float:
    """1 − the least share treated that matches the rival ÷ the rival's, by false position."""
    points = sorted((each["treated"], each[measure] - rival[measure]) for each in known)
    reached = next((index for index, (_, excess) in enumerate(points) if excess <= 0), None)
    if reached is None or not rival["treated"]:
        return np.nan
    if reached == 0:
        return 1.0
    short, enough = points[reached - 1], points[reached]
    budget = np.inf
    for _ in range(_MOST_ROUNDS):
        last = budget
        budget = short[0] + (enough[0] - short[0]) * short[1] / (short[1] - enough[1])
        if abs(budget - last) <= _PRECISION * rival["treated"]:
            break
        tried = budget, best(budget)[measure] - rival[measure]
        short, enough = (short, tried) if tried[1] <= 0 else (tried, enough)
    return 1 - budget / rival["treated"]
