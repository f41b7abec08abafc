"""Simulated people, for risks that depend on a whole path and so are not linear in the density."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn.components import Array, Indices, Mask, stream
from sojourn_plugins.analyses.policy.problem import Action, Problem
from sojourn_plugins.engines.density.normal_moves import RandomNumbers


def draw_numbers(seed: int, stratum: int, steps: int, count: int) -> list[RandomNumbers]:
    """For the start and then each step. Every policy and draw meets the same numbers."""
    by_step = []
    for step in range(steps + 1):
        random = stream(seed, "policy paths", stratum, step)
        treatment, survival, uniform = random.random((3, count))
        by_step.append(RandomNumbers(treatment, survival, uniform, random.standard_normal(count)))
    return by_step


@dataclass(frozen=True)
class Followers:
    states: Indices
    """The dead keep their last."""
    alive: Mask
    objective: Array


@dataclass(frozen=True)
class Paths:
    problem: Problem
    by_step: Sequence[RandomNumbers]

    @cached_property
    def _natural(self) -> list[Followers]:
        """Before each step, without treatment. Every policy shares these until it first treats."""
        start, count = self.problem.start, len(self.by_step[0].uniform)
        states = np.searchsorted(np.cumsum(start) / start.sum(), self.by_step[0].uniform, "right")
        people = [
            Followers(np.minimum(states, len(start) - 1), np.ones(count, bool), np.zeros(count))
        ]
        for step, nobody in enumerate(self.problem.nobody()):
            people.append(self._advance(step, people[-1], nobody))
        return people

    def _advance(self, step: int, people: Followers, referred: Array) -> Followers:
        problem, numbers = self.problem, self.by_step[step + 1]
        reached, paid = _act(problem.untreated[step], people.states, numbers)
        if referred.any():
            chance = (referred * problem.compliance[step])[people.states]
            who = np.flatnonzero(numbers.treatment < chance)
            reached[who], paid[who] = _act(
                problem.treated[step], people.states[who], numbers.of(who)
            )
        alive = people.alive & (reached < len(problem.start))
        states = np.where(alive, reached, people.states)
        return Followers(states, alive, people.objective + paid * people.alive)

    def follow(self, policy: Array) -> Followers:
        """Everyone at the end, with the objective summed along their own path."""
        first = min([len(policy), *np.flatnonzero(policy.any(axis=1))])
        people = self._natural[first]
        for step in range(first, len(policy)):
            people = self._advance(step, people, policy[step])
        terminal = self.problem.terminal[people.states] * people.alive
        return Followers(people.states, people.alive, people.objective + terminal)


def _act(action: Action, states: Indices, numbers: RandomNumbers) -> tuple[Indices, Array]:
    reached = action.kernel.sample(states, numbers)
    later = (start[states] * np.append(end, 0)[reached] for start, end in action.later)
    return reached, sum(later, action.now[states])


def mean_risk(people: Followers, risks: Array, exact_objective: float) -> tuple[float, float]:
    """The mean of `risks` among the living, and its standard error.

    The density gives the mean objective exactly, so the paths' own error in it is a control
    variate. It takes most of the noise out of a risk that rises with the objective.
    """
    living = people.alive.mean()
    if people.alive.sum() < 2:
        return math.nan, math.nan
    mean = risks[people.alive].mean()
    influence = np.where(people.alive, risks - mean, 0) / living
    control = people.objective - people.objective.mean()
    if control.std() > 1e-9 * abs(exact_objective):
        slope = (influence * control).sum() / (control * control).sum()
        mean -= slope * (people.objective.mean() - exact_objective)
        influence -= slope * control
    return float(mean), float(influence.std(ddof=1) / math.sqrt(len(risks)))
