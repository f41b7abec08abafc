"""Reads a JSON list of records, as offices' data services give them."""

from __future__ import annotations

import json
import re

from sojourn.errors import InputError
from sojourn.tables import limits
from sojourn.tables.sheet import Sheet, records_sheet
from sojourn.tables.workbook import cell_text


def is_json(text: str) -> bool:
    return bool(re.match(r'\s*\[?\s*\{\s*"', text[:200]))


def json_sheet(text: str) -> Sheet:
    """The list may stand alone, or be the one list in an object, as OData's `value` is."""
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON ({error}); download it again") from error
    found = content.values() if isinstance(content, dict) else [content]
    lists = [each for each in found if each and isinstance(each, list)]
    if len(lists) != 1 or not all(map(_is_flat, lists[0])):
        raise InputError("this JSON is not a table, or one list of flat records; save it as CSV")
    names = list(dict.fromkeys(name for record in lists[0] for name in record))
    limits.within(len(names), limits.MAX_COLUMNS, "columns")
    rows = ([record.get(name) for name in names] for record in lists[0])
    return records_sheet(names, (["" if v is None else cell_text(v) for v in row] for row in rows))


def _is_flat(record: object) -> bool:
    return isinstance(record, dict) and not any(isinstance(v, list | dict) for v in record.values())
