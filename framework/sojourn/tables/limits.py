"""How large a user's file may be."""

from sojourn.errors import InputError

MAX_BYTES = 1_000_000_000
"""Of a file, and of what a workbook unpacks to."""
MAX_ROWS = 20_000_000
MAX_COLUMNS = 16_384
MAX_CELLS = 200_000_000
MAX_LINE = 4_000_000
"""Characters."""
MAX_PARTS = 5_000
"""Files inside a workbook."""
MAX_PACKING = 200
"""A workbook's unpacked size over its packed size. Real ones reach about 30."""
MAX_DEPTH = 100
"""Of the XML inside a workbook. Real ones reach about 15."""


def within(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(
            f"it has more than {limit:,} {what}, which is the limit; split it, or leave out "
            "what the model does not need"
        )
