from collections.abc import Iterator

import numpy as np

from sojourn.components import Array, Headline, Mask, Study, Table
from sojourn_plugins.decision.economics import Choice, Economic, Price
from sojourn_plugins.decision.frontier import best, frontier


class CostEffectiveness(Economic):
    """Finds the cost-effectiveness frontier and its ICERs, in each stratum and start, and pooled.

    `on_frontier` is 1 or 0 for every strategy. One that is off it is `dominated` if another costs
    no more and does no less, and otherwise is beaten by a mix of two (extended dominance). Each
    frontier strategy but the cheapest has an `incremental_cost` and an `incremental_effect` over
    the one before it, and `icer` = incremental cost / incremental effect.

    With draws, an ICER's `mean` is the ratio of those two means, and the `mean` of `on_frontier`
    and `dominated` is their verdict on the mean costs and effects.
    """

    name = "cost-effectiveness"

    threshold: Price | None = None
    """What a unit of effect is worth. It gives `chosen`: 1 for the highest net benefit, else 0."""

    def conclude(self, study: Study) -> Iterator[Table]:
        choice = self.choice(study)
        grid = choice.cost
        before, verdicts = self._verdicts(grid.point, choice.effect.point)
        stepped = before >= 0
        groups = np.arange(len(before))[:, None]
        cost, effect = (g.values - g.values[groups, before] for g in (grid, choice.effect))
        yield grid.table("incremental_cost", cost, grid.unit, stepped)
        yield grid.table("incremental_effect", effect, choice.effect.unit, stepped)
        yield self._icers(study, choice, cost, effect, stepped)
        of_means: dict[str, Array] = {}
        if grid.draws.size:
            means = grid.draws.mean(axis=-1), choice.effect.draws.mean(axis=-1)
            _, of_means = self._verdicts(*means)
            if differing := (of_means["on_frontier"] != verdicts["on_frontier"]).any(axis=1).sum():
                study.note(
                    f"in {differing} group(s) the frontier of the means is not that of the point "
                    "values; see the mean of on_frontier. ICERs follow the point values' frontier"
                )
        for measure, verdict in verdicts.items():
            mean = {"mean": of_means[measure]} if of_means else {}
            yield grid.table(measure, verdict[..., None], "", None, None, True, **mean)

    def _verdicts(self, cost: Array, effect: Array) -> tuple[np.ndarray, dict[str, Array]]:
        """Each strategy's predecessor on the frontier (or -1), and the measures of 1 or 0."""
        before = np.full(cost.shape, -1)
        verdicts = {"on_frontier": np.zeros(cost.shape), "dominated": np.zeros(cost.shape)}
        if self.threshold is not None:
            verdicts["chosen"] = np.zeros(cost.shape)
        for group in range(len(cost)):
            hull, verdicts["dominated"][group] = frontier(cost[group], effect[group])
            verdicts["on_frontier"][group, hull] = 1
            before[group, hull[1:]] = hull[:-1]
            if self.threshold is not None:
                benefit = self.threshold * effect[group, hull] - cost[group, hull]
                verdicts["chosen"][group, hull[best(benefit, 0)]] = 1
        return before, verdicts

    def _icers(self, study: Study, choice: Choice, cost: Array, effect: Array, keep: Mask) -> Table:
        icer = _ratio(cost[..., :1], effect[..., :1])
        if cost.shape[-1] == 1:
            return choice.cost.table("icer", icer, choice.price_unit, keep)
        cost, effect = cost[..., 1:], effect[..., 1:]
        mean = _ratio(cost.mean(axis=-1), effect.mean(axis=-1))
        lower, upper = _interval(cost, effect)
        if unbounded := (keep & np.isnan(lower)).sum():
            study.note(
                f"{unbounded} ICER(s) have no interval, as too many draws gain no effect; "
                "net benefit has one"
            )
        return choice.cost.table(
            "icer", icer, choice.price_unit, keep, mean=mean, lower=lower, upper=upper
        )

    def headlines(self) -> Iterator[Headline]:
        yield Headline(
            title=f"Cost-effectiveness: {self.cost} against {self.effect}",
            measure=("on_frontier", "incremental_cost", "incremental_effect", "icer", "chosen"),
            rows=("...", "strategy"),
        )


def _ratio(cost: Array, effect: Array) -> Array:
    """NaN where nothing is gained, as the ratio then has another meaning or none."""
    return cost / np.where(effect > 0, effect, np.nan)


def _interval(cost: Array, effect: Array) -> tuple[Array, Array]:
    """Percentiles of the ratio. A draw that gains nothing counts as beyond the upper end, and if
    it also costs nothing, as beyond the lower end too."""
    ratio = _ratio(cost, effect)
    high = np.where(effect > 0, ratio, np.inf)
    low = np.where((effect > 0) | (cost > 0), high, -np.inf)
    with np.errstate(invalid="ignore"):
        lower, upper = np.quantile(low, 0.025, axis=-1), np.quantile(high, 0.975, axis=-1)
    bounded = np.isfinite(lower) & np.isfinite(upper)
    return np.where(bounded, lower, np.nan), np.where(bounded, upper, np.nan)
