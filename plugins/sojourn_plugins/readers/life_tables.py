"""What all mortality readers share: from a file's rows to one tidy life table."""

from __future__ import annotations

import re
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import pandas as pd

from sojourn.components import Array, Imported, InputError, Mask, Reader, label
from sojourn.tables import TableFile, folded
from sojourn_plugins._shared.age_labels import bands, span
from sojourn_plugins.readers.expectancy import comparison, expectancies
from sojourn_plugins.readers.labels import decoded_sex, race_label, relabelled, sex_in, with_labels
from sojourn_plugins.readers.measures import measure, refuse
from sojourn_plugins.readers.symbols import MEASURES

KEYS = ("country", "region", "year", "period", "cohort", "race", "sex")
"""The columns that always tell one table from another, in the order in which they are stored."""
_NO_AGE = re.compile(r"(grand_|sub_?)?totals?|all(_ages)?|not_stated|ns|unknown|unk")
_PER = "if the values are per 1,000 or 100,000, give --per"


@dataclass
class Extract:
    rows: pd.DataFrame
    """`age` as the file labels it, any of `MEASURES`, and labels. The index is the file's row."""
    title: str = ""
    notes: list[str] = field(default_factory=list)
    spaced: bool | None = None
    """Whether a single age stands for all ages up to the next, if that is known."""
    horizon: float | None = None
    """The years that `qx` is for, if the file says so. Otherwise it is for the row's width."""


class MortalityReader(Reader):
    precedence = 5
    publisher: ClassVar[str] = ""
    mapped: ClassVar[bool] = False
    """Whether the user may say which row is the header, and which column is which."""

    labels: dict[str, str] = {}
    """Columns to add that the file does not state, such as `sex` or `year`."""
    sex: dict[str, str] = {}
    """What each code in the column `sex` means."""

    @abstractmethod
    def extract(self, file: TableFile) -> Extract: ...

    def read(self, file: TableFile, tables: Callable[[str], pd.DataFrame]) -> Imported:
        if not self.mapped and (file.form.columns or file.form.header_row):
            raise InputError(
                f"the {self.name} layout is fixed; drop --column and --header-row, or add "
                "--reader mortality"
            )
        found = self.extract(file)
        rows, notes = with_labels(found.rows, self.labels), found.notes
        if "sex" in rows:
            rows["sex"] = decoded_sex(rows["sex"], self.sex)
        elif self.sex:
            raise InputError("there is no column sex to decode; name it with --column sex=NAME")
        elif sex := sex_in(found.title) or sex_in(file.path.stem):
            rows["sex"] = sex
            notes.append(f"sex is taken as {sex} from the file's title or name; --sex sets it")
        else:
            notes.append("the file states no sex, so a model uses it for all; --sex sets one")
        if "race" in rows and not pd.api.types.is_numeric_dtype(rows["race"]):
            races = rows["race"].dropna().unique()
            rows["race"] = relabelled(rows["race"], {race: race_label(race) for race in races})
        rows = _with_ages(rows, found, notes)
        if found.horizon:
            rows["qx"] = _over_widths(rows, found.horizon, notes)
        table = _tidy(rows, notes)
        source = ": ".join(filter(None, [self.publisher, found.title]))
        return Imported(table, tuple(notes), "official" if self.publisher else "user", source)


def _with_ages(rows: pd.DataFrame, found: Extract, notes: list[str]) -> pd.DataFrame:
    """`age` as a number and `width` (infinite if open), less the rows that are of no one age."""
    refuse(rows["age"], rows["age"].isna().to_numpy(), "is empty; give an age, or drop the row")
    codes, levels = pd.factorize(rows["age"])
    ageless = np.array([bool(_NO_AGE.fullmatch(folded(label(each)))) for each in levels])[codes]
    if ageless.any():
        named = ", ".join(map(repr, rows["age"][ageless].unique()))
        notes.append(f"{ageless.sum()} row(s) with the age {named} are left out")
        rows = rows[~ageless]
        codes, levels = pd.factorize(rows["age"])
    spans = [span(label(each)) for each in levels]
    unread = np.array([each is None or each[0] > 150 for each in spans], bool)[codes]
    refuse(rows["age"], unread, "is no age; write ages as 40, 5-9, <1 or 85+")
    starts, widths = bands([each for each in spans if each])
    if "width" in rows:
        stated = measure(rows["width"])
        refuse(rows["width"], stated == 0, "is no width; give years, or leave it empty if open")
        return rows.assign(age=starts[codes], width=np.where(np.isnan(stated), np.inf, stated))
    single = np.isnan(widths)
    if single.any():
        widths = np.where(single, _unstated_widths(starts, single, found.spaced), widths)
    return rows.assign(age=starts[codes], width=widths[codes])


