"""Notes what a model's own headlines ask for, and its run does not give."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from sojourn.components import Headline, Table, label
from sojourn.components.values.results import REST
from sojourn.errors import unknown


def unmet(headline: Headline, tables: Sequence[Table], is_partial: bool) -> list[str]:
    """None is refused, since a narrowed model may well give less.

    A run `is_partial` if an analysis gave nothing, being switched off or without draws. A headline
    that shows nothing may then be that one's, so only what looks misspelt is named.
    """
    own = (table for table in tables if table.measure in headline.measure)
    may_wait = is_partial and not any(table.matches(headline.where).any() for table in own)
    return [fault for fault in _faults(headline, tables) if not may_wait or "did you mean" in fault]


def _faults(headline: Headline, tables: Sequence[Table]) -> Iterator[str]:
    known = dict.fromkeys(table.measure for table in tables)
    for measure in headline.measure:
        if measure not in known:
            yield unknown("measure", measure, known)
    own = [table for table in tables if table.measure in headline.measure and len(table)]
    if not own:
        return
    dims = dict.fromkeys(name for table in own for name in table.cells)
    for key, names in (("rows", headline.rows), ("columns", headline.columns)):
        for name in names:
            if name not in (*dims, "measure", REST if key == "rows" else None):
                yield f"{key}: {unknown('dimension', name, dims)}"
    faults = list(_absent_labels(headline, own, list(dims)))
    yield from faults
    shown = {table.measure for table in own if table.matches(headline.where).any()}
    for measure in () if faults else dict.fromkeys(table.measure for table in own):
        if measure not in shown:
            yield f"where: no row of {measure} has all these labels"


def _absent_labels(headline: Headline, tables: list[Table], dims: list[str]) -> Iterator[str]:
    for name, wanted in headline.where.items():
        # "" asks for the rows without the dimension.
        choices = [each for each in ([wanted] if isinstance(wanted, str) else wanted) if each]
        if choices and name not in dims:
            yield f"where: {unknown('dimension', name, dims)}"
            continue
        cells = dict.fromkeys(c for t in tables if name in t.cells for c in t.cells[name].tolist())
        present = dict.fromkeys(label(cell) for cell in cells if cell is not None)
        for choice in choices:
            if label(choice) not in present:
                yield f"where: {unknown(name, choice, present)}"
