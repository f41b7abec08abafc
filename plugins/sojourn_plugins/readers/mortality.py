from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field

from sojourn.components import InputError, Number, label
from sojourn.tables import TableFile, folded, sex_label
from sojourn_plugins.readers.labels import sex_column, time_in
from sojourn_plugins.readers.life_tables import KEYS, Extract, MortalityReader
from sojourn_plugins.readers.measures import measure
from sojourn_plugins.readers.scales import count_scale, divisor, horizon, unit_column
from sojourn_plugins.readers.symbols import symbol

_NAMES = {
    "age": r"x|ages?(_?(x|group|band|range|interval|years|in_years|from|start))?|exact_age",
    "age_to": r"age_(to|end)",
    "sex": r"sex|gender",
    "unit": r"units?",
    "width": r"width|age_width",
    "value": r"(values?|p|mortality|risk|death|death_risk|mortality_risk|risk_of_death)(_per.*)?",
    **{key: key for key in KEYS if key != "sex"},
}
_PERSONAL = {"id", "bmi"}


def _meaning(name: str) -> tuple[str | None, dict[str, str | int]]:
    """What a header names, and the sex or year that it names besides, as `qx_male` does."""
    plain = folded(name)
    known = next((each for each, form in _NAMES.items() if re.fullmatch(form, plain)), None)
    if known or symbol(name):
        return known or symbol(name), {}
    if sex := sex_label(name):
        return "value", {"sex": sex}
    if re.fullmatch(r"\d{4}([-–]\d{2,4})?", name) and time_in(name):
        return "value", time_in(name)
    for word in re.findall(r"[^\W_]+", name):
        rest = re.sub(rf"(?<![^\W_]){word}(?![^\W_])", "", name).strip(" _-.,()")
        if (sex := sex_label(word)) and symbol(rest):
            return symbol(rest), {"sex": sex}
    return None, {}


