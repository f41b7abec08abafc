"""Serves what must see every live state, such as a matrix's root, and finds each person's own."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sojourn.components import (
    ANYONE,
    Aftermath,
    Array,
    Context,
    Dynamics,
    InputError,
    MortalityModifier,
    Move,
    Section,
    Stage,
    States,
    TransitionModifier,
    is_live,
)


def needs_list(stage: Stage) -> list[Section[MortalityModifier | TransitionModifier]]:
    return [
        section  # type: ignore[misc]
        for section in stage.sections
        if isinstance(section.component, MortalityModifier | TransitionModifier)
        and not section.component.acts_on_anyone()
    ]


def listed(context: Context, why: str) -> Context:
    if not context.states.is_listed:
        raise InputError(
            f"{why} needs a list of all the states, and there are {len(context.states.live):,}; "
            "do without it, or take fewer factors"
        )
    return context.changed(held=None, set_aside=context.held)


def own_moves(context: Context, values: Mapping[Move, Array]) -> dict[Move, Array]:
    by_destination: dict[str, dict[str, Array]] = {}
    for (origin, to), value in values.items():
        name = _shortest(context.states, origin, to) if is_live(to) else to
        by_destination.setdefault(name, {})[origin] = value
    return {(ANYONE, to): _own(context, each) for to, each in by_destination.items()}


def _own(context: Context, values: Mapping[str, Array]) -> Array:
    """Each person's among values by live state, or 0."""
    assert context.held is not None
    if any(each.ndim > 3 or len(each) > 1 for each in values.values()):
        each = [context.in_state(state).only(value, 0) for state, value in values.items()]
        return sum(each[1:], each[0])
    cells = np.arange(context.shape[1] * context.shape[2]).reshape(context.shape[1:])
    table = np.zeros((len(context.states.live), *cells.shape))
    for state, value in values.items():
        table[context.states.destinations[state]] = value[0]
    return table.take(context.held.index() * cells.size + cells)


def _shortest(states: States, origin: str, to: str) -> str:
    """The name that a section would give the move, as its random numbers go by that."""
    before = states.meaning(origin)
    changed = {place: name for place, name in states.meaning(to).items() if name != before[place]}
    for place in changed:
        if trait := states.parts[place].trait:
            raise InputError(
                f"a transitions section moves people between the classes of {trait}, which follow "
                "from the trait; change the trait, as growth-equations does"
            )
    return next(iter(changed.values())) if len(changed) == 1 else to


def own_dynamics(context: Context, dynamics: Dynamics) -> Dynamics:
    def aftermath(event: Aftermath) -> Aftermath:
        moves = tuple(own_moves(context, each) for each in event.moves)
        return Aftermath(own_moves(context, event.deaths), moves, event.changes)

    return replace(
        dynamics,
        shifts=tuple(own_moves(context, each) for each in dynamics.shifts),
        hazards=own_moves(context, dynamics.hazards),
        probabilities=tuple(
            replace(each, moves=own_moves(context, each.moves)) for each in dynamics.probabilities
        ),
        events={name: aftermath(event) for name, event in dynamics.events.items()},
    )
