"""What a stage's sections give for some people, as they are at one moment of a step."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sojourn.components import (
    Amounts,
    Array,
    Context,
    Dynamics,
    Indices,
    Mask,
    Move,
    Population,
    Stage,
    clock_key,
    event_key,
)
from sojourn.stepping import Block, Charge, Moment, Timeline, Transfer, Valuation, to_operators
from sojourn_plugins.engines.microsim import listing
from sojourn_plugins.engines.microsim.clocks import Clocks
from sojourn_plugins.engines.microsim.crowd import Crowd

_ZERO = np.zeros((1, 1, 1))
_ROUGH_INSTANTS = 5


@dataclass
class Step:
    """One step, for the people of a block who are in one stage.

    To be traced, it may be a span of several steps of one length, on a first axis more.
    """

    steps: range
    is_span: bool
    timeline: Timeline
    clocks: Clocks
    valuation: Valuation
    traits: tuple[str, ...]
    stage: Stage
    needs_list: str
    """The section, if any, that must be given every live state."""
    who: Mask | None
    """If not everyone. The others borrow an age in the stage, and are left alone."""
    age: Array
    population: Population | None
    is_rough: bool
    """Whether a few instants may stand for an average over the step."""
    paying: tuple[Stage, ...] = ()
    """The step's first view tells which sections the later ones need, as `_by_kind` gives them."""

    @cached_property
    def index(self) -> int | Indices:
        return np.array(self.steps).reshape(-1, 1, 1, 1) if self.is_span else self.steps.start

    @cached_property
    def time(self) -> Array:
        return np.asarray(self.timeline.times[self.index])

    @cached_property
    def end(self) -> Array:
        return np.asarray(self.timeline.times[self.index + 1])

    @cached_property
    def length(self) -> float:
        return float(self.timeline.lengths[self.steps.start])

    @cached_property
    def context(self) -> Context:
        plain = self.timeline.context(np.array(self.index, ndmin=3), self.age)
        if self.population is plain.population:
            return plain
        return plain.changed(population=self.population)


def personal(
    context: Context,
    crowd: Crowd,
    traits: tuple[str, ...],
    years: Mapping[str, Array],
    **changes: object,
) -> Context:
    """A context with these people's states, traits and counts, and their clocks at `years`."""
    values = {name: crowd.traits[name] for name in traits}
    values |= {f"count({e!r})": crowd.times[event_key(e)] for e in crowd.states.events}
    clocks = {clock_key(variable): each for variable, each in years.items()}
    return context.changed(
        states=crowd.states,
        held=crowd.held,
        values=values,
        state_time=clocks.pop(None, context.state_time),
        clocks=clocks,
        **changes,
    )


class View:
    """Values are [person, stratum, draw], for the crowd as it was when the view was made.

    `begun` is the years into the step, and `years` those that the values are for, if not the rest
    of it. `at_end` is for those who are counted at the step's end.
    """

    def __init__(
        self,
        step: Step,
        crowd: Crowd,
        begun: Array = _ZERO,
        years: Array | None = None,
        at_end: bool = False,
    ) -> None:
        self.step, self.crowd, self.begun = step, crowd, begun
        self.remaining = step.length - begun if years is None else years
        self.who = step.who if crowd.is_whole else crowd.acting
        """None is all, the dead included."""
        self._weight, alive = crowd.weight, crowd.weight > 0
        self.present = alive if self.who is None else alive & self.who
        self.block = self._block(at_end)
        self._charges: dict[Moment, list[Charge]] = {}
        self._opens = False

    @cached_property
    def weight(self) -> Array:
        return self._weight if self.who is None else self._weight * self.who

    def _context(self, at_end: bool) -> Context:
        step, crowd, plain = self.step, self.crowd, self.step.context
        age, time, spans = crowd.of_block(plain.age), plain.time, {}
        if step.timeline.averaged:
            age, time = age + self.begun, time + self.begun
            years = step.clocks.truly(crowd, time)
        else:
            years = step.clocks.by_steps(crowd, step.index, at_end)
        if step.timeline.integrates:
            now = plain.time + self.begun
            true = {"time": now, **step.clocks.truly(crowd, now)}
            spans = {name: (np.fmax(each, 0), self.remaining) for name, each in true.items()}
        changes: dict[str, object] = {"present": self.present, "remaining": self.remaining}
        if step.is_rough:
            changes["instants"] = 1 if at_end or not crowd.is_whole else _ROUGH_INSTANTS
        return personal(
            plain, crowd, step.traits, years, age=age, time=time, spans=spans, **changes
        )

    def _block(self, at_end: bool) -> Block:
        step, timeline = self.step, self.step.timeline
        context, paces, ending = self._context(at_end), {}, None
        for variable in step.clocks.variables if timeline.averaged else ():
            # Those who are seen from before they entered have the state for the rest of the step.
            left = (step.end - self.crowd.entered[variable]) / step.length
            paces[variable] = np.where(self.crowd.entered[variable] > context.time, left, 1)
        if timeline.is_exact and step.clocks.variables and not (timeline.averaged or at_end):
            ending = self._context(at_end=True)
        return timeline.individuals(step.steps, step.stage, context, ending, paces)

    @cached_property
    def _listed(self) -> Block:
        why = self.step.needs_list or "converting probabilities to another period"
        return replace(self.block, context=listing.listed(self.block.context, why))

    @cached_property
    def dynamics(self) -> Dynamics:
        if self.step.needs_list:
            return listing.own_dynamics(self.block.context, self._listed.dynamics)
        return self.block.dynamics

    def converted(self, layer: int) -> dict[Move, Array]:
        """A matrix of probabilities for another period, as the chances for this step."""
        block = self._listed
        alone = Dynamics(probabilities=(block.dynamics.probabilities[layer],))
        names, chances = list(block.context.states.destinations), {}
        for each in to_operators(block.context, alone, block.conversion):
            assert isinstance(each, Transfer)
            chances = {(names[a], names[b]): chance for (a, b), chance in each.chances.items()}
        return listing.own_moves(self.block.context, chances)

    def charges(self, moment: Moment) -> list[Charge]:
        if moment not in self._charges:
            step, block = self.step, self.block
            if not step.paying:
                self._opens, step.paying = True, _by_kind(block)
            if not self._opens:
                block = replace(block, stage=step.paying[moment in ("shift", "move")])
            only = None if step.is_span else step.steps.start
            self._charges[moment] = list(step.valuation.charges(block, (moment,), only))
        return self._charges[moment]


def _by_kind(block: Block) -> tuple[Stage, Stage]:
    """The cost sections that may pay for time, and those that may pay for moves."""

    def stage(given: Callable[[Amounts], object]) -> Stage:
        kept = (
            section
            for section, own in block.amounts
            if given(own) or not vars(type(section.component)).get("has_fixed_keys")
        )
        return Stage(block.stage.ages, tuple(kept))

    return stage(lambda own: own.per_year), stage(lambda own: own.per_move)
