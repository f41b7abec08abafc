"""Moves people in continuous time through a step, by hazards that compete.

Each person can bear a random cumulative hazard for each destination, and goes there when that is
used up (the next reaction method; Anderson, J Chem Phys 2007). What is left carries over from step
to step. So a time depends neither on the step, nor on what else happens to the person but through
the hazard itself, and strategies differ by as little chance as they can.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import reduce

import numpy as np

from sojourn.components import ANYONE, Array, Mask, is_death, may_hold
from sojourn.stepping import mean_decay
from sojourn_plugins.engines.microsim.acts import Acts
from sojourn_plugins.engines.microsim.crowd import Crowd
from sojourn_plugins.engines.microsim.view import Step, View

_CERTAIN = 1e200
"""Stands for an infinite hazard, and leaves room to add and to multiply."""
_CLOSE, _INSTANT, _MOST_TRIES = 1e-8, 1e-9, 200
ByDestination = Mapping[str, Array]


def race(acts: Acts) -> bool:
    """Whether anyone moved."""
    step, moved = acts.view.step, False

    def going_on(crowd: Crowd) -> Mask:
        return (crowd.begun < step.length) & (crowd.weight > 0)

    for movers in _until_a_move(acts):
        moved = True
        for going in movers.as_long_as(going_on):
            view = View(step, going, going.begun)
            going.begun = going.full(np.array(step.length))
            list(_until_a_move(replace(acts, crowd=going, view=view)))
    return moved


def _hazards(view: View, weighted: bool) -> tuple[dict[str, Array], dict[str, Array]]:
    """Those that are drawn, and those that wear the weights down."""
    drawn, dying = dict[str, Array](), dict[str, Array]()
    for (_, to), hazard in view.dynamics.hazards.items():
        if is_death(to) and may_hold(hazard > _CERTAIN):
            hazard = np.minimum(hazard, _CERTAIN)
        (dying if weighted and is_death(to) else drawn)[to] = hazard
    return drawn, dying


def _until_a_move(acts: Acts) -> Iterator[Crowd]:
    """Takes each to the end of the step, or through one move. Gives those who made one."""
    view, crowd = acts.view, acts.crowd
    hazards, dying = _hazards(view, acts.weighted)
    spent = -(view.remaining if view.who is None else view.remaining * view.who)
    before, moving = {to: crowd.luck[to] for to in hazards}, np.zeros_like(view.present)
    for to, hazard in hazards.items():
        used = hazard * spent
        rest = np.add(before[to], used, out=used if used.shape == crowd.shape else None)
        crowd.luck[to] = rest
        moving |= rest < 0
    moving &= view.present
    if dying or view.block.is_exact:
        _stay(acts, view.present & ~moving, view.begun, view.remaining, dying)
    crowd.store()
    for movers in crowd.those(moving) if hazards else ():
        own = ({to: movers.pick(v) for to, v in each.items()} for each in (before, hazards, dying))
        _move(replace(acts, crowd=movers), *own)
        yield movers


def _move(acts: Acts, luck: ByDestination, hazards: ByDestination, dying: ByDestination) -> None:
    """Makes the moves of those whose luck runs out, and notes when."""
    movers, view, step = acts.crowd, acts.view, acts.view.step
    who = np.ones(movers.shape, bool) if movers.acting is None else movers.acting
    begun, (paces, fastest) = movers.pick(view.begun), _paces(hazards, luck)
    left = movers.pick(view.remaining)
    wait = np.minimum(1 / np.maximum(fastest, 1 / _CERTAIN), left)
    is_timed = step.timeline.averaged and not step.is_rough
    if is_timed or step.timeline.integrates:
        acts = replace(acts, view=_at_move(step, movers, begun, luck, wait, acts.weighted))
        (hazards, dying), wait = _hazards(acts.view, acts.weighted), acts.view.remaining
        paces, fastest = _paces(hazards, luck)
    if dying or view.block.is_exact:
        _stay(acts, who, begun, wait, dying)

    going, waiting = {}, who
    for to, hazard in hazards.items():
        rest = np.maximum(luck[to] - hazard * wait, 1 / _CERTAIN**0.25)
        movers.luck[to] = rest if movers.acting is None else np.where(who, rest, movers.luck[to])
        if may_hold(here := waiting & (paces[to] >= fastest)):
            going[to], waiting = here, waiting & ~here
    when, priced = begun + wait, acts.view
    if is_timed:  # a move is priced at its own time
        instant = np.minimum(wait, _INSTANT)
        priced = View(step, movers, when - instant, instant)
    for to, here in going.items():
        for _ in () if is_death(to) else movers.if_any(here):
            movers.gone(to, here)
    alive = movers.weight > 0
    replace(acts, view=priced, when=when).go({to: here & alive for to, here in going.items()})
    movers.begun = when


def _paces(hazards: ByDestination, luck: ByDestination) -> tuple[ByDestination, Array]:
    """The share of each luck that people use in a year, and the greatest of those."""
    paces = {to: hazard / luck[to] for to, hazard in hazards.items()}
    return paces, reduce(np.maximum, paces.values())


def _at_move(
    step: Step, movers: Crowd, begun: Array, luck: ByDestination, guess: Array, weighted: bool
) -> View:
    """The view of the years up to each one's move, where hazards vary within the step.

    A secant in logarithms is exact for a Weibull. Halving makes sure of the rest, jumps included.
    """
    low, high, years = np.zeros(guess.shape), movers.full(step.length - begun), guess
    with np.errstate(all="ignore"):
        last = np.log(high), np.log(high / guess)
        for attempt in range(_MOST_TRIES):
            tried = View(step, movers, begun, np.maximum(years, _INSTANT))
            now = np.log(years), np.log(_paces(_hazards(tried, weighted)[0], luck)[1] * years)
            low, high = np.where(now[1] < 0, years, low), np.where(now[1] < 0, high, years)
            found = (abs(now[1]) < _CLOSE) | ~tried.present
            secant = np.exp(now[0] - now[1] * (now[0] - last[0]) / (now[1] - last[1]))
            trusted = (secant > low) & (secant < high) & (attempt < 8 or attempt % 2 == 0)
            better = np.where(trusted, secant, (low + high) / 2)
            better = np.where(found, years, np.where(high - low < _INSTANT, high, better))
            if (better == years).all():
                break
            last, years = now, better
    return tried


def _stay(acts: Acts, who: Mask, begun: Array, years: Array, dying: ByDestination) -> None:
    """Pays for time at risk, during which the weights wear down."""
    crowd = acts.crowd
    weight, deadly = crowd.weight * who, sum(dying.values(), np.zeros(()))
    lost = {}
    if dying:
        total = weight * -np.expm1(-deadly * years)
        shares = np.where(deadly > 0, deadly, 1) if len(dying) > 1 else None
        lost = {to: total if shares is None else total * h / shares for to, h in dying.items()}
    known: dict[int, Array] = {}

    def payers(to: str, force: Array | None) -> Array | None:
        if force is None or to not in (ANYONE, *dying):
            return lost.get(to)
        if id(force) not in known:
            share = years * np.exp(-force * begun) * mean_decay((force + deadly) * years)
            known[id(force)] = weight * share
        return known[id(force)] if to == ANYONE else known[id(force)] * dying[to]

    if acts.view.block.is_exact:
        acts.pay("during", payers)
    if dying:
        acts.pay("move", payers)
        crowd.weight = crowd.weight - total
