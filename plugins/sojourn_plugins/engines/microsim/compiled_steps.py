"""Runs the general loop's own steps as machine code, where they can be traced.

In NumPy, a step passes over all the people some hundreds of times. Here the same code, sections and
all, is run once on stand-ins for a span of steps, and what it did is compiled into one pass.
"""

from __future__ import annotations

import itertools
import logging
import sys
from collections.abc import Callable
from functools import partial
from math import prod
from typing import TYPE_CHECKING

from sojourn_plugins.engines.microsim.crowd import Crowd
from sojourn_plugins.engines.microsim.order import Order
from sojourn_plugins.engines.microsim.people import Roster
from sojourn_plugins.engines.microsim.traced_crowd import the_living
from sojourn_plugins.engines.microsim.tracing.program import Program, Untraceable, refusals_heard
from sojourn_plugins.engines.microsim.view import Step

if TYPE_CHECKING:
    from sojourn_plugins.engines.microsim.tracing.machine import Machine

LOG = logging.getLogger("sojourn.microsim")
_CAN_COMPILE = sys.platform != "win32" and sys.maxsize > 2**32 and sys.byteorder == "little"
"""On Windows, the code would call a check of the stack that LLVM may fail to find."""
_OVERHEAD = 25_000
"""Python's part of a step takes as long as NumPy's does for so many lives."""
_WORTHWHILE = 2_000_000
"""The lives × steps that repay compiling. Both costs grow alike with the model."""
_TRACING = 0.25
"""Of that cost, the share that each block pays again."""
_CELLS = 1 << 19
"""The most values of one array over a span's steps, strata and draws."""


def worthwhile(roster: Roster, shape: tuple[int, ...]) -> list[range]:
    """For a block of this shape, the spans of steps of one stage and length that repay compiling.

    It does not depend on the workers. All must meet the same ages, known beforehand.
    """
    scenario, timeline = roster.scenario, roster.timeline
    if roster.own_ages or roster.survey or not (_CAN_COMPILE and roster.settings.compile_steps):
        return []
    kinds = list(zip(scenario.stage_index(timeline.ages[:-1]), timeline.lengths, strict=True))
    is_one_of_many = scenario.inputs.draws or roster.count > shape[0]
    least = _WORTHWHILE * (_TRACING if is_one_of_many else 1)
    longest, spans = max(_CELLS // prod(shape[1:]), 1), list[range]()
    for _, alike in itertools.groupby(range(len(kinds)), kinds.__getitem__):
        steps = list(alike)
        spans += (range(at, min(at + longest, steps[-1] + 1)) for at in steps[::longest])
    return [span for span in spans if len(span) * (prod(shape) + _OVERHEAD) >= least]


class CompiledSteps:
    """People are observed between a step's two parts. The first is None if it changes nothing."""

    def __init__(self, steps: range, first: Machine | None, second: Machine) -> None:
        self.steps, self._first, self._second = steps, first, second

    def begin(self, step: int) -> Callable[[], None]:
        """Gives the rest of the step."""
        if self._first:
            self._first.run(step - self.steps.start)
        return partial(self._second.run, step - self.steps.start)


def compile_steps(order: Order, span: Step, crowd: Crowd) -> CompiledSteps | None:
    """None leaves the steps to NumPy. So does any error, as NumPy's will say who meets it."""
    steps = span.steps
    first, second = Program(len(steps), crowd.shape), Program(len(steps), crowd.shape)
    try:
        with refusals_heard(), the_living(first, crowd) as living:
            acts = order.begin(span, living)
            if not (has_two_parts := first.has_effects):
                order.advance(acts)
        if has_two_parts:
            with refusals_heard(), the_living(second, crowd) as living:
                order.advance(order.acts(span, living))
        from sojourn_plugins.engines.microsim.tracing.machine import Machine  # LLVM is large

        parts = (Machine(first), Machine(second)) if has_two_parts else (None, Machine(first))
    except (Untraceable, Exception):
        LOG.debug("steps %d to %d are left to NumPy", steps[0], steps[-1], exc_info=True)
        return None
    LOG.debug("steps %d to %d are compiled", steps[0], steps[-1])
    return CompiledSteps(steps, *parts)
