"""Net monetary and health benefit, over the willingness to pay."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sojourn.components import Array, Headline, Study, Table
from sojourn_plugins.analyses.economics.panels import reference_name
from sojourn_plugins.analyses.economics.willingness_to_pay import Curve


class NetBenefit(Curve):
    """Puts cost and effect on one scale: `net_benefit` = threshold × effect − cost.

    `incremental_net_benefit` is that less the reference's, from the same draw, and
    `net_health_benefit` = effect − cost / threshold. Each has the dimension `threshold`.
    """

    name = "net-benefit"
    example = """
        [analyses.example]
        use = "net-benefit"
        thresholds = [0, 20000]
    """

    reference: str | None = None
    """The strategy that the others are set against. By default, the first."""

    def conclude(self, study: Study) -> Iterator[Table]:
        choice = self.choice(study)
        layout = choice.cost
        reference = layout.index(self.reference)
        others = (np.arange(len(layout.levels)) != reference)[:, None]

        def table(measure: str, price: float, values: Array, unit: str, keep: Any = None) -> Table:
            # A curve's draws would fill the database, and follow from those of cost and effect.
            values, axes = values[:, :, None], {"threshold": [price]}
            if price == self.threshold or not layout.draws.size:
                return layout.table(measure, values, keep, axes, unit)
            draws = values[..., 1:]
            lower, upper = np.quantile(draws, [0.025, 0.975], axis=-1)
            summary = {"mean": draws.mean(axis=-1), "lower": lower, "upper": upper}
            return layout.table(measure, values[..., :1], keep, axes, unit, summary)

        for price in self.prices(choice):
            benefit = choice.net_benefit(price)
            gain = benefit - benefit[:, [reference]]
            yield table("net_benefit", price, benefit, layout.unit)
            yield table("incremental_net_benefit", price, gain, layout.unit, others)
            if price:
                yield table("net_health_benefit", price, benefit / price, choice.effect.unit)

    def headlines(self) -> Iterator[Headline]:
        measures = "net_benefit", "incremental_net_benefit"
        return self.headline("Net benefit", *measures, rows=("strategy",))

    def figures(self, run: Any) -> Iterator[tuple[str, Any]]:
        reference = reference_name(run, self.reference, self.strategies)
        title = f"Net benefit over {reference}, at the point values"
        return self.curves(run, title, "incremental_net_benefit", "Incremental net benefit")
