"""Moves people by the operators that the cohort engine applies to shares."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from sojourn.components import Array, Context, InputError, Mask
from sojourn.stepping import Block, Edge, Operator, Transfer, mean_decay
from sojourn_plugins.engines.microsim.crowd import Crowd
from sojourn_plugins.engines.microsim.view import View

MOST_MOVES = 10_000
TOO_MANY = f"someone moves over {MOST_MOVES:,} times in a step; lower the hazards, or use cohort"


def edge_values(operator: Operator, context: Context) -> tuple[str, Mapping[Edge, Array]]:
    """How an operator acts: by `chances`, or by hazard × step under `exact` or `linear`."""
    if isinstance(operator, Transfer):
        dead = len(operator.keep)
        return "chances", operator.chances or {
            (state, dead): 1 - keep for state, keep in enumerate(operator.keep)
        }
    for state, leaving in enumerate(operator.leaving if operator.conversion == "linear" else ()):
        risk = leaving * operator.length
        fault = f"the linear conversion gives nobody in {context.states.live[state]} a chance to "
        remedy = 'take a shorter step, or set engine.conversion = "exact"'
        context.refuse(risk > 2 + 1e-9, fault + "stay (hazard × step is {})", risk, remedy)
    kind = "chances" if operator.conversion == "euler" else operator.conversion
    return kind, {edge: hazard * operator.length for edge, hazard in operator.hazards.items()}


Risks = dict[int, Array]
"""Each person's, by destination."""
Timed = Callable[[Array], Array]
"""Given a force of discount × the step, the weights discounted to the step's start."""


class Pay(Protocol):
    def __call__(self, weight: Array, to: int | None, timed: Timed | None = None) -> None:
        """Told of the weights that go to a destination, before they do; or that stay at risk."""


@dataclass(frozen=True)
class Mover:
    """Makes one operator's moves."""

    crowd: Crowd
    view: View
    operator: Callable[[Block], Operator]
    weighted: bool
    """Whether deaths are taken off the weights."""
    chance: Callable[[], Array]
    """A new uniform number for each person."""
    pay: Pay
    punctual: bool = False

    def apply(self, who: Mask) -> None:
        left = np.ones(self.crowd.weight.shape)
        for made in range(MOST_MOVES):
            block = self.view.block  # a move changes people's clocks
            kind, values = edge_values(self.operator(block), block.context)
            # Death comes first, so that strategies with one mortality have the same deaths.
            risks = {
                to: self.view.pick({origin: v for (origin, end), v in values.items() if end == to})
                for to in sorted({to for _, to in values}, reverse=True)
            }
            if kind == "linear":
                # (I + M/2)⁻¹(I − M/2) is a first move and then a geometric number of further ones.
                scale = (1 if made else 2) / (2 + sum(risks.values()))
                risks = {to: risk * scale for to, risk in risks.items()}
            dead = block.cells.states
            dying = {to: risks.pop(to) for to in list(risks) if self.weighted and to >= dead}
            if kind == "exact":
                who = self._race(risks, dying, who, left, block.is_exact)
            else:
                who = self._jump(risks, dying, who)
            if kind == "chances" or not who.any():
                return
        raise InputError(TOO_MANY)

    def _race(self, risks: Risks, dying: Risks, who: Mask, left: Array, exact: bool) -> Mask:
        """Waits for each person's next move, within the share `left` of the step."""
        total, deadly = (sum(each.values(), np.zeros(())) for each in (risks, dying))
        with np.errstate(divide="ignore", over="ignore"):
            wait = -np.log(self.chance()) / total
        spent, begun, weight = np.minimum(wait, left), 1 - left, self.crowd.weight

        def at_risk(decay: Array) -> Array:
            share = spent * np.exp(-decay * begun) * mean_decay((decay + deadly) * spent)
            return np.asarray(weight * who * share)

        if exact:
            self.pay(
                weight, None, lambda decay: at_risk(decay) * self.view.block.context.step_length
            )
        if dying:
            lost = weight * (-np.expm1(-deadly * spent) * who)
            for to, risk in dying.items():
                own = lost if len(dying) == 1 else lost * risk / np.where(deadly > 0, deadly, 1)
                self.pay(own, to, partial(lambda risk, decay: risk * at_risk(decay), risk))
            self.crowd.weight = weight - lost
        moving = who & (wait < left)
        left -= np.where(moving, wait, 0)
        return self._choose(risks, self.chance() * total, moving, 1 - left)

    def _jump(self, chances: Risks, dying: Risks, who: Mask) -> Mask:
        deadly, weight = np.minimum(sum(dying.values(), np.zeros(())), 1), self.crowd.weight
        for to, chance in dying.items():
            self.pay(weight * (np.minimum(chance, 1) * who), to)
        if dying:
            self.crowd.weight = weight - weight * (deadly * who)
        return self._choose(chances, self.chance() * (1 - deadly), who) if chances else who & False

    def _choose(self, widths: Risks, point: Array, who: Mask, when: Array | None = None) -> Mask:
        """Sends people to the destination whose width holds their point. Gives the live movers."""
        crowd, bound = self.crowd, np.zeros(())
        state, weight = crowd.state, crowd.weight
        waiting, moved = who & (weight > 0), np.zeros(weight.shape, bool)
        for destination, width in widths.items():
            bound = bound + width
            going = waiting & (point < bound)
            waiting, movers = waiting & ~going, crowd.weight * going
            timed = partial(lambda own, decay: own * np.exp(-decay * when), movers)
            self.pay(movers, destination, None if when is None else timed)
            if destination >= self.view.block.cells.states:
                weight = weight * ~going
            else:
                state, moved = np.where(going, destination, state), moved | going
        crowd.weight = weight
        crowd.move(state, moved, self.punctual)
        return moved
