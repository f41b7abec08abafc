"""Moves people by the operators that the cohort engine applies to shares."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from sojourn.components import Array, Context, Indices, InputError, Mask
from sojourn.stepping import Edge, Operator, Transfer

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


@dataclass
class Crowd:
    """Where people are. The dead keep their last state, with no weight."""

    state: Indices
    slot: Indices
    """0 for those who moved in this step, else 1 + their whole steps in the state."""
    weight: Array


@dataclass(frozen=True)
class Mover:
    """Makes the moves of one step."""

    crowd: Crowd
    dead: int
    weighted: bool
    """Whether deaths are taken off the weights."""
    pick: Callable[[Mapping[int, Array]], Array]
    """Each person's own among values by state."""
    chance: Callable[[], Array]
    """A new uniform number for each person."""
    pay: Callable[[int, Array], None]
    """Told of a destination and each person's weight that goes there, before they do."""

    def apply(self, kind: str, values: Mapping[Edge, Array], who: Mask) -> None:
        if kind == "chances":
            self._jump(self._by_destination(values), who)
            return
        left = np.ones(self.crowd.weight.shape)
        for made in range(MOST_MOVES):
            risks = self._by_destination(values)
            if kind == "exact":
                who = self._race(risks, who, left)
            else:
                # (I + M/2)⁻¹(I − M/2) is a first move and then a geometric number of further ones.
                scale = (1 if made else 2) / (2 + sum(risks.values()))
                who = self._jump({to: risk * scale for to, risk in risks.items()}, who)
            if not who.any():
                return
        raise InputError(TOO_MANY)

    def _by_destination(self, values: Mapping[Edge, Array]) -> dict[int, Array]:
        """Death comes first, so that strategies with one mortality have the same deaths."""
        return {
            to: self.pick({origin: v for (origin, end), v in values.items() if end == to})
            for to in sorted({to for _, to in values}, reverse=True)
        }

    def _race(self, risks: dict[int, Array], who: Mask, left: Array) -> Mask:
        """Waits for each person's next move, within the share `left` of the step."""
        dying = risks.pop(self.dead, None) if self.weighted else None
        total = sum(risks.values(), np.zeros(()))
        with np.errstate(divide="ignore", over="ignore"):
            wait = -np.log(self.chance()) / total
        if dying is not None:
            self._thin(-np.expm1(-dying * np.minimum(wait, left)) * who)
        who = who & (wait < left)
        left -= np.where(who, wait, 0)
        return self._choose(risks, self.chance() * total, who)

    def _jump(self, chances: dict[int, Array], who: Mask) -> Mask:
        surviving: Array | float = 1.0
        if self.weighted and self.dead in chances:
            dying = np.minimum(chances.pop(self.dead), 1)
            self._thin(dying * who)
            surviving = 1 - dying
        return self._choose(chances, self.chance() * surviving, who) if chances else who & False

    def _thin(self, dying: Array) -> None:
        lost = self.crowd.weight * dying
        self.pay(self.dead, lost)
        self.crowd.weight = self.crowd.weight - lost

    def _choose(self, widths: Mapping[int, Array], point: Array, who: Mask) -> Mask:
        """Sends people to the destination whose width holds their point. Gives the live movers."""
        crowd, bound = self.crowd, np.zeros(())
        state, weight = crowd.state, crowd.weight
        waiting, moved = who & (weight > 0), np.zeros(weight.shape, bool)
        for destination, width in widths.items():
            bound = bound + width
            going = waiting & (point < bound)
            waiting = waiting & ~going
            self.pay(destination, crowd.weight * going)
            if destination == self.dead:
                weight = weight * ~going
            else:
                state, moved = np.where(going, destination, state), moved | going
        crowd.state, crowd.slot, crowd.weight = state, crowd.slot * ~moved, weight
        return moved
