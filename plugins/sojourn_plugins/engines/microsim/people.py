"""Who is simulated, for how long, and with which random numbers.

Arrays of people are [person, stratum, draw], where an axis of length 1 stands for all.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sojourn.components import (
    Array,
    Cost,
    Expr,
    Indices,
    InputError,
    Scenario,
    States,
    TraitSpace,
    stream,
)
from sojourn.stepping import TIME_ACCOUNTS, Account, Timeline, counted_accounts
from sojourn_plugins.engines.microsim.chance import Keys, uniform
from sojourn_plugins.engines.microsim.settings import Settings

_GROUP = 1 << 15
_MANY_STATES = 256
_SLICES = 50
"""A trait starts evenly over this many bands of quantiles, and at random within each."""


def classes_at(trait: Array, cuts: Iterable[Array | float]) -> Indices:
    classes = np.zeros_like(trait, np.int16)
    for cut in cuts:  # for a few cuts, faster than a search
        classes += trait >= cut
    return classes  # type: ignore[return-value]


@dataclass(frozen=True)
class People:
    """A block of people at the start."""

    keys: Keys
    weight: Array
    """Over all blocks, a stratum's weights sum to 1."""
    age: Array
    states: list[Indices] | None
    """For each of the roster's `starts`. None is where they must be drawn beside the traits."""
    trait: Array | None
    """That of the state space."""
    surveyed: Mapping[str, Array]
    """Those under `[traits]` that a survey gives."""


