"""Sums a block's lives: by compiled steps where those can be trusted, and else in NumPy."""

from __future__ import annotations

from collections.abc import Sequence

from sojourn.components import Array, InputError
from sojourn_plugins.engines.microsim.compiled_steps import LOG, worthwhile
from sojourn_plugins.engines.microsim.lives import Census, Lives
from sojourn_plugins.engines.microsim.people import People, Roster
from sojourn_plugins.engines.microsim.recording import Summary
from sojourn_plugins.engines.microsim.tracing.program import Untraceable
from sojourn_plugins.engines.microsim.trust import is_trusted

Found = list[dict[str, Array]]


def followed(roster: Roster, people: People, start: int, census: Census, histories: int) -> Found:
    """For everyone, and then for each subgroup."""

    def summed(spans: Sequence[range]) -> Found:
        lives = Lives(roster, people, start, census)
        lives.follow(summary := Summary(roster, people, lives.crowd, histories), to_compile=spans)
        return summary.sums()

    shape = len(people.keys), len(roster.scenario.strata), roster.scenario.draw_count
    spans = [] if histories else worthwhile(roster, shape)
    if spans and is_trusted(roster, start, census, spans):
        try:
            return summed(spans)
        except Untraceable as reason:
            LOG.debug("the block begins again in NumPy, as %s", reason)
    try:
        return summed(())
    except Untraceable:
        raise InputError(
            "a component keeps the arrays that it is given, and reads them in a later call, so "
            "its steps cannot be compiled; set engine.compile_steps = false"
        ) from None
