"""The share of people in each state and group, as a multinomial logit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sojourn.components import Array, label
from sojourn_plugins.estimators.records.formula import Design
from sojourn_plugins.estimators.records.people import condition
from sojourn_plugins.estimators.records.rows import Records, first_of_each, group_codes
from sojourn_plugins.estimators.statistics.estimates import Estimates, Sampling
from sojourn_plugins.estimators.statistics.maximum import sums_by
from sojourn_plugins.estimators.statistics.person_months import MonthlyLogit

_TABLE = "fitted_prevalence"


class Prevalence:
    """`groups` has each one's `state` and further columns. The reference, the largest, is first."""

    def __init__(
        self, records: Records, among: Sequence[str], design: Design, sampling: Sampling
    ) -> None:
        frame, weights = records.frame, sampling.weights
        grouped = frame.groupby(["state", *among], sort=True)
        codes, keys = np.asarray(grouped.ngroup(), np.intp), grouped.size().index.to_frame()
        largest = int(sums_by(codes, weights).argmax())
        order = [largest, *(each for each in range(len(keys)) if each != largest)]
        member = codes == np.array(order)[:, None]
        # People who are alike share one row of the likelihood.
        cell = group_codes(np.zeros(len(frame)), *(frame[name] for name in design.reads))
        events = np.array([sums_by(cell, weights * own) for own in member[1:]])
        matrix = design.matrix(frame.iloc[first_of_each(cell)])
        logit = MonthlyLogit(matrix, sums_by(cell, weights), events)
        chances = logit.chances
        residuals = (own - chance[cell] for own, chance in zip(member[1:], chances, strict=True))
        scores = (each * column[cell] for each in residuals for column in logit.columns)
        variation = sampling.variation(sampling.totals_by_term(scores, len(logit.maximum.values)))
        self.groups: list[dict[Any, Any]] = keys.iloc[order].to_dict("records")
        self.names = ["/".join(map(label, g.values())).replace(",", ";") for g in self.groups]
        self._cells = [{"group": g, "term": term} for g in self.names[1:] for term in design.names]
        self.design = design
        self.estimates = Estimates.of(logit.maximum, logit.transform, variation)
        self._member, self._cell = member, cell
        self._chances = np.vstack([1 - chances.sum(axis=0), chances])

    def in_state(self, state: str) -> tuple[Array, Array]:
        """For each row, 1 if it is in this state, and its fitted chance of that."""
        own = [group["state"] == state for group in self.groups]
        return 1.0 * self._member[own].any(axis=0), self._chances[own].sum(axis=0)[self._cell]

    def rows(self) -> pd.DataFrame:
        return self.estimates.rows([f"prevalence[{c['group']}]:{c['term']}" for c in self._cells])

    def written(self) -> tuple[dict[str, Any], dict[str, str]]:
        """The parameters, and by state the expression for a group's odds against the reference."""
        parameters = {_TABLE: self.estimates.parameter(self._cells, "log odds")}
        odds: dict[str, list[str]] = {}
        for number, (name, group) in enumerate(zip(self.names, self.groups, strict=True)):
            applies = condition({key: value for key, value in group.items() if key != "state"})
            if number:
                parameters[f"fitted_odds_{number}"] = {
                    "value": f"exp({self.design.written_out(_TABLE, name)})",
                    "description": f"The odds of {name} against {self.names[0]}",
                    "origin": "fitted",
                }
            own = f"fitted_odds_{number}" if number else "1"
            odds.setdefault(group["state"], []).append(f"({applies}) * {own}")
        return parameters, {state: " + ".join(parts) for state, parts in odds.items()}
