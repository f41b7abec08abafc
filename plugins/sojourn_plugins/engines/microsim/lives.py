"""Follows a block of people step by step, whatever their states, ages and weights."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from sojourn.components import (
    DEAD,
    Array,
    Context,
    Indices,
    InputError,
    Mask,
    Population,
    TraitSpace,
)
from sojourn.stepping import TIME_ACCOUNTS, Block, Moment
from sojourn_plugins.engines.microsim import deaths
from sojourn_plugins.engines.microsim.moves import Crowd, Mover, edge_values
from sojourn_plugins.engines.microsim.people import People, Roster, uniform
from sojourn_plugins.engines.microsim.recording import Recorder

Census = Population | Callable[["Lives", int], Population] | None
"""The first strategy's living, for the components that ask for them: by age, or at each step."""
_SHIFTS = 1 << 23
"""The first purpose of the shifts. The trait's noise is 0, and the operators follow it."""


def _place(step: int, purpose: int) -> int:
    """Where a run of random numbers begins. Nothing else moves it, so strategies stay in step."""
    return ((step << 24) + purpose + 1) << 16


@dataclass(frozen=True)
class _View:
    """One stage's values in one step, as [row, slot, stratum, draw], and each person's row.

    Discrete states need a row for each age, and a trait one for each person.
    """

    block: Block
    row: Indices

    def pick(self, values: Mapping[int, Array], state: Indices, slot: Indices) -> Array:
        shape = np.broadcast_shapes(*(value.shape for value in values.values()), (1, 1, 1, 1))
        table = np.zeros((len(self.block.context.states.live), *shape))
        for index, value in values.items():
            table[index] = value
        places = (self.row, slot, np.arange(shape[2])[:, None], np.arange(shape[3]))
        sizes = zip(places, shape, table.strides[1:], strict=True)
        offset = sum(place * (stride // 8) for place, size, stride in sizes if size > 1)
        return np.asarray(table.take(state * table[0].size + offset))


class Lives:
    def __init__(self, roster: Roster, people: People, start: int, census: Census) -> None:
        self.roster, self.people, self._census = roster, people, census
        self._scenario = scenario = roster.scenario
        shape = (len(people.keys), len(scenario.strata), scenario.draw_count)
        self.crowd = Crowd(
            np.broadcast_to(people.states[start], shape),
            np.zeros(shape, np.intp),
            np.broadcast_to(people.weight, shape),
        )
        self.trait = None if people.trait is None else np.broadcast_to(people.trait, shape)
        self.steps = roster.steps(people.age)
        self._valuation = roster.valuation(self.steps)
        self._timed = "state_time" in scenario.reads
        self._punctual = np.ones(shape, bool)  # in their state since the very start of a step
        self._population = None if callable(census) else census
        self._hazards: dict[int, tuple[list[int], dict[str, Array] | None]] = {}

    def follow(self, recorder: Recorder, most: int | None = None) -> None:
        """Goes through every step and then the end of the last, or through the first `most`."""
        for step in range(int(self.steps.max()) + 1)[:most]:
            self.crowd.slot = self.crowd.slot + 1
            stages = list(self._stages(step))
            if stages and callable(self._census):
                self._population = self._census(self, step)
            views = [self._begin(step, *stage, recorder) for stage in stages]
            recorder.observe(step, self.crowd, self.trait)
            for view, (stage, who, age) in zip(views, stages, strict=True):
                self._advance(step, view, stage, who, age, recorder)
            recorder.close(step, self.crowd)

    def _stages(self, step: int) -> Iterator[tuple[int, Mask, Array]]:
        """Each stage with its people. The others borrow an age in it, and are left alone."""
        age = self.people.age + self.roster.times[step]
        stages = np.where(step < self.steps, self._scenario.stage_index(age), -1)
        for stage in np.unique(stages[stages >= 0]):
            who = stages == stage
            yield int(stage), who, np.where(who, age, age[who][0])

    def _view(self, step: int, stage: int, age: Array, slot: Indices) -> _View:
        scenario, values, waited = self._scenario, {}, np.zeros((1, 1, 1, 1), int)
        if self.trait is None:
            ages, row = np.unique(age, return_inverse=True)
            ages, row = ages.reshape(-1, 1, 1, 1), row.reshape(age.shape)
            waited = np.arange(step + 2).reshape(1, -1, 1, 1) if self._timed else waited
        else:
            ages, row = age[:, None], np.arange(len(self.trait)).reshape(-1, 1, 1)
            values = {str(scenario.states.trait): self.trait[:, None]}
            waited = slot[:, None] if self._timed else waited
        context = scenario.context(
            ages,
            self.roster.times[step],
            np.maximum(waited - 1, 0) * scenario.timing.step,
            step_length=float(self.roster.lengths[step]),
        )
        context = replace(context, values=values, population=self._population)
        own = scenario.stages[stage]
        if self.trait is not None and (hazards := self._deaths(step, stage, age)) is not None:
            own = deaths.KnownDeaths(own.ages, own.sections, hazards)
        conversion = own.conversion or self.roster.settings.conversion
        return _View(Block(range(step, step + 1), own, context, conversion), row)

    def _deaths(self, step: int, stage: int, age: Array) -> dict[str, Array] | None:
        roster, own = self.roster, self._scenario.stages[stage]
        if roster.survey:
            ages, rows = np.unique(age, return_inverse=True)
            found = deaths.by_class(
                roster, own, ages.reshape(-1, 1, 1, 1), roster.times[step], self._population
            )
            return found and deaths.of_rows(found, rows.reshape(age.shape)[:, None])
        if callable(self._census):
            return None
        if stage not in self._hazards:  # a stratum has one age at a time, so all steps go together
            steps = range(step, len(roster.lengths))
            met = [(k, age) for k in steps for index, _, age in self._stages(k) if index == stage]
            times = roster.times[[k for k, _ in met]].reshape(-1, 1, 1, 1)
            found = deaths.by_class(roster, own, np.array([a for _, a in met]), times, self._census)
            self._hazards[stage] = [k for k, _ in met], found
        places, found = self._hazards[stage]
        return found and deaths.of_rows(found, np.full((1, 1, 1, 1), places.index(step)))

    def _pay(
        self,
        recorder: Recorder,
        view: _View,
        moment: Moment,
        slot: Indices,
        weight: Array,
        to: int | None = None,
    ) -> None:
        """Values the `weight` of people who are there at a moment, or who move `to` a state."""
        block, state = view.block, self.crowd.state
        for charge in self._valuation.charges(block.amounts, block.steps.start, (moment,)):
            due = {s: amount for (s, end), amount in charge.amounts.items() if to in (None, end)}
            if charge.account in TIME_ACCOUNTS:
                recorder.add(charge.account, state, weight * charge.weight)
            elif any(amount.any() for amount in due.values()):
                recorder.add(
                    charge.account, state, view.pick(due, state, slot) * weight * charge.weight
                )

    def _mover(
        self, view: _View, step: int, purpose: int, pay: Callable[[int, Array], None]
    ) -> Mover:
        crowd, places = self.crowd, itertools.count(_place(step, purpose))
        return Mover(
            crowd,
            len(self._scenario.states.live),
            self.roster.settings.deaths == "weights",
            lambda values: view.pick(values, crowd.state, crowd.slot),
            lambda: uniform(self.people.keys, next(places)),
            pay,
        )

    def _begin(self, step: int, stage: int, who: Mask, age: Array, recorder: Recorder) -> _View:
        """Pays what is paid once, and makes the shifts."""
        crowd, view = self.crowd, self._view(step, stage, age, self.crowd.slot)
        block = view.block
        self._pay(recorder, view, "arrival", crowd.slot, crowd.weight * who)
        if self.trait is None:
            for index, shift in enumerate(block.shifts):
                mover = self._mover(view, step, _SHIFTS + index, lambda to, weight: None)
                mover.apply(*edge_values(shift, block.context), who)
                self._punctual |= who & (crowd.slot == 0)
                crowd.slot = np.where(who, np.maximum(crowd.slot, 1), crowd.slot)
            return view
        dynamics = block.dynamics
        moves = itertools.chain(dynamics.hazards, *(p.moves for p in dynamics.probabilities))
        if dynamics.shifts or any(to != DEAD for _, to in moves):
            raise InputError(
                f"a transitions section moves people between the classes of {self._scenario.space}"
                ", which follow from the trait; change the trait, as growth-equations does"
            )
        if dynamics.trait_shift is None or not dynamics.trait_shift.any():
            return view
        living = who & (crowd.weight > 0)
        before = crowd.state
        self._set_trait(self.trait + dynamics.trait_shift[:, 0] * living, 1)
        self._punctual |= crowd.state != before
        return self._view(step, stage, age, crowd.slot)

    def _set_trait(self, trait: Array, slot: int) -> None:
        crowd, state = self.crowd, self.roster.classes(trait)
        if self._timed:
            crowd.slot = np.where(state == crowd.state, crowd.slot, slot)
        self.trait, crowd.state = trait, state

    def _advance(
        self, step: int, view: _View, stage: int, who: Mask, age: Array, recorder: Recorder
    ) -> None:
        crowd, block = self.crowd, view.block

        def pay(destination: int, weight: Array) -> None:
            if block.paid_edges:
                self._pay(recorder, view, "move", crowd.slot, weight, destination)

        self._pay(recorder, view, "start", crowd.slot, crowd.weight * who)
        for index, operator in enumerate(block.operators):
            self._mover(view, step, 1 + index, pay).apply(
                *edge_values(operator, block.context), who
            )
        before = self.trait
        if before is not None and block.dynamics.change is not None:
            trait = np.where(who & (crowd.weight > 0), self._changed(step, block, before), before)
            for destination in {to for _, to in block.paid_edges}:
                pay(destination, crowd.weight * (self.roster.classes(trait) == destination))
            self._set_trait(trait, 0)
        slot = crowd.slot
        if self._timed:  # as in `Block.at_end`, those who came during a step are read one slot on
            self._punctual &= slot > 0
            slot = slot + ~self._punctual
        if before is not None and self._timed:
            after, self.trait = self.trait, before  # values hold through the step
            view, self.trait = self._view(step, stage, age, slot), after
        self._pay(recorder, view, "end", slot, crowd.weight * who)

    def _changed(self, step: int, block: Block, trait: Array) -> Array:
        space, change, context = self._scenario.space, block.dynamics.change, block.context
        assert isinstance(space.component, TraitSpace) and change is not None
        share = context.step_length / change.per
        increment = change.mean * share
        if change.sd.any():
            from scipy.special import ndtri

            noise = ndtri(uniform(self.people.keys, _place(step, 0)))[:, None]
            increment = increment + change.sd * np.sqrt(share) * noise
        with space.blamed():
            scaled = space.component.to_scale(context, trait[:, None]) + increment
            return space.component.from_scale(_at_end(context), scaled)[:, 0]


def _at_end(context: Context) -> Context:
    length = context.step_length
    return replace(context, age=context.age + length, time=context.time + length)
