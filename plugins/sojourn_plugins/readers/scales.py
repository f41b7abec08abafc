"""What a plain file says, outside its numbers, about their scale."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from sojourn.components import Array, InputError
from sojourn.tables import TableFile, folded, multiplier

_SURVIVORS = re.compile(r"surviv|radix|\bl_?x\b|alive|cohort of", re.IGNORECASE)
_DEATHS = re.compile(r"death|dying|\bdie|mortality|rate|probabilit|\b[qm]_?x\b", re.IGNORECASE)
_CHANCE = re.compile(r"probabilit|\bq_?x\b", re.IGNORECASE)
_ASIDE = re.compile(r"change|coverage|complete|interval|error|share|of (the )?total", re.IGNORECASE)
_COUNTS = re.compile(r"(?:^|\bin |[(\[])(?:(thousands?\b|['’]?000s?\b)|millions?\b)", re.IGNORECASE)
_HORIZON = re.compile(
    r"annual|yearly|(?:per|a|each|next|one|1)_year|(?:in|next|over)_(\d+|five|ten)_years"
)


def _clauses(file: TableFile) -> list[str]:
    lines = [*file.layout.above, *file.layout.below]
    return [clause for line in lines for clause in re.split(r"; |\. ", line)]


def unit_column(frame: pd.DataFrame) -> str | None:
    return next((name for name in frame.columns if folded(name) in ("unit", "units")), None)


def divisor(
    file: TableFile, frame: pd.DataFrame, name: str, per: float | None, beside_rate: bool
) -> Array:
    """What each row's value is per. `beside_rate` marks probabilities in a table with rates too."""
    own = {multiplier(name), multiplier(file.layout.units.get(name, ""))} - {None}
    if len(own) > 1:
        raise InputError(f"the column '{name}' and the row of units differ; correct one of them")
    stated = np.full(len(frame), own.pop() if own else np.nan)
    if (units := unit_column(frame)) and not beside_rate:
        by_row = np.array([multiplier(str(cell)) or np.nan for cell in frame[units]])
        if (abs(by_row - stated) > 0).any():
            raise InputError(f"the columns '{name}' and '{units}' differ in unit; correct one")
        stated = np.where(np.isnan(by_row), stated, by_row)
        blank = np.isnan(stated) & (frame[units].isna() & frame[name].notna()).to_numpy()
        if blank.any() and not np.isnan(stated).all():
            raise InputError(f"row {frame.index[blank.argmax()]} has no unit; fill it in")
    given = stated[~np.isnan(stated)]
    if per and not beside_rate and (given != per).any():
        raise InputError(f"the column '{name}' is per {given[0]:,.0f}; drop --per, or correct it")
    rest = None if beside_rate else per
    if not len(given) and not rest:
        rest = _remarked(file, name, beside_rate)
    stated = np.where(np.isnan(stated), rest or 1, stated)
    if name not in file.shares:
        return stated
    if not np.isin(stated, (1, 100)).all():
        raise InputError(
            f"the column '{name}' holds percentages, but is said to be per {stated.max():,.0f}; "
            "correct one or the other"
        )
    return np.ones(len(frame))


def _remarked(file: TableFile, name: str, beside_rate: bool) -> float | None:
    """From titles and footers, which may speak of another column."""
    found: dict[float, str] = {}
    for clause in _clauses(file):
        if not (per := multiplier(clause)) or (beside_rate and not _CHANCE.search(clause)):
            continue
        is_radix = _SURVIVORS.search(clause) or re.search("births|born", clause, re.IGNORECASE)
        if is_radix and not _DEATHS.search(clause):
            continue
        # "Mortality table, per 100,000 live births" gives the radix, whatever else it says.
        if _SURVIVORS.search(clause) or (is_radix and per > 1000) or _ASIDE.search(clause):
            raise InputError(
                f"'{clause[:80]}' may or may not speak of the column '{name}'; give "
                f"--per {per:.0f} if it does, and --per 1 if not"
            )
        found[per] = clause
    if len(found) > 1:
        one, other, *_ = (clause[:80] for clause in found.values())
        raise InputError(f"it says both '{one}' and '{other}'; give --per for the column '{name}'")
    return next(iter(found), None)


def count_scale(file: TableFile, name: str, kind: str) -> float:
    """1,000 for deaths or a population that is given in thousands."""
    said = _COUNTS.search(file.layout.units.get(name, ""))
    for clause in [] if said else _clauses(file):
        if found := _COUNTS.search(clause):
            subject = re.split(r",|:| and ", clause[: found.start()].lower().strip(" ,:"))[-1]
            named = {
                "deaths": "death" in subject,
                "population": bool(re.search("pop|expos", subject)),
            }
            if sum(named.values()) != 1 or re.search("(deaths|population) and", clause.lower()):
                raise InputError(
                    f"'{clause[:80]}' may speak of deaths, the population or both; write "
                    "'Population in thousands', or give whole counts and delete that line"
                )
            said = found if named[kind] else said
    return 1 if not said else 1e3 if said[1] else 1e6


def horizon(file: TableFile, name: str) -> float | None:
    """The years that a probability is for, if the file says so."""
    own = folded(f"{name} {file.layout.units.get(name, '')}")
    if match := _HORIZON.search(own):
        return float({"five": 5, "ten": 10}.get(match[1]) or match[1] or 1)
    yearly = (
        r"(annual|yearly|one_year|(?<!\d)1_year)_(\w+_)?probabilit|dying_(with)?in_(a|one|1)_year"
    )
    return 1 if any(re.search(yearly, folded(clause)) for clause in _clauses(file)) else None
