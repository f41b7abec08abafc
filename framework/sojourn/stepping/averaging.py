"""`within_step = "average"`: a stage's values, integrated over each step.

Age, time and the clocks run on through the step, and the components are evaluated on the way. What
happens once is taken from the step's start, as the chain cuts its steps there.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, TypeVar

import numpy as np

from sojourn.components import (
    Amounts,
    Array,
    Change,
    Context,
    Cost,
    Dynamics,
    InputError,
    Move,
    Section,
    Stage,
    clock_key,
)
from sojourn.components.running.array_checks import checked, checked_dynamics
from sojourn.components.running.circumstances import Jump
from sojourn.stepping.operators import mean_decay
from sojourn.stepping.quadrature import PROBES, Arrays, breaks, gauss, integrate

T = TypeVar("T")
Paces = Mapping[str, Array]
"""By how much each clock's variable runs on in a year."""
_CERTAIN = 700.0
"""The cumulative hazard that stands for a probability of 1."""
_MIDDLE = np.array(0.5)


def mean_dynamics(stage: Stage, context: Context, paces: Paces) -> Dynamics:
    def flat(context: Context) -> Iterator[tuple[Hashable, Array]]:
        dynamics = stage.dynamics_by_cause(context)
        yield from ((("hazard", move), each) for move, each in dynamics.hazards.items())
        for index, layer in enumerate(dynamics.probabilities):
            yield from (((index, move), each) for move, each in _as_risks(layer.moves).items())
        for change in filter(None, [dynamics.change, *dynamics.changes.values()]):
            yield ("mean", change.trait), change.mean
            yield ("variance", change.trait), change.sd**2

    def sound(dynamics: Dynamics) -> None:
        checked_dynamics(
            context, replace(dynamics, hazards={}, probabilities=(), change=None, changes={})
        )

    if context.instants == 1:
        return stage.dynamics_by_cause(_within(context, paces, _MIDDLE))
    means = _means(flat, context, paces)
    first = at_start(stage.dynamics_by_cause, context, sound)
    layers = tuple(
        replace(layer, moves=_as_chances(_under(means, index, layer.moves)))
        for index, layer in enumerate(first.probabilities)
    )

    def mean(change: Change) -> Change:
        sd = np.sqrt(means["variance", change.trait])
        return replace(change, mean=means["mean", change.trait], sd=sd)

    return replace(
        first,
        hazards=_under(means, "hazard", first.hazards),
        probabilities=layers,
        change=first.change and mean(first.change),
        changes={trait: mean(change) for trait, change in first.changes.items()},
    )


def mean_amounts(
    stage: Stage, context: Context, paces: Paces
) -> list[tuple[Section[Cost], Amounts]]:
    def flat(context: Context) -> Iterator[tuple[Hashable, Array]]:
        for section, amounts in stage.amounts(context):
            due: dict[Any, Array] = {**amounts.per_year, **amounts.per_move}
            yield from (((section.key, place), each) for place, each in due.items())

    def sound(paid: list[tuple[Section[Cost], Amounts]]) -> None:
        for _, amounts in paid:
            for amount in amounts.once.values():
                checked(context, "an amount", amount)

    if context.instants == 1:
        return stage.amounts(_within(context, paces, _MIDDLE))
    means = _means(flat, context, paces)
    return [
        (
            section,
            replace(
                first,
                per_year=_under(means, section.key, first.per_year, str),
                per_move=_under(means, section.key, first.per_move),
            ),
        )
        for section, first in at_start(stage.amounts, context, sound)
    ]


def _under(
    means: Mapping[Any, Array], name: Hashable, first: Iterable[Any], kind: type = tuple
) -> dict[Any, Array]:
    """The means by move or by state, in the order of the step's start. Others may come later."""
    own = {at: v for (whose, at), v in means.items() if whose == name and isinstance(at, kind)}
    return {at: own[at] for at in first if at in own} | own


