"""Reads users' tables, and holds them in the form in which they are stored."""

from sojourn.tables.dataset import DataSet
from sojourn.tables.reading import read_table, read_text

__all__ = ["DataSet", "read_table", "read_text"]
