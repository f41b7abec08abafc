"""Follows a block of people step by step, whatever their states, traits, ages and weights."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from sojourn.components import (
    Array,
    Context,
    Mask,
    MortalityModifier,
    Population,
    Stage,
)
from sojourn.stepping import Valuation
from sojourn_plugins.engines.microsim.clocks import Clocks
from sojourn_plugins.engines.microsim.compiled_steps import CompiledSteps, compile_steps
from sojourn_plugins.engines.microsim.crowd import Crowd
from sojourn_plugins.engines.microsim.deaths import ClassDeaths
from sojourn_plugins.engines.microsim.listing import needs_list
from sojourn_plugins.engines.microsim.order import Order
from sojourn_plugins.engines.microsim.people import People, Roster
from sojourn_plugins.engines.microsim.recording import Recorder, Summary
from sojourn_plugins.engines.microsim.traits import Traits
from sojourn_plugins.engines.microsim.view import Step, personal

Census = Population | Callable[["Lives", int], Population] | None
"""The first strategy's living, for the components that ask for them: by age, or at each step."""
_EVERYONE = np.ones((1, 1, 1), bool)


class Lives:
    def __init__(self, roster: Roster, people: People, start: int, census: Census) -> None:
        self.roster, self.people, self._census = roster, people, census
        self._scenario, self._timeline = scenario, timeline = roster.scenario, roster.timeline
        shape = (len(people.keys), len(scenario.strata), scenario.draw_count)
        keys = np.broadcast_to(people.keys, shape).copy()
        self.crowd = Crowd(scenario.states_with_classes, keys, people.weight)
        self.steps = roster.steps(people.age)
        """How many of the model's steps each is followed for. The timeline may cut those."""
        self._followed = timeline.bounds[self.steps]
        self._valuation = Valuation(timeline, self._followed)
        self._population = None if callable(census) else census
        self._deaths = ClassDeaths(roster, by_step=callable(census))
        self._is_rough = roster.settings.is_trial and timeline.averaged
        self._stages_met: dict[int, list[tuple[int, Mask, Array]]] = {}
        self._listing = [needs_list(stage) for stage in scenario.stages]
        self._traits, self._clocks = Traits(scenario), Clocks(timeline)
        self._traits.start(self.crowd, people, start, self._at_start)
        self._clocks.start(self.crowd)

    def _at_start(self) -> Context:
        self._clocks.start(self.crowd)
        return self.context(0, whole_step=(np.zeros(()), np.zeros(())))

    def context(self, cycle: int, **changes: object) -> Context:
        """As one of the model's steps begins, or as each one's last has ended."""
        timeline, crowd = self._timeline, self.crowd
        time = self.roster.times[np.minimum(cycle, self.steps)]
        plain = self._scenario.context(self.people.age + time, time)
        if timeline.averaged:
            years = self._clocks.truly(crowd, time)
        else:
            years = self._clocks.by_steps(crowd, int(timeline.bounds[cycle]))
        present, remaining = crowd.weight > 0, np.asarray(plain.step_length)
        names = self._traits.names
        return personal(plain, crowd, names, years, present=present, remaining=remaining, **changes)

    def summed(self, to_compile: Sequence[range], histories: int = 0) -> list[dict[str, Array]]:
        """Follows them to the end. Gives the sums for everyone, and then for each subgroup."""
        summary = Summary(self.roster, self.people, self.crowd, histories)
        self.follow(summary, to_compile=to_compile)
        return summary.sums()

    def follow(
        self, recorder: Recorder, most: int | None = None, to_compile: Sequence[range] = ()
    ) -> None:
        """Goes through every step and then the end of the last, or through the first `most`.

        A compiled span may raise `Untraceable` on the way, and the lives are then spoilt.
        """
        order = Order(self._traits, recorder, self.roster.settings.deaths == "weights")
        bounds = [*self._timeline.bounds, self._timeline.bounds[-1] + 1]
        spans = {span.start: span for span in to_compile}
        ready: CompiledSteps | None = None
        for cycle in range(int(self.steps.max()) + 1)[:most]:
            for index in range(bounds[cycle], bounds[cycle + 1]):
                stages, first = self._stages(index), index == bounds[cycle]
                if first and stages and callable(self._census):
                    self._population = self._census(self, cycle)
                if index in spans:
                    ready = compile_steps(order, self.span(spans[index]), self.crowd)
                if ready and index in ready.steps:
                    rest = [ready.begin(index)]
                else:
                    begun = (order.begin(self._step(index, *each), self.crowd) for each in stages)
                    rest = [partial(order.advance, acts) for acts in begun]
                if first:
                    recorder.observe(cycle, self.crowd, lambda cycle=cycle: self.context(cycle))  # type: ignore[misc]
                for advance in rest:
                    advance()
            recorder.close(cycle, self.crowd)

    def _stages(self, step: int) -> list[tuple[int, Mask, Array]]:
        """Each stage with its people. The others borrow an age in it."""
        if len(self.people.age) > 1:  # too much to keep
            return list(self._find_stages(step))
        if step not in self._stages_met:
            self._stages_met[step] = list(self._find_stages(step))
        return self._stages_met[step]

    def _find_stages(self, step: int) -> Iterator[tuple[int, Mask, Array]]:
        age = self.people.age + self._timeline.times[step]
        if age.size == 1:
            if step < self._followed.item():
                yield int(self._scenario.stage_index(age).item()), _EVERYONE, age
            return
        stages = np.where(step < self._followed, self._scenario.stage_index(age), -1)
        for stage in range(max(stages.min(), 0), stages.max() + 1):
            if (who := stages == stage).any():
                yield stage, who, np.where(who, age, age[who][0])

    def step(self, index: int) -> Step:
        """Where all have one age."""
        return self._step(index, *self._stages(index)[0])

    def span(self, steps: range) -> Step:
        """Steps of one stage and length together, where all have one age."""
        age = self.people.age + self._timeline.times[steps].reshape(-1, 1, 1, 1)
        return self._step(steps, self._stages(steps.start)[0][0], _EVERYONE, age)

    def _step(self, index: int | range, place: int, who: Mask, age: Array) -> Step:
        stage: Stage = self._scenario.stages[place]
        listing = self._listing[place]
        of_deaths = [each for each in listing if isinstance(each.component, MortalityModifier)]
        if len(of_deaths) == len(listing) and (of_deaths or self.roster.survey):
            known = self._deaths.known(index, place, age, self._population, self._stages)
            stage, listing = (stage, listing) if known is None else (known, [])
        return Step(
            index if isinstance(index, range) else range(index, index + 1),
            isinstance(index, range),
            self._timeline,
            self._clocks,
            self._valuation,
            self._traits.names,
            stage,
            str(listing[0]) if listing else "",
            None if who.all() else who,
            age,
            self._population,
            self._is_rough,
        )
