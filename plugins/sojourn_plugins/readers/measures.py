"""Checks the columns of numbers that a reader computes with."""

import math

import numpy as np
import pandas as pd

from sojourn.components import Array, InputError, Mask, label


def refuse(column: pd.Series, bad: Mask, fault: str) -> None:
    """Stop at the first `bad` row, and name it by its number in the file."""
    if bad.any():
        index = int(bad.argmax())
        cell = "" if pd.isna(column.iloc[index]) else label(column.iloc[index])
        raise InputError(f"row {column.index[index]}, column {column.name}: '{cell[:60]}' {fault}")


def measure(column: pd.Series, most: float = math.inf, remedy: str = "") -> Array:
    """Numbers from 0 to `most`, and NaN where the cell is missing."""
    numbers = np.asarray(pd.to_numeric(column, errors="coerce"), float)
    unread = column.notna().to_numpy() & ~np.isfinite(numbers)
    if unread.any():
        # In a column that was left as text, blame a cell that is no number under any mark.
        wordy = unread & ~column.astype(str).str.fullmatch(r"[\d.,% ]+").to_numpy(bool)
        fault = "is no number; correct it, or if it stands for a missing value give it as --missing"
        refuse(column, wordy if wordy.any() else unread, fault)
    refuse(column, numbers < 0, "is negative; if it stands for a missing value, give --missing")
    refuse(column, numbers > most, f"is above {most:g}; {remedy or 'correct it'}")
    return numbers