def _over_widths(rows: pd.DataFrame, horizon: float, notes: list[str]) -> Array:
    qx, width = measure(rows["qx"], 1, _PER), rows["width"].to_numpy(float)
    times = np.where(np.isinf(width), 1, width) / horizon
    if (times != 1).any():
        notes.append(
            f"the probabilities are for {horizon:g} year(s); qx is for each row's whole width"
        )
    return np.where(times == 1, qx, 1 - (1 - qx) ** times)


def _unstated_widths(starts: Array, single: Mask, spaced: bool | None) -> Array:
    """A missing row must not pass for part of a wider band, nor a band's qx for one year's."""
    ages = np.unique(starts)
    steps = np.round(np.diff(ages), 9)
    if not len(steps):
        return np.ones(len(starts))
    to_next = np.append(steps, steps[-1])[np.searchsorted(ages, starts)]
    is_abridged = ages[:3].tolist() == [0, 1, 5] and len(set(steps[2:])) <= 1
    if spaced or (spaced is None and is_abridged):
        return to_next
    if spaced is None and (to_next[single] > 1).mean() > 0.5:
        raise InputError(
            f"the ages run {', '.join(map(label, ages[:4]))}, ..., and each row may cover one year "
            "or all years up to the next row; give --bands or --no-bands"
        )
    return np.minimum(to_next, 1)


