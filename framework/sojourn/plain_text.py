"""Makes users' text harmless where some characters are commands, or are not allowed."""

import re

_STEERING = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_STEERING_IN_LINES = re.compile(r"\r(?!\n)|[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]")
_NOT_IN_MARKUP = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_NOT_IN_SQL = re.compile(r"[\x00\ud800-\udfff]")
_MARK = "\ufffd"


def printable(text: str) -> str:
    """One line that cannot steer a terminal."""
    return _STEERING.sub(" ", text)


def printable_lines(text: str) -> str:
    """As `printable`, but it keeps its lines and tabs."""
    return _STEERING_IN_LINES.sub(" ", text)


def fit_for_markup(text: str) -> str:
    """Less what no escape can put in SVG, a page or a workbook. It does not escape the rest."""
    return _NOT_IN_MARKUP.sub(_MARK, text)


def storable(text: str) -> str:
    """Less NUL, which PostgreSQL refuses and SQLite's clients take for the end, and less what
    has no UTF-8, such as the stray bytes of a file's name."""
    return text if text.isascii() and "\0" not in text else _NOT_IN_SQL.sub(_MARK, text)


def storable_json(text: str) -> str:
    """JSON whose strings are `storable`."""
    if "\\u0000" in text:
        text = re.sub(r"(\\\\)|\\u0000", lambda found: found[1] or _MARK, text)
    return storable(text)