class PlainMortality(MortalityReader):
    """A plain table of age with a death rate, a probability, survivors, or deaths and population.

    From a yearly rate m over a band of n years, qx = 1 − exp(−n m). Sexes or years may stand in
    columns of their own, such as `qx_male` and `qx_female`.
    """

    name = "mortality"
    precedence = 2
    mapped = True
    example = "sex,age,qx\nfemale,0,0.005\nfemale,1,0.001\n"

    values: Literal["rate", "probability"] | None = None
    """What the column of values holds, where its name does not say or says wrongly."""
    per: Number | None = Field(None, gt=0)
    """What the rates are per, such as 100000, where neither header nor title says."""
    bands: bool | None = None
    """Whether a row labelled with one age covers all ages up to the next row's."""

    @classmethod
    def recognises(cls, file: TableFile) -> bool:
        names = file.layout.names
        found = [_meaning(name)[0] for name in names]
        if "age" not in found or not _PERSONAL.isdisjoint(map(folded, names)):
            return False
        sure = {"qx", "mx", "px", "lx"} & set(found) or {"deaths", "population"} <= set(found)
        return bool(sure) or (None not in found and bool({"value", "deaths", "Lx"} & set(found)))

    def extract(self, file: TableFile) -> Extract:
        frame, notes = file.table(), list[str]()
        title = " ".join(file.layout.above)[:300]
        meanings = {name: _meaning(name) for name in frame.columns}
        kinds = self._kinds(frame, [kind for kind, _ in meanings.values()])
        own = [labels for _, labels in meanings.values()]
        if not any("sex" in each for each in own) and (sex := sex_column(frame)):
            kinds[list(meanings).index(sex)] = "sex"
        horizons: set[float | None] = set()
        counts = ("deaths", "population") if {"deaths", "population"} <= set(kinds) else ()
        for name, kind in zip(meanings, kinds, strict=True):
            if kind in ("qx", "mx"):
                per = divisor(file, frame, name, self.per, kind == "qx" and "mx" in kinds)
                frame[name] = measure(frame[name]) / per
                scales = " or ".join(f"{each:,.0f}" for each in np.unique(per))
                if scales != "1" or not re.search("[qm]_?x", name.lower()):
                    what = "a probability of dying" if kind == "qx" else "a yearly death rate"
                    notes.append(f"'{name}' is read as {what}" + f" per {scales}" * (scales != "1"))
                horizons |= {horizon(file, name)} if kind == "qx" else set()
            elif kind and kind in counts and (scale := count_scale(file, name, kind)) != 1:
                frame[name] = measure(frame[name]) * scale
                notes.append(f"'{name}' is multiplied by {scale:,.0f}, as the file says")
        if len(horizons) > 1:
            raise InputError("its probabilities are for different lengths of time; name them alike")
        rows = _long(frame, kinds, own)
        if units := unit_column(rows):  # no longer true of the values
            rows = rows.drop(columns=units)
        if "age_to" in rows:
            ends = ["+" if pd.isna(end) else f"-{label(end)}" for end in rows.pop("age_to")]
            rows["age"] = [label(age) + end for age, end in zip(rows["age"], ends, strict=True)]
        spaced = self.bands
        if spaced is None and "age" in rows and pd.api.types.is_numeric_dtype(rows["age"]):
            # A rate holds over a band as it does over a year, so only a probability is in doubt.
            steps = np.diff(np.unique(rows["age"].dropna()))
            is_even = len(steps) > 1 and len(set(steps)) == 1
            by_band = not {"qx", "px"} & set(kinds) or "nqx" in map(folded, frame.columns)
            spaced = (is_even and by_band) or None
        return Extract(rows, title, notes, spaced, next(iter(horizons), None))

    def _kinds(self, frame: pd.DataFrame, kinds: list[str | None]) -> list[str | None]:
        if "age" not in kinds:
            raise InputError("no column is named age; name it with --column age=NAME")
        names = list(frame.columns)
        if "Lx" in kinds and "lx" not in kinds:  # `LX` in capitals: survivors start at a radix
            top = pd.to_numeric(frame[names[kinds.index("Lx")]], errors="coerce").max()
            kinds = ["lx" if k == "Lx" and top in 10 ** np.arange(8) else k for k in kinds]
        present = {"qx", "mx"} & set(kinds)
        if self.values:
            if len(present) > 1 or not (present or "value" in kinds):
                raise InputError(
                    "--values needs one column of values; name it with --column value=NAME"
                )
            chosen = "qx" if self.values == "probability" else "mx"
            return [chosen if kind in (present or {"value"}) else kind for kind in kinds]
        if present or {"px", "lx"} & set(kinds) or {"deaths", "population"} <= set(kinds):
            return [None if kind == "value" else kind for kind in kinds]
        if "value" in kinds:
            raise InputError(
                f"the column '{names[kinds.index('value')]}' may hold death rates or probabilities "
                "of dying; give --values rate or --values probability, or --reader table if "
                "this is no life table"
            )
        raise InputError(
            "it has no rate, no probability, and not both deaths and a population, so it cannot "
            "give a life table; name one with --column qx=NAME or mx=NAME, or give --reader table"
        )


def _long(
    frame: pd.DataFrame, kinds: Sequence[str | None], labels: Sequence[dict[str, str | int]]
) -> pd.DataFrame:
    """One block of rows for each sex or year that has columns of its own."""
    own = [each if kind else {} for kind, each in zip(kinds, labels, strict=True)]
    blocks = []
    for block in dict.fromkeys(tuple(each.items()) for each in own if each) or [()]:
        names: dict[str, str] = {}
        for name, kind, each in zip(frame.columns, kinds, own, strict=True):
            if not each or tuple(each.items()) == block:
                if (new := kind or folded(name) or name) in (*names, *dict(block)):
                    raise InputError(
                        f"'{name}' and '{names.get(new, 'the headers')}' both give {new}; "
                        "delete one, or rename it with --column other=NAME"
                    )
                names[new] = name
        blocks.append(
            frame[list(names.values())].set_axis(list(names), axis=1).assign(**dict(block))
        )
    return pd.concat(blocks)
