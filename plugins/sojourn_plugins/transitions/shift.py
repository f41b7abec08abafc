from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from sojourn.components import (
    Array,
    Context,
    Dynamics,
    Expr,
    InputError,
    Move,
    Scenario,
    States,
    TransitionModifier,
    may_hold,
)
from sojourn_plugins._shared.idle import note_idle
from sojourn_plugins._shared.once import Once
from sojourn_plugins._shared.trait_choice import TraitChoice


class Shift(Once, TraitChoice, TransitionModifier):
    """Moves a share between states, or changes a trait, once: by default at the start."""

    name = "shift"
    example = """
        transitions.cure = { use = "shift", shares.sick.healthy = "risk", age = 42 }
    """
    variables = ("state",)

    shares: dict[str, dict[str, Expr]] = {}
    """`shares.FROM.TO`: the share of those in a state who move."""
    change: Expr | None = None
    """Added to a continuous trait, in its own unit."""

    def acts_on_anyone(self) -> bool:
        return True

    def traits_changed(self, states: States) -> Iterable[str]:
        return () if self.change is None else filter(None, [self.chosen(states)])

    def check(self, scenario: Scenario) -> None:
        self.check_moment(scenario, self.ages)
        states, trait = scenario.states, scenario.states.trait
        if trait and (self.shares or self.change is None):
            raise InputError(f"the states are classes of {trait}; give `change`, not `shares`")
        if not trait and not states.traits and (not self.shares or self.change is not None):
            raise InputError("the states have no continuous trait; give `shares`, not `change`")
        if bool(self.shares) == (self.change is not None):
            raise InputError("give `shares` or `change`; for both, write two sections")
        if self.shares:
            note_idle(scenario, self, "without `change`", "trait")
        elif self.states and not self.chosen(states):
            raise InputError(
                f'`states` cannot limit a change; write "where({trait} > ..., ..., 0)"'
            )

    def modify(self, context: Context, dynamics: Dynamics) -> Dynamics:
        now = self.now(context, self.ages)
        if context.held and not may_hold(now):
            return replace(dynamics, shifts=(*dynamics.shifts, {})) if self.shares else dynamics
        if self.change is not None:
            change = now * _own(context, self.change)
            if trait := self.chosen(context.states):
                added = {trait: dynamics.trait_shifts.get(trait, 0.0) + change}
                return replace(dynamics, trait_shifts={**dynamics.trait_shifts, **added})
            earlier = 0.0 if dynamics.trait_shift is None else dynamics.trait_shift
            return replace(dynamics, trait_shift=earlier + change)
        shares: dict[Move, Array] = {}
        for (origin, destination), share in context.by_move(self.shares, np.add).items():
            moves = context.moves(origin, destination)
            if origin == destination or len({state for (state, _), _ in moves}) < len(moves):
                raise InputError(f"shares.{origin}.{destination}: name one other state to move to")
            for move, own in moves:
                shares[move] = shares.get(move, 0.0) + now * own.only(share, 0)
        return replace(dynamics, shifts=(*dynamics.shifts, shares))


def _own(context: Context, change: Expr) -> Array:
    """Each person's change, in the state that they are in."""
    states = context.states
    if (own := context.each_covered()).held:
        return own.only(own.value(change), 0)
    if not states.trait or not context.differs_by_state(change):
        return context.value(change)
    classes = np.searchsorted(states.cuts, np.asarray(context.variable(states.trait)), "right")
    changes = [context.in_state(state).value(change) for state in states.live]
    return np.select([classes == index for index in range(len(changes))], changes)
