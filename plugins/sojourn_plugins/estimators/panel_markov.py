"""Fits a continuous-time Markov model to states that were seen at any times."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pydantic import Field

from sojourn.components import DEAD, Array, Fit, FitContext, Indices, InputError, unknown
from sojourn_plugins.estimators.records.formula import Formula
from sojourn_plugins.estimators.records.moves import Moves, read_moves
from sojourn_plugins.estimators.records.rows import first_of_each, group_codes
from sojourn_plugins.estimators.records.visits import ALIVE, Intervals, Visits, WithFollowUp
from sojourn_plugins.estimators.statistics.continuous_time import propagate
from sojourn_plugins.estimators.statistics.estimates import Estimates
from sojourn_plugins.estimators.statistics.maximum import block_diagonal, conditioner, sums_by
from sojourn_plugins.estimators.statistics.panel import maximised, next_states, summary

_FASTEST = 1e4
"""Moves in a mean interval at which a hazard levels off, as q / √(1 + (q / most)²). No visits can
tell such a hazard from an infinite one, and a term that runs away then ends on flat ground."""


class PanelMarkov(WithFollowUp):
    """Yearly hazards of a continuous-time Markov model, from states seen at any times.

    A move's hazard is q × exp(Σ b × covariate), with covariates as at the earlier visit. Two
    visits t apart contribute exp(Qt)[r, s] to the likelihood, and an exact death
    Σ_j exp(Qt)[r, j] × Q[j, dead]. The term `1-2` is q, and `1-2:a` the hazard ratio exp(b).
    """

    name = "panel-markov"

    moves: tuple[str, ...] = ()
    """The direct moves, as in 1-2,2-1,2-3. By default those between neighbouring BMI classes."""
    covariates: tuple[str, ...] = ()
    """Columns or a formula, such as "sex*age + log(bmi)", acting on every move."""
    move_covariates: dict[str, str] = {}
    """Further covariates of single moves, as MOVE=FORMULA."""
    bootstrap: int | None = Field(None, ge=20, le=100_000)
    """Take errors and intervals from this many resamples of the people or clusters."""

    def fit(self, data: pd.DataFrame, context: FitContext) -> Fit:
        reads = Formula([*self.covariates, *self.move_covariates.values()]).columns
        visits = Visits(data, self, context, reads)
        records = visits.records
        moves = Moves(visits, self.moves, [self.exact_death or DEAD] if self.died else [])
        states, names = moves.states, moves.names
        if self.exact_death is not None and self.exact_death not in states:
            raise InputError(f"--exact-death: {unknown('state', self.exact_death, states)}")
        exact = names.index(DEAD) if DEAD in names and (self.exact_death or self.died) else None
        found = _usable(visits, states, moves.pairs, exact)
        sampling = records.sampling(found.later, found.person, self.robust)

        earlier = records.frame.iloc[found.earlier]
        designs = [formula.design(earlier) for formula in self._formulas(visits, moves)]
        # Intervals that are alike share one matrix exponential.
        alike = [found.origin, found.destination, found.end - found.begin]
        group = group_codes(*alike, *(earlier[name] for name in reads))
        first, weights = first_of_each(group), sums_by(group, sampling.weights)
        matrices = [design.matrix(earlier.iloc[first]) for design in designs]
        transforms = [conditioner(matrix, weights) for matrix in matrices]
        scaled = [np.einsum("nk,kj->jn", x, t) for x, t in zip(matrices, transforms, strict=True)]
        model = _Likelihood(moves.pairs, len(states), exact, found[first], scaled)
        maximum = maximised(model.evaluate, weights, model.crude(weights), exact=True)

        transform = block_diagonal(transforms)
        chances, _, scores = model.evaluate(maximum.values)
        estimates = Estimates.of(maximum, transform, sampling.sandwich(scores, group))
        if self.bootstrap:

            def refit(replicate: int) -> Array:
                drawn = sums_by(group, sampling.resampled(context.seed, replicate))
                again = maximised(model.evaluate, drawn, maximum.values, maximum.information, True)
                return np.asarray(transform @ again.values)

            estimates = estimates.bootstrapped(self.bootstrap, refit, records.notes.append)

        ages = visits.ages(found)
        by_move = dict(zip(moves.pairs, designs, strict=True))
        terms, parameter = moves.terms(by_move, estimates, "log of a yearly hazard")
        definitions = {name: text for design in designs for name, text in design.terms.items()}
        return records.fit(
            terms,
            summary(found, maximum, sampling.scale),
            parameters={"fitted_log_hazards": parameter},
            sections={
                "transitions.fitted": {
                    "use": "log-linear",
                    "coefficients": "fitted_log_hazards",
                    "terms": definitions,
                    "covers": moves.covers(found, ages, terms),
                }
            },
            observed=next_states(model.found, chances, weights * sampling.scale, states, exact),
            unfit_to_save=visits.unfit_to_save,
        )

    def _formulas(self, visits: Visits, moves: Moves) -> list[Formula]:
        further = {}
        for key, text in self.move_covariates.items():
            (move,) = read_moves(visits, [key], moves.states)
            if move not in moves.named:
                raise InputError(f"--move-covariates: {key} is not among the moves; add it there")
            further[move] = [text]
        return [Formula([*self.covariates, *further.get(move, [])]) for move in moves.named]


def _usable(
    visits: Visits, states: Sequence[str], moves: Sequence[tuple[int, int]], exact: int | None
) -> Intervals:
    found = visits.intervals(states)
    step = np.eye(len(states), dtype=bool)
    step[tuple(zip(*moves, strict=True))] = True
    allowed = np.linalg.matrix_power(step, len(states))[found.origin, found.destination]
    direct = np.isin(found.origin, [a for a, b in moves if b == exact])
    allowed &= (found.end > found.begin) | direct
    return visits.possible(found, allowed | (found.destination == ALIVE), states)


@dataclass(frozen=True)
class _Likelihood:
    moves: Sequence[tuple[int, int]]
    size: int
    exact: int | None
    """The state of death, if its times are exact."""
    found: Intervals
    matrices: Sequence[Array]  # for each move, [term, interval]

    @property
    def _constants(self) -> Indices:
        return np.cumsum([0, *map(len, self.matrices)])[:-1]

    def crude(self, weights: Array) -> Array:
        """Starting values: each move's count over its time at risk, as if none were missed."""
        found, values = self.found, np.zeros(sum(map(len, self.matrices)))
        years = weights * (found.end - found.begin)
        for index, (origin, destination) in zip(self._constants, self.moves, strict=True):
            here = found.origin == origin
            count = weights[here & (found.destination == destination)].sum()
            at_risk = years[here].sum() or years.sum() / weights.sum() or 1.0
            values[index] = np.log(max(count, 0.5) / at_risk)
        return values

    def evaluate(self, values: Array) -> tuple[Array, Array, Array]:
        """By interval: each state's chance, the log likelihood, and each coefficient's score."""
        found, parts = self.found, np.split(values, self._constants[1:])
        pairs = zip(parts, self.matrices, strict=True)
        logs = np.array([np.einsum("k,kn->n", part, matrix) for part, matrix in pairs])
        lengths, rates = found.end - found.begin, np.exp(np.minimum(logs, 100))
        damping = 1 / (1 + (rates * ((lengths.mean() or 1) / _FASTEST)) ** 2)
        rates *= np.sqrt(damping)
        risks = rates * lengths
        ends = (np.arange(self.size)[:, None] == found.destination).astype(float)
        ends[:, found.destination == ALIVE] = 1
        died = found.destination == self.exact
        fatal = [i for i, (_, destination) in enumerate(self.moves) if destination == self.exact]
        if self.exact is not None:
            ends[self.exact] = 0
        for index in fatal:
            ends[self.moves[index][0]] += rates[index] * died
        chances, slopes = propagate(self.moves, risks, found.origin, ends)
        likelihood = np.einsum("sn,sn->n", chances, ends)
        slopes *= risks
        for index in fatal:
            slopes[index] += chances[self.moves[index][0]] * rates[index] * died
        slopes *= damping / likelihood
        scores = [matrix * slope for matrix, slope in zip(self.matrices, slopes, strict=True)]
        return chances, np.log(likelihood), np.concatenate(scores)
