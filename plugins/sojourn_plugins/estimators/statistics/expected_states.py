"""Observed against expected numbers of people in each state at the next visit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sojourn.components import Array
from sojourn_plugins.estimators.records.visits import ALIVE, Intervals


def next_states(
    found: Intervals, chances: Array, weights: Array, states: Sequence[str], exact_death: int | None
) -> pd.DataFrame:
    """`chances` [state, interval] are those of each state at the interval's end.

    An exact death ends its interval early, so the chances at that time would understate deaths.
    Expected deaths are then the cumulative hazard, −log(survival), and the living are shared out
    among those whose state was seen.
    """
    if exact_death is not None:
        alive = np.maximum(np.delete(chances, exact_death, axis=0).sum(axis=0), 1e-300)
        chances = chances / alive * ~np.isin(found.destination, (ALIVE, exact_death))
        chances[exact_death] = -np.log(alive)
    rows = []
    for origin in np.unique(found.origin):
        own = weights * (found.origin == origin)
        for destination, chance in enumerate(chances):
            observed, expected = own[found.destination == destination].sum(), (own * chance).sum()
            if observed or expected:
                rows.append((states[origin], states[destination], observed, expected))
    return pd.DataFrame(rows, columns=["from", "to", "observed", "expected"])
