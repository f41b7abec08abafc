"""Checks a whole pipeline before it runs, and describes it for the run's record."""

from __future__ import annotations

import itertools
import math
from typing import Any, get_args

import numpy as np

from sojourn.components import (
    DEAD,
    Ability,
    Expr,
    Mortality,
    ParameterTable,
    Scenario,
    Transitions,
    label,
)
from sojourn.components.running.table_lookup import is_banded
from sojourn.components.values.syntax import clock_in
from sojourn.errors import InputError, located
from sojourn.model.parameters.resolving import Parameter, Parameters
from sojourn.model.source import ModelSource
from sojourn.pipeline.idle_inputs import idle_notes
from sojourn.pipeline.pipeline import Pipeline
from sojourn.pipeline.sizing import size_up
from sojourn.pipeline.step_check import step_notes


def check(pipeline: Pipeline, draws: int = 0, whole: ModelSource | None = None) -> list[str]:
    """Raise `InputError` for whatever cannot run. Returns notes for the user.

    `whole` is the model with its targets, if the pipeline lacks them.
    """
    notes = dict.fromkeys([*pipeline.plan.file.notes, *pipeline.source.notes])
    with located(pipeline.source.place):
        size_up(pipeline, draws)
        plans = {strategy: pipeline.plan_of(strategy) for strategy in pipeline.strategies}
        for strategy, plan in plans.items():
            notes |= dict.fromkeys([*plan.file.notes, *plan.notes])
            scenario = pipeline.scenario(strategy, notes=notes)
            with located(pipeline.place_of(strategy)):
                scenario.weights(None)
                for name, outcome in scenario.outcomes.items():
                    with located(f"outcomes.{name}"):
                        context = scenario.context(scenario.timing.start_age[0])
                        outcome.factor(np.zeros(()), context.value)
                for section in (scenario.space, *scenario.sections, *scenario.analyses):
                    with section.blamed():
                        section.component.check(scenario)
                with scenario.engine.blamed():
                    scenario.engine.component.check(scenario)
                    _refuse_unable(scenario)
            _note_coverage(scenario)
            _note_steps(scenario)
            _note_skipped_rows(scenario)
        available = pipeline.plan.sampler.available
        if available is not None and draws > available:
            raise InputError(f"draws: the table has {available:,} rows; ask for no more draws")
        notes |= dict.fromkeys(step_notes(pipeline))
        notes |= dict.fromkeys(idle_notes(pipeline, draws, whole or pipeline.source))
    if draws and not any(pipeline.plan_of(s).sampler.uncertain for s in pipeline.strategies):
        notes["no parameter has a distribution, so the draws do not vary"] = None
    return list(notes)


@np.errstate(all="ignore")
def _refuse_unable(scenario: Scenario) -> None:
    """An engine would pass over what it does not know, and so give a wrong number."""
    declared = scenario.engine.component.declaration()
    needed = {
        "clocks": any(map(clock_in, scenario.clocks)),
        "average": scenario.timing.within_step == "average",
        "corrections": any(section.correction for section in scenario.sections),
        "causes": bool(scenario.states.causes),
    }
    if not declared or not declared.abilities:
        # An engine of plugin API 1 may declare nothing, and is trusted with all but what is newer.
        if not any(needed.values()):
            return
        declared = scenario.declaration
    if declared.abilities:
        needed |= {
            "traits" if scenario.states.trait else "states": True,
            "clocks": bool(scenario.clocks),
        }
    doubtful = set(get_args(Ability)) - {"traits", *needed, *declared.abilities}
    for stage, context in scenario.openings() if doubtful and "states" in needed else ():
        dynamics, paid = stage.dynamics(context), [each for _, each in stage.amounts(context)]
        found = {
            "hazards": any(to != DEAD for _, to in dynamics.hazards),
            "probabilities": bool(dynamics.probabilities),
            "shifts": bool(dynamics.shifts),
            "per-move": any(each.per_move for each in paid),
            "one-off": any(each.once for each in paid),
        }
        needed |= {ability: True for ability, there in found.items() if there}
    if lacking := [
        name for name, there in needed.items() if there and name not in declared.abilities
    ]:
        known = ", ".join(declared.abilities) or "what it was written for"
        raise InputError(
            f"the model needs {' and '.join(lacking)}, and this engine can do only "
            f"{known}; choose another engine, or give its class a `declaration()` that lists more"
        )


