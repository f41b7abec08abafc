"""Follows a block of people step by step, whatever their states, ages and weights."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from sojourn.components import Array, Context, InputError, Mask, Population, TraitSpace, is_death
from sojourn.stepping import (
    TIME_ACCOUNTS,
    Block,
    Competing,
    Moment,
    Operator,
    Valuation,
    mean_decay,
)
from sojourn_plugins.engines.microsim.crowd import Crowd
from sojourn_plugins.engines.microsim.deaths import ClassDeaths
from sojourn_plugins.engines.microsim.moves import Mover, Timed
from sojourn_plugins.engines.microsim.people import People, Roster, uniform
from sojourn_plugins.engines.microsim.recording import Recorder
from sojourn_plugins.engines.microsim.view import View

Census = Population | Callable[["Lives", int], Population] | None
"""The first strategy's living, for the components that ask for them: by age, or at each step."""
_SHIFTS = 1 << 23
"""The first purpose of the shifts. The trait's noise is 0, and the operators follow it."""
_PIECE = 1 << 10
"""The purposes of each piece of a step that is cut."""


class Lives:
    def __init__(self, roster: Roster, people: People, start: int, census: Census) -> None:
        self.roster, self.people, self._census = roster, people, census
        self._scenario, self._timeline = scenario, timeline = roster.scenario, roster.timeline
        shape = (len(people.keys), len(scenario.strata), scenario.draw_count)
        state = np.broadcast_to(people.states[start], shape)
        self.crowd = Crowd(scenario, state, np.broadcast_to(people.weight, shape))
        self.trait = None if people.trait is None else np.broadcast_to(people.trait, shape)
        self.steps = roster.steps(people.age)
        """How many of the model's steps each is followed for. The timeline may cut those."""
        self._valuation = Valuation(timeline, timeline.bounds[self.steps])
        self._population = None if callable(census) else census
        self._deaths = ClassDeaths(roster, by_step=callable(census))
        self._recorder = Recorder()

    def follow(self, recorder: Recorder, most: int | None = None) -> None:
        """Goes through every step and then the end of the last, or through the first `most`."""
        self._recorder, bounds = recorder, [*self._timeline.bounds, self._timeline.bounds[-1] + 1]
        for cycle in range(int(self.steps.max()) + 1)[:most]:
            for step in range(bounds[cycle], bounds[cycle + 1]):
                if step:
                    self.crowd.wait_a_step()
                stages, first = list(self._stages(step)), step == bounds[cycle]
                if first and stages and callable(self._census):
                    self._population = self._census(self, cycle)
                views = [self._begin(step, *stage) for stage in stages]
                if first:
                    recorder.observe(cycle, self.crowd, self.trait)
                for view, (_, who, _) in zip(views, stages, strict=True):
                    self._advance(step, view, who)
            recorder.close(cycle, self.crowd)

    def _stages(self, step: int) -> Iterator[tuple[int, Mask, Array]]:
        """Each stage with its people. The others borrow an age in it, and are left alone."""
        age, followed = (
            self.people.age + self._timeline.times[step],
            self._timeline.bounds[self.steps],
        )
        stages = np.where(step < followed, self._scenario.stage_index(age), -1)
        for stage in np.unique(stages[stages >= 0]):
            who = stages == stage
            yield int(stage), who, np.where(who, age, age[who][0])

    def _view(self, step: int, stage: int, who: Mask, age: Array) -> View:
        own, row, values = self._scenario.stages[stage], None, {}
        if self.trait is None:
            ages, row = np.unique(age, return_inverse=True)
            ages, row = ages.reshape(-1, 1, 1, 1), row.reshape(age.shape)
        else:
            ages, values = age[:, None], {str(self._scenario.states.trait): self.trait[:, None]}
            own = self._deaths.known(step, stage, age, self._population, self._stages)
        evaluate = partial(
            self._timeline.block,
            range(step, step + 1),
            stage=own,
            age=ages,
            values=values,
            population=self._population,
        )
        return View(self.crowd, who, row, evaluate)

    def _pay(
        self,
        view: View,
        moment: Moment,
        weight: Array,
        to: int | None = None,
        timed: Timed | None = None,
    ) -> None:
        """Values the `weight` of people who are there at a moment, or who move `to` a state."""
        block = view.block
        if to is not None and not block.paid_edges:
            return
        moment = "during" if timed and to is None else moment
        for charge in self._valuation.charges(block, (moment,), block.steps.start):
            due = {s: amount for (s, end), amount in charge.amounts.items() if to in (None, end)}
            if any(amount.any() for amount in due.values()):
                paid = weight
                if timed and charge.force is not None:
                    paid = timed(charge.force * block.context.step_length)
                paid = paid if charge.account in TIME_ACCOUNTS else view.pick(due) * paid
                self._recorder.add(charge.account, self.crowd.state, paid * charge.weight)

    def _numbers(self, step: int, purpose: int) -> Callable[[], Array]:
        """A run of random numbers. Nothing else moves its place, so strategies stay in step."""
        cycle = int(self._timeline.cycles[step])
        purpose += _PIECE * int(step - self._timeline.bounds[cycle])
        places = itertools.count(((cycle << 24) + purpose + 1) << 16)
        return lambda: uniform(self.people.keys, next(places))

    def _move(self, view: View, who: Mask, moment: Moment, index: int) -> None:
        is_shift, weighted = moment == "shift", self.roster.settings.deaths == "weights"

        def operator(block: Block) -> Operator:
            return (block.shifts if is_shift else block.operators)[index]

        numbers = self._numbers(view.block.steps.start, (_SHIFTS if is_shift else 1) + index)
        pay = partial(self._pay, view, moment)
        Mover(self.crowd, view, operator, weighted, numbers, pay, is_shift).apply(who)

    def _begin(self, step: int, stage: int, who: Mask, age: Array) -> View:
        """Pays what is paid once, and makes the shifts."""
        view = self._view(step, stage, who, age)
        self._pay(view, "arrival", self.crowd.weight * who)
        dynamics = view.block.dynamics
        if self.trait is None:
            for index in range(len(dynamics.shifts)):
                self._move(view, who, "shift", index)
            return view
        moves = itertools.chain(dynamics.hazards, *(p.moves for p in dynamics.probabilities))
        if dynamics.shifts or not all(is_death(to) for _, to in moves):
            raise InputError(
                f"a transitions section moves people between the classes of {self._scenario.space}"
                ", which follow from the trait; change the trait, as growth-equations does"
            )
        if dynamics.trait_shift is None or not dynamics.trait_shift.any():
            return view
        living = who & (self.crowd.weight > 0)
        self._set_trait(view, self.trait + dynamics.trait_shift[:, 0] * living, "shift")
        return self._view(step, stage, who, age)

    def _set_trait(self, view: View, trait: Array, moment: Moment) -> None:
        crowd, state = self.crowd, self.roster.classes(trait)
        for destination in {to for _, to in view.block.paid_edges}:
            self._pay(view, moment, crowd.weight * (state == destination), destination)
        self.trait = trait
        crowd.move(state, state != crowd.state, punctual=moment == "shift")

    def _advance(self, step: int, view: View, who: Mask) -> None:
        crowd, block = self.crowd, view.block
        self._pay(view, "start", crowd.weight * who)
        if block.is_exact and not any(isinstance(each, Competing) for each in block.operators):
            years = crowd.weight * who * block.context.step_length
            self._pay(view, "during", years, None, lambda decay: years * mean_decay(decay))
        for index in range(len(block.operators)):
            self._move(view, who, "move", index)
        if self.trait is not None and block.dynamics.change is not None:
            changed = self._changed(step, block, self.trait)
            self._set_trait(view, np.where(who & (crowd.weight > 0), changed, self.trait), "move")
        self._pay(view, "end", crowd.weight * who)  # the view keeps the trait of the step's start

    def _changed(self, step: int, block: Block, trait: Array) -> Array:
        space, change, context = self._scenario.space, block.dynamics.change, block.context
        assert isinstance(space.component, TraitSpace) and change is not None
        share = context.step_length / change.per
        increment = change.mean * share
        if change.sd.any():
            from scipy.special import ndtri

            noise = ndtri(self._numbers(step, 0)())[:, None]
            increment = increment + change.sd * np.sqrt(share) * noise
        with space.blamed():
            scaled = space.component.to_scale(context, trait[:, None]) + increment
            return space.component.from_scale(_at_end(context), scaled)[:, 0]


def _at_end(context: Context) -> Context:
    length = context.step_length
    return replace(context, age=context.age + length, time=context.time + length)