def at_start(
    evaluate: Callable[[Context], T], context: Context, sound: Callable[[T], None] | None = None
) -> T:
    """A hazard may be infinite at a step's very start. Only what `sound` checks must hold there."""
    try:
        return evaluate(context)
    except InputError as fault:
        with np.errstate(all="ignore"):
            found = evaluate(replace(context, lenient=True))
        try:
            sound(found) if sound else None
        except InputError:
            raise fault from None
        return found


def _means(
    flat: Callable[[Context], Iterator[tuple[Hashable, Array]]], context: Context, paces: Paces
) -> Arrays:
    ndim, jumps = context.age.ndim + 1, list[Jump]()
    shares, weights = gauss(context.instants) if context.instants else (PROBES, None)
    probes = _within(context, paces, shares.reshape(-1, *[1] * (ndim - 1)))
    probed = dict(flat(probes.changed(watched=jumps)))
    means = {key: each[0] for key, each in probed.items() if len(each) == 1}
    if weights is not None:
        # People's own jumps fall anywhere, but a short span that all share could go unseen.
        if any(
            _crosses(*each) for each in jumps if each[0].ndim == ndim and each[0].shape[-3] == 1
        ):
            return _means(flat, context.changed(instants=None), paces)
        for key in probed.keys() - means.keys():
            means[key] = reduce(np.add, map(np.multiply, weights, probed[key]))
    if len(means) == len(probed):
        return means

    def varying(shares: Array) -> Arrays:
        given = dict.fromkeys(probed, np.zeros(shares.shape))  # what is left out is 0
        given.update(flat(_within(context, paces, shares)))
        return {key: each for key, each in given.items() if key not in means}

    found = integrate(varying, breaks(jumps, ndim))
    if found.rough:
        context.note("something jumps so often within a step that its average may be 1% off")
    for key, mean in found.values.items():
        means[key] = context.sound(
            mean,
            ~np.isnan(mean),
            f"{_described(key)} has an infinite integral over the step",
            "near a time t at which it is infinite, it must grow more slowly than 1 / t",
        )
    return means


def _crosses(value: Array, edges: Sequence[float] | None) -> bool:
    bands = np.floor(value) if edges is None else np.searchsorted(edges, value, side="right")
    return bool((bands != bands[0]).any())


def _described(key: Any) -> str:
    what, place = key
    where = f" from {place[0]} to {place[1]}" if isinstance(place, tuple) else ""
    return f"the hazard{where}" if what == "hazard" or isinstance(what, int) else f"{what}{where}"


def _within(context: Context, paces: Paces, shares: Array) -> Context:
    """The context after these shares of the step, on a new first axis."""
    years = shares * (context.step_length if context.remaining is None else context.remaining)
    clocks, state_time = {**context.clocks}, context.state_time
    for variable, pace in paces.items():
        if (name := clock_key(variable)) is None:
            state_time = state_time + years * pace
        else:
            clocks[name] = context.clocks[name] + years * pace
    return context.changed(
        age=context.age + years,
        time=context.time + years,
        state_time=state_time,
        clocks=clocks,
        whole_step=context.cycle_and_step(),
        within_step=True,
        opening=context,
    )


def _totals(values: Mapping[Move, Array]) -> dict[str, Array]:
    totals: dict[str, Array] = {}
    for (origin, _), value in values.items():
        totals[origin] = totals[origin] + value if origin in totals else value
    return totals


def _as_risks(chances: Mapping[Move, Array]) -> dict[Move, Array]:
    """Probabilities are averaged as cumulative hazards, so that the chances of staying multiply."""
    with np.errstate(all="ignore"):
        scales = {
            origin: np.where(
                total > 0, np.minimum(-np.log1p(-np.minimum(total, 1)), _CERTAIN) / total, 1
            )
            for origin, total in _totals(chances).items()
        }
    return {move: chance * scales[move[0]] for move, chance in chances.items()}


def _as_chances(risks: Mapping[Move, Array]) -> dict[Move, Array]:
    scales = {origin: mean_decay(total) for origin, total in _totals(risks).items()}
    return {move: risk * scales[move[0]] for move, risk in risks.items()}
