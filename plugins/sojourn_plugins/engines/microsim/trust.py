"""Tries outsiders' components on a sample, before their steps are compiled.

A trace shows a component many steps at once. One that takes `age.max()` for the age, against the
contract, is right step by step, and would be wrong there with nothing to show it.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sojourn.components import Array, event_key, stream
from sojourn.stepping import at
from sojourn_plugins.engines.microsim.compiled_steps import LOG
from sojourn_plugins.engines.microsim.crowd import Crowd
from sojourn_plugins.engines.microsim.lives import Census, Lives
from sojourn_plugins.engines.microsim.people import Roster
from sojourn_plugins.engines.microsim.tracing.program import Untraceable
from sojourn_plugins.engines.microsim.view import Step, View

_MOST_PEOPLE, _FEWEST_PEOPLE = 2000, 16
_VALUES = 1 << 18
"""The sample is smaller where one array over its steps would hold more."""
Values = Mapping[Hashable, Array]


def is_trusted(roster: Roster, start: int, census: Census, spans: Sequence[range]) -> bool:
    scenario = roster.scenario
    sections = (scenario.space, *scenario.traits, *scenario.sections)
    if not (others := [repr(each) for each in sections if each.package not in ("", "sojourn")]):
        return True
    run = scenario.strategy, roster.start_age, scenario.timing.within_step, roster.settings.is_trial
    cache, key = scenario.inputs.cache, ("trusted", *run, *spans, *others)
    if key not in cache:
        try:
            cache[key] = _passes(partial(_sample, roster, start, census, spans), spans)
        except (Untraceable, Exception):  # the run in NumPy tells of any that is real
            cache[key] = False
        if not cache[key]:
            LOG.debug("a sample fares otherwise when traced, so all is left to NumPy")
    return bool(cache[key])


def _sample(roster: Roster, start: int, census: Census, spans: Sequence[range]) -> Lives:
    """Its notes are its own, and so is its cache, as what is cached may have notes to say."""
    scenario = roster.scenario
    inputs = replace(scenario.inputs, notes={}, cache=dict(scenario.inputs.cache))
    apart = Roster(roster.settings, replace(scenario, inputs=inputs), roster.start_age)
    cells = max(map(len, spans)) * len(scenario.strata) * scenario.draw_count
    count = min(max(_VALUES // cells, _FEWEST_PEOPLE), _MOST_PEOPLE, roster.count)
    return Lives(apart, apart.people(range(count), roster.count), start, census)


def _passes(sample: Callable[[], Lives], spans: Sequence[range]) -> bool:
    ours, plain = sample(), sample()
    return (
        _alike(_lived(ours, spans), _lived(plain, ()))
        and ours.roster.scenario.inputs.notes == plain.roster.scenario.inputs.notes
        and all(_is_by_element(sample(), span) for span in spans)
    )


def _lived(lives: Lives, spans: Sequence[range]) -> Values:
    return dict(_flat([lives.summed(spans), lives.crowd.traits]))


def _is_by_element(lives: Lives, span: range) -> bool:
    """Whether the sections give the same for a span as for each of its steps. Lives would not show
    that for a rare move or state, so it compares the values, for people in every state."""
    _scatter(lives.crowd)
    whole = _given(lives.span(span), lives.crowd)
    for place, index in enumerate(span):
        own = {key: at(v, place) if v.ndim > 3 else v for key, v in whole.items()}
        if not _alike(own, _given(lives.step(index), lives.crowd)):
            return False
    return True


def _scatter(crowd: Crowd) -> None:
    """Puts people in states at random, with clocks that have just begun, and a history."""
    random = stream(0, "scattered")
    for place, part in enumerate(crowd.states.parts):
        crowd.codes[place] = random.integers(len(part.live), size=crowd.shape, dtype=np.int16)
    for event in map(event_key, crowd.states.events):
        crowd.times[event] = random.integers(3, size=crowd.shape).astype(float)
    for column in (crowd.entered, crowd.counted):
        column.set_all({variable: np.zeros(crowd.shape) for variable in column})


def _given(step: Step, crowd: Crowd) -> Values:
    view = View(step, crowd)
    return dict(_flat([view.dynamics, [amounts for _, amounts in view.block.amounts]]))


def _flat(given: Any, path: tuple[Hashable, ...] = ()) -> Iterator[tuple[Hashable, Array]]:
    if isinstance(given, np.ndarray):
        yield path, given
        return
    if is_dataclass(given):
        given = {field.name: getattr(given, field.name) for field in fields(given)}
    if isinstance(given, Mapping | list | tuple):
        for key, each in given.items() if isinstance(given, Mapping) else enumerate(given):
            yield from _flat(each, (*path, key))


def _alike(first: Values, second: Values) -> bool:
    """What is left out is 0."""
    pairs = ((first.get(key, 0), second.get(key, 0)) for key in {*first, *second})
    return all(np.allclose(*pair, rtol=1e-12, atol=0) for pair in pairs)
