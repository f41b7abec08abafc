"""Sums a block's lives: by compiled steps where those can be trusted, and else in NumPy."""

from __future__ import annotations

from sojourn.components import Array, InputError
from sojourn_plugins.engines.microsim.compiled_steps import LOG, worthwhile
from sojourn_plugins.engines.microsim.lives import Census, Lives
from sojourn_plugins.engines.microsim.people import People, Roster
from sojourn_plugins.engines.microsim.tracing.program import Untraceable
from sojourn_plugins.engines.microsim.trust import is_trusted


def followed(
    roster: Roster, people: People, start: int, census: Census, histories: int
) -> list[dict[str, Array]]:
    """For everyone, and then for each subgroup."""
    shape = len(people.keys), len(roster.scenario.strata), roster.scenario.draw_count
    spans = [] if histories else worthwhile(roster, shape)
    if spans and is_trusted(roster, start, census, spans):
        try:
            return Lives(roster, people, start, census).summed(spans)
        except Untraceable as reason:
            LOG.debug("the block begins again in NumPy, as %s", reason)
    try:
        return Lives(roster, people, start, census).summed((), histories)
    except Untraceable:
        raise InputError(
            "a component keeps the arrays that it is given, and reads them in a later call, so "
            "its steps cannot be compiled; set engine.compile_steps = false"
        ) from None
