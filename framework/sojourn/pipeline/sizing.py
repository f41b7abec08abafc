"""Works out the size of a run from its model alone, and refuses one that is past a limit."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

from sojourn.components import Footprint, PiecewiseEngine, Scenario
from sojourn.errors import InputError, located
from sojourn.limits import LimitError, in_bytes, within_limit
from sojourn.pipeline.pipeline import Chunk, Pipeline

# Bytes, measured by benchmarks/memory.py.
_PROGRAM = 125e6
_ROW = 650
_KEPT_DRAW = 9
_TASK = 800
_TABLE_BYTE = 6
"""For each byte of a table's text, with the frame that is parsed from it."""


@dataclass
class RunSize:
    draws: int = 0
    rows: Counter[str] = field(default_factory=Counter)
    """Of results, by measure."""
    kept_rows: int = 0
    """Those that keep their draws."""
    working: float = 0
    """Bytes for the tables and the largest task."""
    tasks: int = 0

    @property
    def memory(self) -> float:
        """The peak of the main process, in bytes."""
        return _PROGRAM + sum(self._parts.values())

    @property
    def _parts(self) -> Mapping[str, float]:
        """Bytes, by what they are for and how to need fewer."""
        longest = max(self.rows, key=self.rows.__getitem__, default="")
        return {
            f"most is for {self.rows.total():,} rows of results, {longest} above all, so take a "
            "longer step, or fewer strata, start ages or strategies": _ROW * self.rows.total(),
            f"most is for the draws of {self.kept_rows:,} rows, so ask for fewer draws, or list "
            "less under results.intervals": _KEPT_DRAW * self.kept_rows * self.draws,
            "most is for the arrays that the engine and the analyses work on, so take a longer "
            "step, or fewer strata, states, points or paths": self.working,
            f"most is for {self.tasks:,} pieces of work, so ask for fewer draws or people": _TASK
            * self.tasks,
        }

    def refuse_excess(self) -> None:
        within_limit(
            "kept_draws",
            self.kept_rows * self.draws,
            f"{self.draws:,} draws of {self.kept_rows:,} rows make",
            "ask for fewer draws, or list less under results.intervals",
        )
        parts = self._parts
        largest = max(parts, key=parts.__getitem__)
        within_limit("memory", self.memory, "the run would need about", largest)

    def __str__(self) -> str:
        kept = f", and {self.draws:,} draws of {self.kept_rows:,} of them" if self.draws else ""
        rounded = in_bytes(float(f"{self.memory:.2g}"))
        return f"about {rounded} of memory, for {self.rows.total():,} rows of results{kept}"


def size_up(pipeline: Pipeline, draws: int = 0) -> RunSize:
    """Raises `InputError` if the run is past a limit."""
    size, asked = RunSize(draws), pipeline.plan.with_draws
    for strategy, copies in pipeline.sizes_alike().items():
        scenario = pipeline.scenario(strategy)
        with located(pipeline.place_of(strategy)):
            _refuse_too_many_steps(scenario)
            point = _footprint(scenario, 1)
            size.rows.update({name: copies * count for name, count in point.rows.items()})
            size.rows["the totals"] += copies * point.totals
            size.working = max(size.working, point.working)
            if draws:
                size.kept_rows += copies * (point.totals + sum(point.rows.get(m, 0) for m in asked))
                working, tasks = _for_draws(pipeline, strategy, draws)
                size.working, size.tasks = max(size.working, working), size.tasks + copies * tasks
    size.working += _TABLE_BYTE * sum(len(each.csv) for each in pipeline.source.tables.values())
    size.refuse_excess()
    return size


def _refuse_too_many_steps(scenario: Scenario) -> None:
    """Before an engine is asked anything. A cohort checks again, once it knows its clocks."""
    strata, states = len(scenario.strata), len(scenario.states.live)
    steps = max(scenario.timing.step_counts())
    within_limit(
        "cell_steps",
        strata * steps * states,
        f"{strata:,} strata, {steps:,} steps and {states:,} states make",
        "take a longer step, or fewer strata",
    )


def _footprint(scenario: Scenario, draws: int) -> Footprint:
    total = Footprint()
    for section in (scenario.engine, *scenario.analyses):
        with _faults_left_to_the_check(), section.blamed():
            total += section.component.memory_footprint(scenario, draws)
    return total


def _for_draws(pipeline: Pipeline, strategy: str, draws: int) -> tuple[float, int]:
    """The bytes that one chunk takes, and the number of tasks."""
    plan = pipeline.plan_of(strategy)
    scenario = pipeline.scenario(strategy, Chunk(wanted=plan.with_draws))
    engine, chunk, pieces = scenario.engine.component, draws, 0
    with _faults_left_to_the_check(), scenario.engine.blamed():
        chunk = min(max(engine.draws_per_chunk(scenario), 1), draws)
        pieces = engine.pieces(scenario) if isinstance(engine, PiecewiseEngine) else 1
    if not pieces:
        return 0, 0
    drawn = 16 * chunk * sum(len(each.cells) for each in plan.sampler.uncertain)
    return _footprint(scenario, chunk).working + drawn, pieces * math.ceil(draws / chunk)


@contextmanager
def _faults_left_to_the_check() -> Iterator[None]:
    """It follows, and meets them in the order that explains them best."""
    try:
        yield
    except LimitError:
        raise
    except InputError:
        return
