"""Reads users' tables, and holds them in the form in which they are stored."""

from sojourn.tables.dataset import DataSet
from sojourn.tables.form import Form
from sojourn.tables.names import find_column, folded, sex_label
from sojourn.tables.reading import TableFile, read_table
from sojourn.tables.sheet import Sheet
from sojourn.tables.text import read_text
from sojourn.tables.units import multiplier, without_multiplier

__all__ = [
    "DataSet",
    "Form",
    "Sheet",
    "TableFile",
    "find_column",
    "folded",
    "multiplier",
    "read_table",
    "read_text",
    "sex_label",
    "without_multiplier",
]
