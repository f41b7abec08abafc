"""What can happen to people: they are paid for, move, die, have an event, or change."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from sojourn.components import (
    Aftermath,
    Array,
    Context,
    Held,
    Indices,
    Mask,
    Move,
    as_array,
    event_in,
    event_key,
    is_death,
    is_live,
    may_hold,
)
from sojourn.stepping import TIME_ACCOUNTS, Moment
from sojourn_plugins.engines.microsim.chance import place_for, uniform
from sojourn_plugins.engines.microsim.crowd import Crowd
from sojourn_plugins.engines.microsim.recording import Recorder
from sojourn_plugins.engines.microsim.traits import Traits
from sojourn_plugins.engines.microsim.view import View, personal

Payers = Callable[[str, Array | None], Array | None]
"""For a destination, the weights that go there, discounted within the step at any force given."""


def in_order(crowd: Crowd, values: Mapping[Move, Array]) -> dict[str, Array]:
    """By destination. Death comes first, so that strategies with one mortality have one death."""
    states = crowd.states

    def rank(to: str) -> tuple[int, list[tuple[int, int]], str]:
        meant = states.meaning(to).items()
        places = [(p, states.parts[p].destinations.get(name, 0)) for p, name in meant]
        return is_death(to), places, to

    found = {to: value for (_, to), value in values.items()}
    return {to: found[to] for to in sorted(found, key=rank, reverse=True)}


def chosen(widths: Mapping[str, Array], point: Array, who: Mask) -> dict[str, Mask]:
    """Who goes to each destination: those whose point lies in its width."""
    going, bound = {}, np.zeros(())
    for destination, width in widths.items():
        bound = bound + width
        if may_hold(here := who & (point < bound)):
            going[destination], who = here, who & ~here
    return going


@dataclass
class Acts:
    """On a crowd, by the values of a view of it, or of the crowd that it was taken from."""

    crowd: Crowd
    view: View
    traits: Traits
    recorder: Recorder
    weighted: bool
    """Whether deaths are taken off the weights."""
    moment: Moment = "move"
    when: Array | None = None
    """The years into the step. By default its start for a shift, and else its middle."""

    def own(self, values: Array) -> Array:
        return values if self.crowd is self.view.crowd else self.crowd.pick(values)

    @cached_property
    def _time(self) -> tuple[Array, Array]:
        """When it is, and when the first step begins that they start afterwards."""
        step = self.view.step
        if self.moment == "shift":
            return step.time, step.time
        when = step.length / 2 if self.when is None else self.when
        return as_array(np.minimum(step.time + when, step.end - 1e-12)), step.end

    def pay(self, moment: Moment, payers: Payers) -> None:
        discounted: dict[tuple[int, int], tuple[Array, Array]] = {}  # most charges share a factor
        for charge in self.view.charges(moment) if self.recorder.is_paid else ():
            is_count = charge.account.outcome is None or charge.account in TIME_ACCOUNTS
            for (_, to), amount in charge.due.items():
                is_due = amount.size > 1 or amount.item()
                if not is_due or (weight := payers(to, charge.force)) is None:
                    continue
                if (key := (id(weight), id(charge.weight))) not in discounted:
                    discounted[key] = weight, weight * self.crowd.of_block(charge.weight)
                paid = discounted[key][1] if is_count else discounted[key][1] * self.own(amount)
                self.recorder.add(charge.account, self.crowd, paid)

    def pay_everyone(self, moment: Moment) -> None:
        self.pay(moment, lambda to, force: self.view.weight)

    def _pay_moves(self, weights: Callable[[str], Array | None]) -> None:
        def payers(to: str, force: Array | None) -> Array | None:
            weight = weights(to)
            if weight is None or force is None:
                return weight
            when = self.view.step.length if self.when is None else self.when
            return as_array(weight * np.exp(-force * when))

        self.pay(self.moment, payers)

    def go(self, going: Mapping[str, Mask]) -> None:
        """Nobody may be under two destinations."""
        crowd = self.crowd
        self.die({to: crowd.weight * who for to, who in going.items() if is_death(to)})
        if live := {to: who for to, who in going.items() if is_live(to)}:
            before = crowd.held
            codes = list(before.codes)
            for to, who in live.items():
                for place, code in enumerate(before.after(to).codes):
                    if code is not before.codes[place]:
                        codes[place] = np.where(who, code, codes[place])
            self._become(before, after := Held(crowd.states, codes))
            if self.traits.followers:
                self.change({}, before.differs(after))
        for to, who in going.items():
            self.recorder.went(crowd, to, who, self._time[0])
            if (name := event_in(to)) is not None:
                for _ in crowd.if_any(who):
                    self._pay_moves({to: crowd.weight * who}.get)
                    self.view.step.clocks.happened(crowd, to, who, *self._time)
                    self._suffer(name, self.view.dynamics.events[name], who)

    def die(self, lost: Mapping[str, Array]) -> None:
        """These weights, by cause."""
        if lost:
            self._pay_moves(lost.get)
            self.crowd.weight = np.maximum(self.crowd.weight - reduce(np.add, lost.values()), 0)

    def _become(self, before: Held, after: Held) -> None:
        crowd, states = self.crowd, self.crowd.states
        changed = {p for p, code in enumerate(after.codes) if code is not before.codes[p]}

        def weights(to: str) -> Array | None:
            made = not changed.isdisjoint(states.meaning(to))
            return crowd.weight * before.went(after, to) if made else None

        self._pay_moves(weights)
        self.recorder.moved(crowd, before, after)
        self.view.step.clocks.moved(crowd, before, after, *self._time)
        for place in changed:
            crowd.codes[place] = after.codes[place]

    def _suffer(self, name: str, event: Aftermath, who: Mask) -> None:
        """The nth time that it happens to a person, the same follows in every strategy."""
        crowd = self.crowd
        times = crowd.times[event_key(name)]
        for (_, to), share in event.deaths.items():
            if self.weighted:
                self.die({to: crowd.weight * who * self.own(share)})
            else:
                luck = uniform(crowd.keys, place_for(f"fatal {name}"), times)
                self.go({to: who & (luck < self.own(share))})
        who = who & (crowd.weight > 0)
        for index, layer in enumerate(event.moves):
            point = uniform(crowd.keys, place_for(f"after {name} {index}"), times)
            shares = {to: self.own(share) for to, share in in_order(crowd, layer).items()}
            self.go(chosen(shares, point, who))
        if event.changes or self.traits.followers:
            self.change({trait: self.own(each) for trait, each in event.changes.items()}, who)

    def change(self, increments: Mapping[str, Array], who: Mask, passed: float = 0) -> None:
        """Adds to traits, and finds what follows. `passed` is the step's length, at its end."""
        crowd, step, traits = self.crowd, self.view.step, self.traits
        since = step.end - step.time if passed else self._time[0] - step.time
        plain, time = step.context, step.context.time + since
        moment = {
            "age": crowd.of_block(plain.age) + since,
            "time": time,
            "present": who,
            "remaining": np.zeros(()),
            "whole_step": (plain.cycle_and_step()[0], np.asarray(passed)),
        }

        def context() -> Context:
            years = step.clocks.truly(crowd, time) if traits.followers or traits.drifting else {}
            return personal(plain, crowd, traits.names, years, **moment)

        for name in dict.fromkeys([*increments, *traits.followers, *traits.drifting]):
            old = crowd.traits[name]
            if name in increments:
                changed = who.view(np.uint8).astype(float)
                changed *= increments[name]
                crowd.traits[name] = np.add(old, changed, out=changed)
            elif name in traits.followers:
                crowd.traits[name] = np.where(who, traits.followed(crowd, name, context()), old)
            if traits.is_watched(name):
                traits.refuse_implausible(name, crowd.traits[name], now := context())
                if name in traits.classed:
                    self._reclass(
                        traits.classed[name], traits.classes(name, crowd.traits[name], now), who
                    )

    def _reclass(self, place: int, classes: Indices, who: Mask) -> None:
        crowd = self.crowd
        for _ in crowd.if_any(moving := who & (classes != crowd.codes[place])):
            before = crowd.held
            codes = list(before.codes)
            codes[place] = codes[place] + (classes - codes[place]) * moving
            self._become(before, Held(crowd.states, codes))