def _note_coverage(scenario: Scenario) -> None:
    """Say where `ages` windows leave a gap, miss the steps, or give a section nothing to do."""
    timing = scenario.timing
    first, last = scenario.engine.component.age_span(scenario)
    for section in scenario.sections:
        if section.component.ages[0] >= last or section.component.ages[1] <= first:
            scenario.note(f"{section.key} has no effect: its ages lie outside those of the run")
        for start, edge in itertools.product(timing.start_age, section.component.ages):
            ages = start + timing.times(start)
            if (
                timing.within_step == "start"
                and start < edge < ages[-1]
                and abs(ages - edge).min() > 1e-9
            ):
                scenario.note(
                    f"{section.key}: age {label(edge)} falls within a step, so its `ages` act as "
                    f"if that were {label(ages[ages > edge][0])}; a shorter step would meet it, "
                    'as would time.within_step = "average"'
                )
    for kind, what in ((Transitions, "transitions"), (Mortality, "mortality")):
        if not any(isinstance(section.component, kind) for section in scenario.sections):
            continue
        for stage in scenario.stages:
            begin, end = max(stage.ages[0], first), min(stage.ages[1], last)
            if begin < end and not any(isinstance(s.component, kind) for s in stage.sections):
                scenario.note(f"no {what} section covers ages {label(begin)} to {label(end)}")


def _note_steps(scenario: Scenario) -> None:
    timing, age = scenario.timing, min(scenario.timing.start_age)
    if timing.within_step == "average" and (trait := scenario.states.trait):
        scenario.note(
            f"{trait} holds its value through each step even under `average`; where it changes "
            "fast, try a shorter step"
        )
    bands = timing.step if isinstance(timing.step, tuple) else ()
    times, lengths = timing.times(age), timing.lengths(age)
    for band in bands:
        if band.until is not None and band.until >= times[-1] - 1e-9:
            scenario.note(
                f"the run ends by {band.until:g} years, so time.step's later bands are idle"
            )
            break
    given = [band.length for band in bands] or [timing.one_length()]
    for time, length in zip(times[1:], lengths, strict=True):
        if length not in given and time < times[-1]:
            scenario.note(
                f"time.step does not divide the band that ends at {time:g} years, so its last step "
                f"is {length:.6g} year(s)"
            )
    for last in {timing.lengths(each)[-1] for each in timing.start_age} - {*given}:
        if not scenario.engine.component.declaration() or not scenario.declaration.own_ages:
            scenario.note(
                f"the step does not divide the run, so the last is {last:.6g} year(s); "
                "time.steps gives a whole number of them"
            )


def _note_skipped_rows(scenario: Scenario) -> None:
    """A row that begins and ends between the starts of two steps is never read."""
    timing, declared = scenario.timing, scenario.engine.component.declaration()
    for name in sorted(scenario.reads) if timing.within_step == "start" else ():
        table = scenario.inputs.parameters.get(name)
        for place, key in enumerate(table.keys) if isinstance(table, ParameterTable) else ():
            if not is_banded(key) or (key == "age" and declared and declared.own_ages):
                continue
            try:
                typed = sorted({float(row[place]) for row in table.rows})  # type: ignore[union-attr]
            except ValueError:
                continue  # it is read by its cells
            begins, starts = timing.intended(key, typed), timing.starts(key)
            read = np.searchsorted(begins, starts[:-1] + 1e-9, side="right") - 1
            within = np.flatnonzero((begins > starts[0]) & (begins < starts[-1] - 1e-9))
            if skipped := [label(typed[row]) for row in np.setdiff1d(within, read)]:
                more = f" and {len(skipped) - 5} more" if skipped[5:] else ""
                scenario.note(
                    f"no step reads the row(s) of {name} for {key} {', '.join(skipped[:5])}{more}, "
                    'as none starts there; take a shorter step, or time.within_step = "average"'
                )


@np.errstate(all="ignore")
def moves(scenario: Scenario) -> list[tuple[str, str]]:
    """The moves between states that the sources give, for a diagram."""
    found: dict[tuple[str, str], None] = {}
    for stage, context in scenario.openings():
        if scenario.states.trait:
            if any(isinstance(section.component, Mortality) for section in stage.sections):
                found |= dict.fromkeys((state, DEAD) for state in scenario.states.live)
            continue
        dynamics = stage.dynamics(context)
        for each in (*dynamics.shifts, dynamics.hazards):
            found |= dict.fromkeys(each)
        for layer in dynamics.probabilities:
            found |= dict.fromkeys(layer.moves)
    return list(found)


def parameter_rows(parameters: Parameters) -> list[dict[str, Any]]:
    """A row for each cell. A formula that varies by age or stratum has no single value."""
    return [
        {
            "name": name,
            "dims": dict(zip(parameter.keys, cell.labels, strict=True)),
            "value": _formula_value(parameters, parameter)
            if math.isnan(cell.value)
            else cell.value,
            "unit": cell.unit or None,
            "origin": cell.origin,
            "source": cell.source or None,
        }
        for name, parameter in parameters.items()
        for cell in parameter.cells
    ]


def _formula_value(parameters: Parameters, parameter: Parameter) -> float | None:
    try:
        return parameters.point_value(Expr(parameter.name))
    except InputError:
        return None
