"""A scenario's steps from one start age, in blocks that are evaluated together."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sojourn.components import (
    Amounts,
    Array,
    Context,
    Conversion,
    Correction,
    Cost,
    Declaration,
    Dynamics,
    InputError,
    Options,
    Population,
    Result,
    Scenario,
    Section,
    Stage,
)
from sojourn.stepping.conversion import repeats, to_operators
from sojourn.stepping.measures import Measures
from sojourn.stepping.operators import Edge, Flows, Operator, Transfer, at, edges
from sojourn.stepping.valuation import Moment, Valuation

_BLOCK_STEPS = 256
"""Bounds the memory of a run with very many steps."""


class StepOptions(Options):
    """The options that the stepping engines share."""

    conversion: Conversion = "exact"
    """From hazards to probabilities: `exact` is the matrix exponential, `linear` is
    (I + M/2)⁻¹(I − M/2), and `euler` is hazard × step."""
    correction: Correction = "trapezoid"
    """Who is counted in a step: those at its `start`, at its `end`, their mean, or `simpson`."""


@dataclass(frozen=True)
class Stepped:
    """One step's masses, each [state, start, slot, stratum, draw]."""

    arrived: Array
    """Before any shift."""
    before: Array
    after: Array
    flows: Flows

    def people(self, moment: Moment, edge: Edge) -> Array | None:
        """Who pays a charge on an edge. None if it is a move that nobody can make."""
        if moment == "move":
            return self.flows.get(edge)
        mass = {"arrival": self.arrived, "start": self.before, "end": self.after}[moment]
        return mass[..., edge[0], :, :, :, :]


@dataclass(frozen=True)
class Block:
    """Steps of one length within one stage. Arrays are [step, slot, stratum, draw].

    With `state_time`, a block is the one step k, and has k + 2 slots. Slot 0 is for those who move
    during the step, and slot c + 1 for those who have been in their state for c steps.
    """

    steps: range
    stage: Stage
    context: Context
    conversion: Conversion

    @property
    def span(self) -> slice:
        return slice(self.steps.start, self.steps.stop)

    @cached_property
    def dynamics(self) -> Dynamics:
        return self.stage.dynamics(self.context)

    @cached_property
    def operators(self) -> list[Operator]:
        return to_operators(self.context, self.dynamics, self.conversion)

    @cached_property
    def shifts(self) -> list[Transfer]:
        states = len(self.context.states.live)
        return [
            Transfer.of(edges(self.context.states, each), states) for each in self.dynamics.shifts
        ]

    @cached_property
    def amounts(self) -> list[tuple[Section[Cost], Amounts]]:
        return self.stage.amounts(self.context)

    @cached_property
    def paid_edges(self) -> list[Edge]:
        moves = (edges(self.context.states, amounts.per_move) for _, amounts in self.amounts)
        return list(dict.fromkeys(itertools.chain.from_iterable(moves)))

    def advance(self, mass: Array, step: int, counted: Collection[Edge] = ()) -> Stepped:
        """Carry the last step's `after` through `step`, which counts from the run's start."""
        index = step - self.steps.start
        timed = self.context.state_time.size > 1
        if timed:
            mass = np.concatenate([np.zeros_like(mass[:, :, :1]), mass], axis=2)
        arrived = mass
        for shift in self.shifts:
            mass, _ = shift.apply(mass, index, ())
            if timed:  # they enter at the step's start, not during it
                mass[:, :, 1] += mass[:, :, 0]
                mass[:, :, 0] = 0
        before = mass
        flows: Flows = {}
        for operator in self.operators:
            mass, own = operator.apply(mass, index, counted)
            for edge, flow in own.items():
                flows[edge] = flows[edge] + flow if edge in flows else flow
        return Stepped(arrived, before, mass, flows)

    def through(self, mass: Array) -> Stepped:
        """`advance` through every step, with a first axis for the step."""
        if self.shifts or self.context.state_time.size > 1:
            steps: list[Stepped] = []
            for step in self.steps:
                steps.append(
                    self.advance(steps[-1].after if steps else mass, step, self.paid_edges)
                )
            masses = [
                np.array([vars(s)[name] for s in steps]) for name in ("arrived", "before", "after")
            ]
            flows = [each.flows for each in steps]
        else:  # one array then serves for all three
            trace, flows = np.empty((len(self.steps) + 1, *mass.shape)), []
            trace[0] = mass
            for offset, step in enumerate(self.steps):
                stepped = self.advance(trace[offset], step, self.paid_edges)
                trace[offset + 1] = stepped.after
                flows.append(stepped.flows)
            masses = [trace[:-1], trace[:-1], trace[1:]]
        by_edge = {edge: np.array([each[edge] for each in flows]) for edge in flows[0]}
        return Stepped(masses[0], masses[1], masses[2], by_edge)

    def at_end(self, value: Array) -> Array:
        """A yearly value by slot, as it applies to those counted at the step's end.

        People who moved here take the value for the time that they have by then spent, so that
        they pay a first year's amount once under every correction. Those who have been here since
        the run began keep the value with which they started the step.
        """
        slots = value.shape[1]
        return value if slots == 1 else value[:, np.minimum(np.arange(slots) + 1, slots - 1)]


