"""Moves people by chances: those of shifts, of probabilities, and of the rougher conversions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sojourn.components import Array, InputError, Move, is_death, may_hold
from sojourn_plugins.engines.microsim.acts import Acts, chosen, in_order
from sojourn_plugins.engines.microsim.chance import Position, uniform
from sojourn_plugins.engines.microsim.crowd import MOST_MOVES, TOO_MANY, Crowd
from sojourn_plugins.engines.microsim.view import View


def jump(
    acts: Acts, given: Mapping[Move, Array], position: Position, further: Array | None = None
) -> Crowd | None:
    """Each makes at most one move, by the random number at a position. Gives those who did."""
    crowd, present = acts.crowd, acts.view.present
    chances = in_order(crowd, given)
    dying = {to: chances.pop(to) for to in list(chances) if acts.weighted and is_death(to)}
    deadly = np.minimum(sum(dying.values(), np.zeros(())), 1)
    acts.die({to: crowd.weight * (np.minimum(each, 1) * present) for to, each in dying.items()})
    crowd.store()
    total = sum(chances.values(), np.zeros(()))
    if not may_hold(total):
        return None
    point, movers = uniform(crowd.keys, position, further) * (1 - deadly), None
    for movers in crowd.those(moving := present & (point < total) & (crowd.weight > 0)):
        widths = {to: movers.pick(each) for to, each in chances.items()}
        replace(acts, crowd=movers).go(chosen(widths, movers.pick(point), movers.pick(moving)))
    return movers


def by_rough_conversion(acts: Acts, position: Position) -> bool:
    """`euler` is one jump. `linear`, (I + M/2)⁻¹(I − M/2), is one and then a geometric number of
    further ones. Gives whether anyone moved."""
    step, linear = acts.view.step, acts.view.block.conversion == "linear"
    for made in range(MOST_MOVES):
        view = acts.view
        hazards = view.dynamics.hazards
        doomed = {move: np.isinf(hazard) for move, hazard in hazards.items()}
        risks = {m: np.where(doomed[m], 0, h * step.length) for m, h in hazards.items()}
        total = sum(risks.values(), np.zeros(()))
        fault = f"the {view.block.conversion} conversion gives nobody a chance to stay"
        view.block.context.refuse(
            total > 1 + linear + 1e-9,
            fault + " (hazard × step is {})",
            total,
            'take a shorter step, or set engine.conversion = "exact"',
        )
        scale = (1 if made else 2) / (2 + total) if linear else float(not made)
        spared = ~np.asarray(sum(doomed.values(), np.zeros(())) > 0)
        chances = {move: risk * scale * spared + doomed[move] for move, risk in risks.items()}
        if (movers := jump(acts, chances, position + made)) is None:
            return made > 0
        acts = replace(acts, crowd=movers, view=View(step, movers))
    raise InputError(TOO_MANY)
