"""The order of what happens in a step. It is the same code whether it is run or traced."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from sojourn.components import (
    Array,
    Mask,
    as_array,
    may_hold,
)
from sojourn.stepping import Moment, refuse_unconvertible, repeats
from sojourn_plugins.engines.microsim.acts import Acts
from sojourn_plugins.engines.microsim.chance import Position, place_for
from sojourn_plugins.engines.microsim.crowd import Crowd
from sojourn_plugins.engines.microsim.jumps import by_rough_conversion, jump
from sojourn_plugins.engines.microsim.race import race
from sojourn_plugins.engines.microsim.recording import Recorder
from sojourn_plugins.engines.microsim.traits import Traits
from sojourn_plugins.engines.microsim.view import Step, View

_NOISE, _HAZARDS, _PROBABILITIES = 0, 1, 2
"""The purposes of a step's random numbers. Each further matrix has the next."""
_PIECE = 1 << 10
"""The purposes of each piece of a step that is cut."""


def _any_of(values: Iterable[Array]) -> Mask:
    return as_array(reduce(np.logical_or, (each != 0 for each in values)))


def _position(step: Step, purpose: int) -> Position:
    """Of a run of random numbers. Nothing else moves it, so strategies stay in step."""
    cycle = step.timeline.cycles[step.index]
    piece = step.index - step.timeline.bounds[cycle]
    position = ((cycle << 24) + _PIECE * piece + purpose + 1) << 16
    return position.astype(object) if step.is_span else int(position)


@dataclass
class Order:
    traits: Traits
    recorder: Recorder
    weighted: bool
    """Whether deaths are taken off the weights."""

    def acts(self, step: Step, crowd: Crowd, moment: Moment = "move", at_end: bool = False) -> Acts:
        view = View(step, crowd, at_end=at_end)
        return Acts(crowd, view, self.traits, self.recorder, self.weighted, moment)

    def begin(self, step: Step, crowd: Crowd) -> Acts:
        """Pays what is paid once, and makes the shifts."""
        acts = self.acts(step, crowd, "shift")
        acts.pay_everyone("arrival")
        dynamics, made = acts.view.dynamics, dict[str, Array]()
        increments = {**dynamics.trait_shifts}
        if dynamics.trait_shift is not None:
            increments[str(crowd.states.trait)] = dynamics.trait_shift
        for index in range(len(dynamics.shifts)):
            if shares := acts.view.dynamics.shifts[index]:
                # One who meets a second such shift in a step has another random number for it.
                earlier = made.get(name := f"shift to {sorted(shares)}")
                made[name] = made.get(name, np.zeros(())) + _any_of(shares.values())
                if jump(acts, shares, place_for(name) + _position(step, 1), earlier):
                    acts = self.acts(step, crowd, "shift")
        increments = {name: each for name, each in increments.items() if may_hold(each)}
        if increments:
            who = acts.view.present & _any_of(increments.values())
            for _ in crowd.if_any(who):
                acts.change(increments, who)
        elif not (acts.weighted and made):
            return replace(acts, moment="move")
        return self.acts(step, crowd)

    def advance(self, acts: Acts) -> None:
        """Pays for the step, moves people through it, and changes their traits."""
        crowd, step, dynamics = acts.crowd, acts.view.step, acts.view.dynamics
        block = acts.view.block
        refuse_unconvertible(dynamics, block.conversion, block.is_exact)
        acts.pay_everyone("start")
        noise, own = (step.index, _position(step, _NOISE)), str(crowd.states.trait)
        increments = {
            change.trait or own: self.traits.increment(crowd, change, block.context, *noise)
            for change in filter(None, [dynamics.change, *dynamics.changes.values()])
        }

        if block.conversion == "exact":
            moved = race(acts)
        else:
            moved = by_rough_conversion(acts, _position(step, _HAZARDS))
        purpose = _PROBABILITIES
        for index, layer in enumerate(dynamics.probabilities):
            for _ in range((times := repeats(step.length / layer.per)) or 1):
                acts = self.acts(step, crowd) if moved else acts
                view = acts.view
                chances = (
                    view.dynamics.probabilities[index].moves if times else view.converted(index)
                )
                moved = jump(acts, chances, _position(step, purpose)) is not None
                purpose += 1

        # Those counted at the end have their new classes, but the traits that the step began with.
        increments = {name: each for name, each in increments.items() if may_hold(each)}
        changing = (*increments, *self.traits.followers, *self.traits.drifting)
        held = {name: crowd.traits[name] for name in changing}
        if held:
            if self.traits.classed.keys() & held.keys():
                acts = self.acts(step, crowd) if moved else acts
            alive = crowd.weight > 0
            acts.change(increments, alive if step.who is None else alive & step.who, step.length)
        if step.valuation.counts_ends and self.recorder.is_paid:
            changed = {name: crowd.traits[name] for name in held}
            crowd.traits.set_all(held)
            self.acts(step, crowd, at_end=True).pay_everyone("end")
            crowd.traits.set_all(changed)