class Chain:
    """The steps of those who start at one age. By default it counts as the engine declares."""

    def __init__(
        self, scenario: Scenario, start_age: float, declaration: Declaration | None = None
    ) -> None:
        self.start_age = start_age
        self.declaration = declaration or scenario.declaration
        self.valuation = Valuation(scenario, start_age, self.declaration.correction)
        self.times = scenario.timing.times(start_age)
        self.ages = np.round(start_age + self.times, 12)
        self.lengths = scenario.timing.lengths(start_age)
        self.timed = "state_time" in scenario.reads
        self.scenario = scenario
        self._root_errors: dict[float, Array] = {}
        if scenario.uses_population and not scenario.states.trait and scenario.population is None:
            self.scenario = replace(scenario, population=self._population())

    def blocks(self, size: int | None = None) -> Iterator[Block]:
        """Each has at most `size` steps. Only a block of one can `advance` with `state_time`."""
        scenario = self.scenario
        if scenario.states.trait:
            raise InputError(
                f"it needs discrete states, and {scenario.space} is the continuous trait "
                f"{scenario.states.trait}; use an engine for traits, such as microsim"
            )
        stages = scenario.stage_index(self.ages[:-1]).tolist()
        most = size or (1 if self.timed else _BLOCK_STEPS)
        for (stage, length, _), members in itertools.groupby(
            range(len(stages)), lambda k: (stages[k], self.lengths[k], k // most)
        ):
            steps = list(members)
            waited = np.maximum(np.arange(steps[-1] + 2 if self.timed else 1) - 1, 0)
            context = scenario.context(
                self.ages[steps].reshape(-1, 1, 1, 1),
                self.times[steps].reshape(-1, 1, 1, 1),
                (waited * scenario.timing.step).reshape(1, -1, 1, 1),
                step_length=float(length),
            )
            own = scenario.stages[stage]
            conversion = own.conversion or self.declaration.conversion
            yield (block := Block(range(steps[0], steps[-1] + 1), own, context, conversion))
            self._keep_root_errors(block)

    def _keep_root_errors(self, block: Block) -> None:
        for operator in block.operators if self.scenario.wants("root_error") else ():
            if (
                isinstance(operator, Transfer)
                and operator.error is not None
                and operator.error.any()
            ):
                for offset, age in enumerate(self.ages[block.span].tolist()):
                    own = at(operator.error, offset).max(axis=0)
                    self._root_errors[age] = np.maximum(self._root_errors.get(age, 0), own)

    def root_errors(self) -> Iterator[Result]:
        """By how much the approximate roots miss, in the blocks that have been gone through."""
        if self._root_errors:
            errors = np.array(np.broadcast_arrays(*self._root_errors.values()))
            axes = {"age": list(self._root_errors)}
            yield self.measures().along("root_error", "probability", axes, errors, pooled=False)

    def measures(self, starts: Sequence[str | None] = (None,)) -> Measures:
        return Measures(self.scenario, self.start_age, starts, self.ages, self.declaration)

    def mass(self, shares: Array) -> Array:
        """Shares [state, start, stratum, draw] as the mass that `Block.advance` takes."""
        shape = (*shares.shape[:2], 1, len(self.scenario.strata), self.scenario.draw_count)
        return np.broadcast_to(shares[:, :, None], shape)

    def trace(self, shares: Array) -> Array:
        """[age, state, start, stratum, draw]: who is where at each of `ages`, after any shift."""
        mass, trace = self.mass(shares), []
        for block in self.blocks():
            for step in block.steps:
                stepped = block.advance(mass, step)
                trace.append(stepped.before.sum(axis=2))
                mass = stepped.after
        return np.array([*trace, mass.sum(axis=2)])

    def matrices(self) -> tuple[Array, Array]:
        """Each step's shift, and its whole matrix, as [step, from, to, stratum, draw].

        What a row lacks of 1 is the chance of dying.
        """
        if self.timed:
            raise InputError(
                "it needs one matrix for each step, and the model reads state_time; remove that, "
                'or use the engine "cohort" or "microsim" alone'
            )
        each = self.mass(np.eye(len(self.scenario.states.live))[:, :, None, None])
        steps = [block.advance(each, step) for block in self.blocks() for step in block.steps]
        shifts, whole = np.array([s.before for s in steps]), np.array([s.after for s in steps])
        return shifts[:, :, :, 0].swapaxes(1, 2), whole[:, :, :, 0].swapaxes(1, 2)

    def check(self, blocks: Iterable[Block] | None = None) -> None:
        """Evaluate every step, so that whatever is invalid is refused."""
        possible: set[Edge] = set()
        paid: dict[Edge, str] = {}
        used: set[Conversion] = set()
        entered: set[int] = set()  # by a shift after the start
        for block in blocks or self.blocks():
            later = slice(0 if block.steps.start else 1, None)
            for shift in block.shifts if self.timed else ():
                entered |= {to for (_, to), share in shift.chances.items() if share[later].any()}
            self._check_counting(block, entered)
            used.add(block.conversion)
            for operator in (*block.operators, *block.shifts):
                given = operator.chances if isinstance(operator, Transfer) else operator.hazards
                possible |= (
                    given.keys() | edges(block.context.states, block.dynamics.hazards).keys()
                )
            for section, amounts in block.amounts:
                paid |= dict.fromkeys(edges(block.context.states, amounts.per_move), section.key)
        chosen = "conversion" in self.scenario.engine.component.model_fields_set
        if chosen and self.declaration.conversion not in used:
            self.scenario.note(
                f"engine.conversion = {self.declaration.conversion} changes nothing: at every "
                "age a transitions section has a `conversion` of its own"
            )
        names = (*self.scenario.states.live, "dead")
        for (origin, destination), key in paid.items():
            if (origin, destination) not in possible:
                self.scenario.note(
                    f"{key} pays for moves from {names[origin]} to {names[destination]}, "
                    "which never happen"
                )
        if self.lengths[-1] != self.scenario.timing.step:
            self.scenario.note(
                f"the step does not divide the run, so the last is {self.lengths[-1]:.6g} year(s); "
                "time.steps gives a whole number of them"
            )

    def _check_counting(self, block: Block, entered: set[int]) -> None:
        """Where the corrections cannot count what is asked for."""
        correction = self.declaration.correction
        for section, amounts in block.amounts:
            for state, value in amounts.per_year.items():
                if correction == "start" or (value == value[:, :1]).all():
                    continue
                if self.scenario.states.live.index(state) in entered:
                    raise InputError(
                        f"{section.key} pays by state_time in {state}, which a shift fills after "
                        "the start; those people would be counted as if they had come half a step "
                        'earlier. Set engine.correction = "start", or pay them with a one-off cost'
                    )
                if correction == "simpson":
                    self.scenario.note(
                        f"{section.key} depends on state_time, and Simpson's weights alternate, so "
                        "an amount that jumps may be off by a third; `trapezoid` is safer"
                    )
            powers = [block.context.step_length / p.per for p in block.dynamics.probabilities]
            if amounts.per_move and any(power > 1 and not repeats(power) for power in powers):
                self.scenario.note(
                    f"the step is no whole number of the probabilities' periods, so {section.key} "
                    "misses those who move twice in a step; make the step equal to `per`"
                )

    def _population(self) -> Population:
        """The first strategy's living. They depend on its mortality, so this iterates."""
        reference = self.scenario.variant(self.scenario.strategies[0], {})
        starts = reference.starts(self.start_age)
        if starts.labels != (None,):
            raise InputError('the model\'s own prevalence needs a start mix; "each" has none')
        ages = np.round(self.start_age + reference.timing.times(self.start_age), 12)
        shares = np.broadcast_to(starts.shares, (*starts.shares.shape[:3], reference.draw_count))
        weights = reference.weights(None, self.start_age)
        population = Population(ages[:1], shares * weights)
        for _ in range(len(ages) + 1):  # each round makes at least one more age exact
            chain = Chain(
                replace(reference, population=population), self.start_age, self.declaration
            )
            mass = chain.trace(shares)[:, :, 0].swapaxes(0, 1) * weights
            settled = np.allclose(mass, population.mass, rtol=1e-13, atol=0)
            population = Population(ages, mass)
            if settled:
                break
        return population
