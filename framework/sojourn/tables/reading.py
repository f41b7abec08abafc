"""Reads a table or a text from a user's file."""

import codecs
from pathlib import Path

import pandas as pd

from sojourn.errors import InputError
from sojourn.tables.dataset import read_clean_csv


def read_text(path: Path) -> str:
    """The file's text, whichever common encoding and line ends it was saved with."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from error
    utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    for encoding in ("utf-16",) if utf16 else ("utf-8-sig", "cp1252"):
        try:
            return data.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
        except UnicodeDecodeError:
            continue
    raise InputError(f"{path}: this is not a text file; save it as UTF-8")


def read_table(path: Path) -> pd.DataFrame:
    """A table with one header row. Empty cells are missing values."""
    try:
        return read_clean_csv(read_text(path).encode(), index_col=False)
    except ValueError as error:
        raise InputError(f"{path}: not a readable table ({error}); save it as CSV") from error
