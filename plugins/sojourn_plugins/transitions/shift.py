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
    TransitionModifier,
)
from sojourn_plugins._shared.once import Once


class Shift(Once, TransitionModifier):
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

    def check(self, scenario: Scenario) -> None:
        self.check_moment(scenario, self.ages)
        trait = scenario.states.trait
        if trait and (self.shares or self.change is None):
            raise InputError(f"the states are classes of {trait}; give `change`, not `shares`")
        if not trait and (not self.shares or self.change is not None):
            raise InputError("the states have no continuous trait; give `shares`, not `change`")
        if trait and self.states:
            raise InputError(
                f'`states` cannot limit a change; write "where({trait} > ..., ..., 0)"'
            )

    def modify(self, context: Context, dynamics: Dynamics) -> Dynamics:
        now = self.now(context, self.ages)
        if self.change is not None:
            earlier = 0.0 if dynamics.trait_shift is None else dynamics.trait_shift
            return replace(dynamics, trait_shift=earlier + now * _own(context, self.change))
        shares: dict[Move, Array] = {}
        for (origin, destination), share in context.by_move(self.shares, np.add).items():
            moves = context.states.moves(origin, destination)
            if origin == destination or len({state for state, _ in moves}) < len(moves):
                raise InputError(f"shares.{origin}.{destination}: name one other state to move to")
            for move in moves:
                shares[move] = shares.get(move, 0.0) + now * share
        return replace(dynamics, shifts=(*dynamics.shifts, shares))


def _own(context: Context, change: Expr) -> Array:
    """Each person's change, in the class that their trait is in."""
    if not context.differs_by_state(change):
        return context.value(change)
    states = context.states
    own = np.searchsorted(states.cuts, np.asarray(context.variable(str(states.trait))), "right")
    changes = [context.in_state(state).value(change) for state in states.live]
    return np.select([own == index for index in range(len(changes))], changes)
