from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sojourn.components import (
    Array,
    Engine,
    Footprint,
    InputError,
    PiecewiseEngine,
    Result,
    Scenario,
    Study,
    within_limit,
)
from sojourn.stepping import Chain, check_chain
from sojourn_plugins.engines.cohort import Cohort
from sojourn_plugins.engines.microsim import tabulation
from sojourn_plugins.engines.microsim.census import census, pilot_size
from sojourn_plugins.engines.microsim.checks import check_roster, check_settings
from sojourn_plugins.engines.microsim.compiled_steps import worthwhile
from sojourn_plugins.engines.microsim.following import followed
from sojourn_plugins.engines.microsim.ledger import splits
from sojourn_plugins.engines.microsim.people import Roster
from sojourn_plugins.engines.microsim.recording import means
from sojourn_plugins.engines.microsim.results import Means
from sojourn_plugins.engines.microsim.settings import Settings
from sojourn_plugins.engines.microsim.sums import BATCHES

_LIVES = 1 << 17
"""Followed together, step by step: enough to hide Python, and few enough for the cache."""
_VALUES = 1 << 23
"""Fewer are followed together where they would keep more numbers than this."""
_NUMBA_BYTES, _LLVM_BYTES = 110e6, 75e6
_SURVEY_YEARS = 2
_STAND_IN_CELLS, _STAND_IN_PEOPLE = 10_000, 400