class Roster:
    """Everyone who is simulated from one of `time.start_age`.

    People from a survey, or from a trait's distribution, come in pairs from one row or one band of
    quantiles. The differences within pairs then give the Monte Carlo error, and the differences
    between rows, which are no matter of chance, stay out of it.
    """

    def __init__(self, settings: Settings, scenario: Scenario, start_age: float) -> None:
        self.settings, self.scenario, self.start_age = settings, scenario, start_age
        timing = scenario.timing
        self.own_ages = settings.declaration().own_ages
        if self.own_ages and len(timing.start_age) > 1:
            raise InputError("these people have ages of their own; give time.start_age one age")
        if self.own_ages and isinstance(timing.step, tuple):
            raise InputError("these people have ages of their own; give time.step as one length")
        self._step = (
            float(timing.lengths(start_age).max())
            if isinstance(timing.step, tuple)
            else timing.step
        )
        self.survey = settings.survey.respondents(scenario, start_age) if settings.survey else None
        self.paired = bool(self.survey or scenario.states.trait)
        least = 2 * int(self.survey.counts.max()) if self.survey else 2
        self.count = max(settings.people + settings.people % 2 * self.paired, least)
        self._ages = self.survey.age if self.survey else self._stratum_ages()
        self._youngest = float(self._ages.min())
        if self.own_ages and timing.end_age is not None:
            steps = int(self._steps_to_end(self._ages, timing.end_age).max())
            timing = timing.model_copy(update={"end_age": None, "steps": steps})
        self.timeline = Timeline(
            replace(scenario, timing=timing), start_age, settings.declaration()
        )
        self.lengths, self.times = timing.lengths(start_age), timing.times(start_age)
        self.ages = np.round(start_age + self.times, 12)
        """The ages by which results are given."""
        if self.own_ages:
            if self.lengths[-1] != self._step:
                raise InputError("these people have ages of their own; make time.years whole steps")
            rows = int((self.first_row(self._ages) + self.steps(self._ages)).max()) + 1
            first = math.floor(self._youngest / self._step + 1e-9)
            self.ages = np.round((first + np.arange(rows)) * self._step, 12)

    def _stratum_ages(self) -> Array:
        if self.settings.start_age is None:
            return np.full((1, 1, 1), self.start_age)
        context = self.scenario.context(self.start_age)
        ages = np.atleast_2d(context.value(self.settings.start_age))
        if (ages != ages[:, :1]).any():
            raise InputError("start_age differs between draws; let it read no uncertain parameter")
        outside = (ages < self.start_age) | (ages >= (self.scenario.timing.end_age or np.inf))
        remedy = "keep it from time.start_age to below time.end_age"
        context.refuse(outside, "start_age is {}", ages, remedy)
        return ages[None, :, :1]

    def _steps_to_end(self, age: Array, end_age: float) -> Indices:
        return np.asarray(np.ceil((end_age - age) / self._step - 1e-9), np.intp)

    def steps(self, age: Array) -> Indices:
        """How many steps those who start at each age are followed for."""
        if self.own_ages and self.scenario.timing.end_age is not None:
            return self._steps_to_end(age, self.scenario.timing.end_age)
        return np.full(age.shape, len(self.lengths))

    def first_row(self, age: Array) -> Indices:
        """The place in `ages` of each starting age."""
        rows = np.floor(age / self._step + 1e-9) - math.floor(self._youngest / self._step + 1e-9)
        return np.asarray(rows, np.intp)

    @property
    def first_rows(self) -> Indices:
        """`first_row` for each stratum, where there is no survey."""
        return self.first_row(self._ages)

    @cached_property
    def starts(self) -> tuple[str | None, ...]:
        if self.scenario.states.trait or (self.survey and self.survey.start is not None):
            return (None,)
        return self.scenario.states.live if self.scenario.starts_from_each else (None,)

    @cached_property
    def subgroups(self) -> tuple[str, ...]:
        """The classes at the start by which results are also given."""
        trait, states = self.settings.start_classes, self.scenario.states_with_classes
        return next((part.live for part in states.parts if trait and part.trait == trait), ())

    @cached_property
    def reported(self) -> States:
        """The states by which results are given: the model's, or if those are too many, one.

        Where everyone is just alive, and one trait has classes, those are the states.
        """
        states, asked = self.scenario.states, self.settings.by_state
        if len(states.live) == len(states.classes) == 1:
            (classes,) = states.classes.values()
            return States(classes.live, causes=states.causes, events=states.events)
        few = len(states.live) <= _MANY_STATES or not (states.traits or states.events)
        if states.is_listed and ((few if asked is None else asked) or len(states.parts) == 1):
            return states
        if asked:
            iter(states.live)  # it names the limit
        return States(("alive",), causes=states.causes, events=states.events)

    @cached_property
    def accounts(self) -> list[Account]:
        """Years, life-years, deaths by cause, events, and each cost section that anyone reaches."""
        last = (
            self.ages[-1] if self.own_ages else self.timeline.ages[-2]
        )  # own ages are rounded down
        return [*TIME_ACCOUNTS, *counted_accounts(self.scenario.states)] + [
            Account.of(section)  # type: ignore[arg-type]
            for section in self.scenario.sections
            if isinstance(section.component, Cost)
            and section.component.ages[0] <= last + 1e-9
            and section.component.ages[1] > self.ages[0]
        ]

    def each_stratum(self, lives: int) -> int:
        """Its share of so many. It is even, so that no pair is parted."""
        return max(lives // len(self.scenario.strata) // 2, 32) * 2

    def keys(self, members: range, group: int) -> tuple[Keys, Keys]:
        """[person, stratum] and [draw], whose sum is a person's key. Strategies share them.

        They come in groups of one size, so that it does not matter how many are asked for at once.
        """
        scenario, each = self.scenario, []
        for index in range(members.start // group, (members.stop - 1) // group + 1):
            shape = (min(group, members.stop - index * group), len(scenario.strata))
            random = stream(scenario.seed, "people", index)
            each.append(random.integers(2**64, size=shape, dtype=np.uint64))
        own = np.concatenate(each)[members.start % group :]
        draws = scenario.inputs.draws if self.settings.resample else None
        offsets = [
            stream(scenario.seed, "people of a draw", draw).integers(2**64, dtype=np.uint64)
            for draw in draws or ()
        ]
        return own, np.array(offsets or [np.uint64(0)], np.uint64)

    def people(self, members: range, count: int) -> People:
        """The `members` of `count` people."""
        own, offsets = self.keys(members, self.each_stratum(_GROUP))
        keys = own[:, :, None] + offsets
        pairs, chance = np.array(members)[:, None, None] // 2, uniform(keys, 0)

        def dealt(sizes: Indices) -> tuple[Indices, Indices]:
            """Each person's row, if pairs are dealt to so many in turn, and that row's people."""
            row = pairs % sizes
            return row, 2 * ((count // 2 - 1 - row) // sizes + 1)

        age, start, weight, surveyed = self._ages, None, np.full((1, 1, 1), 1 / count), {}
        if survey := self.survey:
            counts = survey.counts[:, None]
            row, copies = dealt(np.maximum(counts, 1))
            row = np.where(counts > 0, row + counts.cumsum(axis=0) - counts, 0)
            totals = np.where(counts > 0, survey.totals[:, None], np.inf)
            age, weight = survey.age[row], survey.weight[row] / totals / copies
            start = None if survey.start is None else survey.start[row]
            surveyed = {name: values[row] for name, values in survey.traits.items()}
        space = self.scenario.space
        if not isinstance(space.component, TraitSpace):
            states = self._drawn(age, chance) if start is None else [start.astype(np.intp)]
            return People(keys, weight, age, states, None, surveyed)
        if start is None:
            slices = min(_SLICES, count // 2)
            row, copies = dealt(np.array(slices))
            weight = 1 / (slices * copies)
            with space.blamed():
                levels = np.minimum((row + chance) / slices, 1 - 2.0**-53)
                start = space.component.quantile(self.scenario.context(age), levels)
        classes = classes_at(start, self.scenario.states.cuts)
        return People(keys, weight, age, [classes], start, surveyed)

    def _drawn(self, age: Array, chance: Array) -> list[Indices] | None:
        scenario = self.scenario
        if not scenario.states.is_listed or scenario.start_reads_traits:
            if "state" in scenario.weights_read or not all(
                isinstance(w, Expr) for w in scenario.strata.weights
            ):
                raise InputError(
                    "the strata's weights cannot go by state here; give each one weight"
                )
            if scenario.starts_from_each:
                iter(scenario.states.live)  # it names the limit
            return None
        shape = (*chance.shape[:2], self.scenario.draw_count)
        states = [np.zeros(shape, np.intp) for _ in self.starts]
        for each in np.unique(age):
            bounds = self.scenario.starts(float(each)).shares.cumsum(axis=0)
            for start, state in enumerate(states):
                for bound in bounds[:-1, start]:
                    state += (age == each) & (chance * bounds[-1, start] >= bound)
        return states
