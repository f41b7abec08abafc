"""Acceptability curves: how often each strategy is the best buy."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sojourn.components import Headline, Study, Table
from sojourn.plotting import rows_of
from sojourn_plugins.analyses.economics.frontier import best, leaders
from sojourn_plugins.analyses.economics.panels import pooled_panels
from sojourn_plugins.analyses.economics.willingness_to_pay import Curve


class Acceptability(Curve):
    """Gives the chance that each strategy is the best buy, over the willingness to pay.

    `acceptability` is the share of draws in which a strategy has the highest net benefit; tied
    strategies share a draw. `acceptability_frontier` repeats it for the strategy with the highest
    mean net benefit, which is the one to choose and need not be the likeliest. `expected_loss` is
    a strategy's mean shortfall from each draw's best. Each has the dimension `threshold`.
    """

    name = "acceptability"
    example = """
        [analyses.example]
        use = "acceptability"
        thresholds = [0, 20000]
    """

    def conclude(self, study: Study) -> Iterator[Table]:
        if not self.has_draws(study):
            return
        choice = self.choice(study)
        layout, prices = choice.cost, self.prices(choice)
        chance, loss = np.empty((2, *layout.point.shape, len(prices), 1))
        chosen = np.empty(chance.shape[:-1], bool)
        for place, price in enumerate(prices):
            benefit = choice.net_benefit(price)[..., 1:]
            wins = leaders(benefit, 1)
            chance[:, :, place, 0] = (wins / wins.sum(axis=1, keepdims=True)).mean(axis=-1)
            loss[:, :, place, 0] = (benefit.max(axis=1, keepdims=True) - benefit).mean(axis=-1)
            chosen[:, :, place] = np.eye(len(layout.levels))[best(benefit.mean(axis=-1), 1)]
        axes = {"threshold": prices}
        yield layout.table("acceptability", chance, None, axes, "share of draws")
        yield layout.table("acceptability_frontier", chance, chosen, axes, "share of draws")
        yield layout.table("expected_loss", loss, axes=axes)

    def headlines(self) -> Iterator[Headline]:
        title = "Chance of being the best buy"
        return self.headline(title, "acceptability", "expected_loss", rows=("strategy",))

    def figures(self, run: Any) -> Iterator[tuple[str, Any]]:
        title = "Cost-effectiveness acceptability curves and frontier"
        return self.curves(run, title, "acceptability", "Chance of being the best buy")

    def annotate(self, run: Any, every: list[Any]) -> None:
        chosen = rows_of(run, "acceptability_frontier", self.labels)
        panels, _ = pooled_panels(chosen, "threshold", "strategy")
        for axes, rows in zip(every, panels.values(), strict=False):
            axes.set_ylim(-0.03, 1.03)
            axes.plot(
                rows["threshold"].astype(float),
                rows["value"],
                "ko",
                markersize=4,
                markevery=1 + len(rows) // 41,
                markerfacecolor="none",
                markeredgewidth=0.7,
                label="highest mean net benefit",
            )