class Microsimulation(Settings, PiecewiseEngine):
    """Simulates people one by one, with their states, traits and events.

    It gives all that `cohort` does, with `mc_error`. For a trait such as `bmi` it also gives
    `mean_bmi`, and for that of the states `qx`, the chance of dying within a step in each class.
    """

    name = "microsim"
    example = 'engine = { use = "microsim", people = 2000 }'
    variables = ("state",)

    def check(self, scenario: Scenario) -> None:
        check_settings(self, scenario)
        for roster in self._rosters(scenario):
            if self.histories > (most := min(roster.count, self._block(roster))):
                raise InputError(f"histories: at most {most:,} can be kept here; ask for fewer")
            check_roster(roster)

    def memory_footprint(self, scenario: Scenario, draws: int) -> Footprint:
        """People come in blocks, so their number is limited for the time that they take."""
        strata, ages = len(scenario.strata), scenario.timing.start_age
        roster = Roster(self, scenario, min(ages))
        states, starts = (
            roster.reported,
            len(scenario.states.live) if scenario.starts_from_each else 1,
        )
        cohorts = strata * starts * len(ages)
        subject = f"{roster.count:,} in each of {cohorts:,} strata and starts make"
        subject = subject if cohorts > 1 else "the run has"
        within_limit("people", roster.count * cohorts, subject, "simulate fewer")
        if self.precision:
            most, subject = self.precision.most_people * cohorts, "its precision may take"
            within_limit("people", most, subject, "lower precision.most_people")
        lives = min(roster.count, self._block(roster)) * strata
        if tabulation.suits(roster):
            working = _NUMBA_BYTES + 16 * lives + tabulation.table_bytes(roster, draws)
        else:
            is_compiled = bool(worthwhile(roster, (lives // strata, strata, draws)))
            working = _LLVM_BYTES * is_compiled + lives * draws * 8 * _values(roster)
        noisy = (len(scenario.outcomes) + 1) * (len(states.live) + 1) * cohorts
        working += 8 * BATCHES * noisy * (2 + len(scenario.strategies))
        listed = sum(scenario.timing.step_counts()) + len(ages)
        listed = len(roster.ages) if roster.own_ages else listed
        by_age = listed * (starts + len(roster.subgroups)) * len(scenario.strata.groups)
        rows, kinds = dict.fromkeys(means(roster), by_age), splits(roster)
        rows["history"] = (len(kinds) + len(rows)) * self.histories * listed * starts * strata
        rows["occupancy_by_factor"] = by_age * sum(len(s.labels) for key, s in kinds.items() if key)
        rows["years_distribution"] = by_age * len(self.time_in)
        rows["qx"] = by_age * len(states.live) * bool(states.trait)
        reported = replace(scenario, states=states)
        standard = reported.cohort_footprint(draws, starts + len(roster.subgroups))
        return standard + Footprint(working, 0, rows)

    def refiner(self) -> Callable[[Study], dict[str, int]] | None:
        precision = self.precision
        if precision is None:
            return None

        def further(study: Study) -> dict[str, int]:
            roster = self._rosters(study.scenario(study.strategies[0]))[0]
            people = precision.further(study, roster.count)
            return {"engine.people": people} if people else {}

        return further

    def stand_in(self, scenario: Scenario) -> Engine:
        """A cohort where there can be one, as it has no noise. Else a few people, who never die."""
        if (
            not (self.survey or self.start_age)
            and not scenario.needs_individuals
            and self.by_state is not False
        ):
            with suppress(InputError):
                averaged = scenario.timing.model_copy(update={"within_step": "average"})
                chain = Chain(replace(scenario, timing=averaged), min(averaged.start_age))
                if chain.cells.count <= _STAND_IN_CELLS:
                    return Cohort(conversion=self.conversion, correction=self.correction)
        few = {"people": min(self.people, _STAND_IN_PEOPLE), "histories": 0, "deaths": "weights"}
        few |= {"time_in": (), "start_classes": None, "precision": None, "resample": False}
        trial = self.model_copy(update=few)
        trial._is_trial = True
        return trial

    def for_birth_cohorts(self) -> Engine:
        for name in ("histories", "start_classes", "time_in", "start_age"):
            if getattr(self, name):
                raise InputError(f"{name} is for one cohort, and not for a population; remove it")
        if self.survey is None or self.survey.within is not None:
            return self
        survey = self.survey.model_copy(update={"within": _SURVEY_YEARS})
        return self.model_copy(update={"survey": survey})

    def age_span(self, scenario: Scenario) -> tuple[float, float]:
        """The youngest and the oldest age that anyone has."""
        ages = np.concatenate([roster.ages for roster in self._rosters(scenario)])
        return float(ages.min()), float(ages.max())

    def _rosters(self, scenario: Scenario) -> list[Roster]:
        return [Roster(self, scenario, age) for age in scenario.timing.start_age]

    def _block(self, roster: Roster) -> int:
        """The people of each stratum in a piece."""
        if tabulation.suits(roster):
            return roster.each_stratum(_LIVES)
        people = roster.each_stratum(_lives(roster))
        return people - people % (2 * BATCHES) or people  # so that strategies' batches are alike

    def _pieces(self, scenario: Scenario) -> Iterator[tuple[int, Roster, int]]:
        """Each start age's place, its roster, and the number of its blocks."""
        for place, roster in enumerate(self._rosters(scenario)):
            yield place, roster, math.ceil(roster.count / self._block(roster))

    def pieces(self, scenario: Scenario) -> int:
        return sum(blocks for *_, blocks in self._pieces(scenario))

    def draws_per_chunk(self, scenario: Scenario) -> int:
        def most(roster: Roster) -> int:
            strata, people = len(scenario.strata), min(roster.count, self._block(roster))
            if tabulation.suits(roster):
                return min(tabulation.draws_at_once(roster), 16 * _LIVES // (people * strata))
            people = max(people, pilot_size(roster) if scenario.uses_population else 0)
            return _lives(roster) // (max(people, len(roster.ages)) * strata)

        return max(min(map(most, self._rosters(scenario))), 1)

    def run_piece(self, scenario: Scenario, piece: int) -> dict[str, Array]:
        for place, roster, blocks in self._pieces(scenario):
            if piece < blocks:
                return {f"{place}:{key}": each for key, each in self._sums(roster, piece).items()}
            piece -= blocks
        raise IndexError(piece)

    def _sums(self, roster: Roster, block: int) -> dict[str, Array]:
        size = self._block(roster)
        members = range(block * size, min((block + 1) * size, roster.count))
        histories = 0 if block or roster.scenario.inputs.draws else self.histories
        if tabulation.suits(roster):
            return tabulation.sums(roster, members, size, histories)
        people, living, found = roster.people(members, roster.count), census(roster), []
        for start in range(len(roster.starts)):
            found += followed(roster, people, start, living, histories)
        return {key: np.array([each[key] for each in found]) for key in found[0]}

    def finish(self, scenario: Scenario, sums: dict[str, Array]) -> Iterator[Result]:
        for place, roster in enumerate(self._rosters(scenario)):
            mark = f"{place}:"
            own = {key[len(mark) :]: each for key, each in sums.items() if key.startswith(mark)}
            yield from Means(roster, own).results()
            yield from self._root_errors(roster)

    def _root_errors(self, roster: Roster) -> Iterator[Result]:
        """They belong to the matrices, not to the people."""
        scenario = roster.scenario
        if not scenario.wants("root_error") or roster.own_ages or scenario.needs_individuals:
            return
        with np.errstate(all="ignore"):
            dynamics = [stage.dynamics(context) for stage, context in scenario.openings()]
        if any(layer.approximate for each in dynamics for layer in each.probabilities):
            chain = Chain(scenario, roster.start_age, self.declaration())
            check_chain(chain, for_individuals=True)
            yield from chain.root_errors()


def _values(roster: Roster) -> int:
    """About how many numbers the general loop holds for each person."""
    scenario, labels = roster.scenario, sum(len(each.labels) for each in splits(roster).values())
    kept = labels * (len(scenario.outcomes) + 3) + len(roster.accounts) + 4 * len(scenario.traits)
    return kept + 3 * len(scenario.sections) + 20 + 120 * roster.timeline.averaged


def _lives(roster: Roster) -> int:
    return min(_LIVES, _VALUES // _values(roster))
