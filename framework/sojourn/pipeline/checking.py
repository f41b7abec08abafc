"""Checks a whole pipeline before it runs, and describes it for the run's record."""

from __future__ import annotations

import itertools
import math
from typing import Any, get_args

import numpy as np

from sojourn.components import DEAD, Ability, Expr, Mortality, Scenario, Transitions, label
from sojourn.errors import InputError, located
from sojourn.model.parameters.resolving import Parameter, Parameters
from sojourn.pipeline.pipeline import Pipeline


def strategy_place(pipeline: Pipeline, strategy: str) -> str:
    return f"strategy {strategy}" if len(pipeline.strategies) > 1 else ""


def check(pipeline: Pipeline, draws: int = 0) -> list[str]:
    """Raise `InputError` for whatever cannot run. Returns notes for the user."""
    notes = dict.fromkeys([*pipeline.plan.file.notes, *pipeline.source.notes])
    with located(pipeline.source.place):
        for strategy in pipeline.strategies:
            plan = pipeline.plan_of(strategy)
            notes |= dict.fromkeys(plan.notes)
            scenario = pipeline.scenario(strategy, notes=notes)
            with located(strategy_place(pipeline, strategy)):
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
        available = pipeline.plan.sampler.available
        if available is not None and draws > available:
            raise InputError(f"draws: the table has {available:,} rows; ask for no more draws")
    if draws and not any(pipeline.plan_of(s).sampler.uncertain for s in pipeline.strategies):
        notes["no parameter has a distribution, so the draws do not vary"] = None
    return list(notes)


def _refuse_unable(scenario: Scenario) -> None:
    """An engine would pass over what it does not know, and so give a wrong number."""
    declared = scenario.engine.component.declaration()
    if not declared or not declared.abilities:
        return
    needed = {"traits" if scenario.states.trait else "states": True}
    needed["clocks"] = "state_time" in scenario.reads
    doubtful = set(get_args(Ability)) - {"traits", "clocks", *declared.abilities}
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
        raise InputError(
            f"the model needs {' and '.join(lacking)}, and this engine can do only "
            f"{', '.join(declared.abilities)}; choose another engine, such as microsim"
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
            if start < edge < ages[-1] and abs(ages - edge).min() > 1e-9:
                scenario.note(
                    f"{section.key}: age {label(edge)} falls within a step, so its `ages` act as "
                    f"if that were {label(ages[ages > edge][0])}; a shorter step would meet it"
                )
    for kind, what in ((Transitions, "transitions"), (Mortality, "mortality")):
        if not any(isinstance(section.component, kind) for section in scenario.sections):
            continue
        for stage in scenario.stages:
            begin, end = max(stage.ages[0], first), min(stage.ages[1], last)
            if begin < end and not any(isinstance(s.component, kind) for s in stage.sections):
                scenario.note(f"no {what} section covers ages {label(begin)} to {label(end)}")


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
