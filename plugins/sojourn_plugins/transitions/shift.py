from dataclasses import replace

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


class Shift(TransitionModifier, Once):
    """Moves a share between states, or changes a trait, once: by default at the start."""

    name = "shift"
    example = """
        transitions.cure = { use = "shift", shares.sick.healthy = "risk", age = 42 }
    """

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
        if trait and "state_time" in scenario.reads and (self.age or self.time or self.ages[0]):
            scenario.note(
                "people whom a shift puts in another class are counted at each step's end as if "
                'they had come a step earlier; engine.correction = "start" avoids that'
            )
        if trait and self.states:
            raise InputError(
                f'`states` cannot limit a change; write "where({trait} > ..., ..., 0)"'
            )

    def modify(self, context: Context, dynamics: Dynamics) -> Dynamics:
        now = self.now(context, self.ages)
        if self.change is not None:
            earlier = 0.0 if dynamics.trait_shift is None else dynamics.trait_shift
            return replace(dynamics, trait_shift=earlier + now * context.value(self.change))
        shares: dict[Move, Array] = {}
        for (origin, destination), share in context.by_move(self.shares).items():
            moves = context.states.moves(origin, destination)
            if origin == destination or len({state for state, _ in moves}) < len(moves):
                raise InputError(f"shares.{origin}.{destination}: name one other state to move to")
            for move in moves:
                shares[move] = shares.get(move, 0.0) + now * share
        return replace(dynamics, shifts=(*dynamics.shifts, shares))
