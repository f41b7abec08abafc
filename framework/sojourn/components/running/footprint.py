"""The room that an engine or an analysis expects to need, worked out before anything runs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from sojourn.components.values.timing import BLOCK_STEPS

if TYPE_CHECKING:
    from sojourn.components.running.scenario import Scenario


@dataclass(frozen=True)
class Footprint:
    """For one strategy. Footprints add."""

    working: float = 0
    """The most bytes that it holds at once."""
    totals: int = 0
    """Its rows that always keep their draws, over all groups of strata."""
    rows: Mapping[str, int] = field(default_factory=dict)
    """Its other rows, by measure."""

    def __add__(self, other: Footprint) -> Footprint:
        rows = Counter(self.rows) + Counter(other.rows)
        return Footprint(self.working + other.working, self.totals + other.totals, rows)


def standard_footprint(scenario: Scenario, draws: int) -> Footprint:
    """That of an engine that steps through the states, and gives the standard measures."""
    states, outcomes, steps = scenario.states, scenario.outcomes, scenario.timing.step_counts()
    live, levels = len(states.live), sum(map(len, states.factors.values()))
    costs = Counter(
        dict(s.component)["outcome"] for s in scenario.sections if s.component.kind == "costs"
    )
    each = {"occupancy": (sum(steps) + len(steps)) * (live + 1)}
    each["occupancy_by_factor"] = (sum(steps) + len(steps)) * levels
    for name in outcomes:
        splits = {"state": live, "factor": levels, "component": costs[name]}
        each |= {f"{name}_by_{by}": count * len(steps) for by, count in splits.items()}
        each[f"{name}_by_age"] = sum(steps)
    totals = len(steps) * (live + levels + len(outcomes) + len(states.causes))

    by_age = sum(1 + costs[name] for name in outcomes if scenario.wants(f"{name}_by_age"))
    whole_run = max(steps) * (by_age + 3 * scenario.wants("occupancy"))
    block = min(max(steps), BLOCK_STEPS) * (12 if scenario.timing.within_step == "average" else 4)
    starts = live if scenario.starts_from_each else 1
    values = live * starts * len(scenario.strata) * draws * (whole_run + block)
    groups = starts * len(scenario.strata.groups)
    return Footprint(8 * values, totals * groups, {name: n * groups for name, n in each.items()})