def _tidy(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    for name in [name for name in MEASURES if name in rows]:
        rows[name] = measure(rows[name], 1 if name in ("qx", "px") else np.inf, _PER)
    keys = _keys(rows)
    group = rows.groupby(keys, sort=False).ngroup().to_numpy() if keys else np.zeros(len(rows))
    order = np.lexsort((rows["age"], group))
    rows, group = rows.iloc[order].copy(), group[order]
    last = np.append(group[1:] != group[:-1], True)
    room = np.where(last, np.inf, np.roll(rows["age"], -1) - rows["age"].to_numpy())
    if (clash := rows["width"].to_numpy() > room + 1e-9).any():
        one, other = rows.index[clash.argmax() : clash.argmax() + 2]
        raise InputError(
            f"rows {one} and {other} both cover age {rows['age'].iloc[clash.argmax() + 1]:g}; "
            "keep one, or add a column that tells their tables apart"
        )
    _complete(rows, last, room)
    if rows["qx"].isna().all():
        raise InputError(
            "no row has a death rate or probability, or both deaths and a population, so it "
            "cannot give a life table; export it again with these"
        )
    notes += _gaps(rows, last, room) + _ends(rows[last])
    rows["ex_computed"] = expectancies(rows, last)
    notes += comparison(rows, keys, last)
    for name in ("age", "deaths", "population"):
        if name in rows and (rows[name] % 1 == 0).all():
            rows[name] = rows[name].astype(int)
    first = [*keys, "age", "width", *(name for name in (*MEASURES, "ex_computed") if name in rows)]
    return rows[[*first, *rows.columns.drop(first)]].reset_index(drop=True)


def _keys(rows: pd.DataFrame) -> list[str]:
    """The usual labels, and as many other columns as it takes to give each age one row."""
    keys = [name for name in KEYS if name in rows and rows[name].notna().any()]
    for name in keys:
        refuse(rows[name], rows[name].isna().to_numpy(), "is empty; fill it in, or drop the row")
    others = rows.columns.drop([*keys, "age", "width", *MEASURES], errors="ignore")
    for name in sorted(others, key=lambda name: (rows[name].nunique(), name)):
        repeats = rows.duplicated([*keys, "age"]).sum()
        if rows[name].notna().all() and rows.duplicated([*keys, name, "age"]).sum() < repeats:
            keys += [name] if rows[name].nunique() <= len(rows) / 2 else []
    return keys


def _complete(rows: pd.DataFrame, last: Mask, room: Array) -> None:
    """Fill in `qx` and `mx` from whatever the file has. An open row's width becomes NaN."""

    def given(name: str) -> Array:
        return rows[name].to_numpy(float) if name in rows else np.full(len(rows), np.nan)

    qx, mx, width, alive = map(given, ("qx", "mx", "width", "lx"))
    with np.errstate(divide="ignore", invalid="ignore"):
        counted = given("deaths") / np.where(given("population") > 0, given("population"), np.nan)
        if not np.isnan(counted).all():
            _check_counts(rows, counted, mx)
        mx = np.where(np.isnan(counted), mx, counted)
        qx = qx if "qx" in rows else 1 - given("px")
        if not {"qx", "px", "mx", "population"} & set(rows.columns) and "lx" in rows:
            qx = np.where(np.isclose(room, width), 1 - np.roll(alive, -1) / alive, np.nan)
            refuse(rows["lx"], np.roll(qx < 0, 1), "is above the survivors before it; correct it")
        is_open = np.isinf(width) | (last & (qx == 1))
        expected = np.where(np.isnan(given("ex")), given("Lx") / alive, given("ex"))
        mx = np.where(is_open & np.isnan(mx) & (expected > 0), 1 / expected, mx)
        # An open row's qx below 1 can only be for one year.
        mx = np.where(is_open & np.isnan(mx) & (qx < 1), -np.log1p(-qx), mx)
        qx = np.where(np.isnan(qx), -np.expm1(-mx * width), qx)
    if "mx" in rows:
        # Raw rates pass 1 by chance among the few who are very old, but not before.
        is_early = (rows["age"].to_numpy() < 90) | ((mx > 5).mean() > 0.5)
        unreal = (mx > 1) & is_early & np.isnan(counted)
        refuse(rows["mx"], unreal, f"is over one death a year for each person; {_PER}")
    rows["qx"] = np.where(is_open, np.where((qx == 1) | (mx > 0), 1, np.nan), qx)
    rows["width"] = np.where(is_open, np.nan, width)
    if not np.isnan(mx).all():
        rows["mx"] = mx


def _check_counts(rows: pd.DataFrame, counted: Array, stated: Array) -> None:
    """Deaths ÷ population replaces the file's rounded rate, so it must be a rate like it."""
    remedy = (
        "give whole counts (not thousands), check the decimal mark (--decimal), or delete the "
        "column that is wrong"
    )
    early, deaths = rows["age"].to_numpy() < 90, rows["deaths"].to_numpy(float)
    # A few deaths in little time can pass one a year by chance.
    unreal = np.where(early, (counted > 1) & (deaths > 2), (counted > 5) & (deaths > 20))
    refuse(rows["population"], unreal, f"is less than the row's deaths; {remedy}")
    both = (counted > 0) & (stated > 0)
    if both.any() and not (stated[early] > 1).any():  # else the rates are per some unstated number
        apart = np.where(both, np.abs(np.log(counted / stated)), 0)
        most = np.log(2 if np.median(apart[both]) > np.log(2) else 20)
        fault = f"is far from the row's deaths ÷ population; {remedy}. Or, {_PER}"
        refuse(rows["mx"], apart > most, fault)


def _listed(ages: Array) -> str:
    distinct = np.unique(ages)
    if len(distinct) > 6:
        return f"{len(distinct)} ages from {distinct[0]:g} to {distinct[-1]:g}"
    return f"age {', '.join(map(label, distinct))}"


def _gaps(rows: pd.DataFrame, last: Mask, room: Array) -> list[str]:
    age, width = rows["age"].to_numpy(float), rows["width"].to_numpy(float)
    unknown, absent = rows["qx"].isna().to_numpy(), ~last & (room > width + 1e-9)
    notes = []
    if unknown.any():
        notes.append(f"{unknown.sum()} row(s) give no rate, at {_listed(age[unknown])}")
    if absent.any():
        notes.append(f"{absent.sum()} gap(s) have no row, from {_listed((age + width)[absent])}")
    return [f"{note}: these stay unknown, and a model that needs them stops" for note in notes]


def _ends(last: pd.DataFrame) -> list[str]:
    notes = []
    closed, ended = last[last["width"].notna() & (last["qx"] < 1)], last[last["width"].isna()]
    if len(closed):
        notes.append(
            f"the table ends at age {(closed['age'] + closed['width']).min():g} with people alive; "
            'a model that runs past it needs beyond = "hold" or "die"'
        )
    unrated = ended["qx"].eq(1) & (ended["mx"].isna() if "mx" in ended else True)
    if unrated.any():
        notes.append(
            f"the open row at age {ended['age'][unrated].min():g} has no rate or life expectancy, "
            "so all die on reaching it"
        )
    if "ex" in ended and "mx" in ended and (abs(ended["ex"] * ended["mx"] - 1) > 0.02).any():
        notes.append("in the open last row mx is not 1 / ex; a model follows ex")
    return notes
