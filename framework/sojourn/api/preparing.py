"""Turns a model's name, a parameter set and overrides into the source that is run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from sojourn.api.fitted_sets import swap_in
from sojourn.errors import InputError, located
from sojourn.model.fitted.replacing import note_displaced
from sojourn.model.loading import load_model, load_tables
from sojourn.model.overrides import apply_overrides, flattened, plain, split_cell
from sojourn.model.parameters.sets import ParameterSet, apply_parameter_set
from sojourn.model.schema import GROUPS, SINGLES
from sojourn.model.source import Document, ModelSource, unread_parameters
from sojourn.registry import Registry
from sojourn.store import Store, catalogue
from sojourn.store.seeding import Shelf

DEFAULT_SEED = 1


@dataclass(frozen=True)
class Prepared:
    source: ModelSource
    parameter_set: ParameterSet
    overrides: Document
    from_file: bool


def prepare(
    store: Store,
    model: str | Path,
    params: str | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Prepared:
    with store._database.reading() as connection:
        shelf = Shelf(connection)
        source = load_model(model, shelf)
        from_file = Path(source.place).is_file()
        if params is None:
            parameter_set = ParameterSet.of(source, source.name)
        else:
            parameter_set = catalogue.get_parameter_set(connection, params)
            with located(f"{source.place} with the parameter set {params}"):
                source = apply_parameter_set(note_displaced(source, parameter_set), parameter_set)
        given = plain(dict(overrides or {}))
        tables = dict(source.tables)
        notes = load_tables(given, tables, shelf, [Path(), Path(source.place).parent])
        source = replace(source, notes=(*source.notes, *notes))
    with located(source.place):
        source = _overridden(replace(source, tables=tables), given, store._registry)
    if params is not None:
        with located(f"{source.place} with the parameter set {params}"):
            source = swap_in(source, parameter_set, given, store._registry)
    return Prepared(source, parameter_set, given, from_file)


def _overridden(source: ModelSource, overrides: Document, registry: Registry) -> ModelSource:
    if not overrides:
        return source
    document = apply_overrides(source.document, overrides, "--set")
    parameters = document.get("parameters", {})
    flat = flattened(overrides, parameters)
    notes = list(source.notes)
    strategies = document.get("strategies", {})
    for key in flat:
        name = split_cell(key)[0]
        if unread_parameters(document, [name]):
            notes.append(f"--set {key} changes nothing: no section reads it")
        for strategy, own in strategies.items() if isinstance(strategies, dict) else ():
            if isinstance(own, dict) and flattened(own, parameters).keys() & {key, name}:
                notes.append(f"the strategy {strategy} sets {key} itself, on top of --set")
        if key.endswith(".use"):
            notes += _drop_foreign_options(document, key, flat, registry)
        if key.endswith(".table") and not any(k.startswith(f"{key[:-5]}select") for k in flat):
            notes += _drop_foreign_choices(document, key, source)
    return replace(source, document=document, notes=tuple(notes))


def _drop_foreign_choices(document: Document, key: str, source: ModelSource) -> list[str]:
    """When `table` is switched, choices among the old table's years go with it.

    Only where the new table leaves nothing to choose. So does a map for a column that it lacks.
    """
    section: Any = document
    for part in key.split(".")[:-1]:
        section = section.get(part) if isinstance(section, dict) else None
    if not isinstance(section, dict) or not isinstance(section.get("select"), dict):
        return []
    if not isinstance(section["table"], str):
        return []
    frame = source.tables[section["table"]].frame()
    notes = []
    for column, choice in list(section["select"].items()):
        is_time = column in ("year", "period")
        if column not in frame and (is_time or isinstance(choice, dict)):
            reason = f"no column {column}"
        elif is_time and frame[column].nunique() == 1:
            reason = f"only {frame[column].iloc[0]}"
        else:
            continue
        del section["select"][column]
        notes.append(f"{key[:-5]}select.{column} is left out: {section['table']} has {reason}")
    return notes


def _drop_foreign_options(
    document: Document, key: str, overrides: Document, registry: Registry
) -> list[str]:
    """When `use` is switched, the file's options for the old component go with it."""
    *path, _ = key.split(".")
    if len(path) != (1 if path[0] in SINGLES else 2 if path[0] in GROUPS else 0):
        return []
    section = document[path[0]] if len(path) == 1 else document[path[0]][path[1]]
    with located(f"--set {key}"):
        fields = registry.find(path[0], str(section["use"])).component.model_fields
    known = {"use", *(field.alias or name for name, field in fields.items())}
    own = {each.split(".")[len(path)] for each in overrides if each.startswith(key[:-3])}
    foreign = [name for name in section if name not in known | own]
    for name in foreign:
        del section[name]
    return [
        f"{key[:-3]}{name} is left out: {section['use']} has no such option" for name in foreign
    ]


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    value = plain(value)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, int) or not least <= value <= most:
        raise InputError(f"{name} is {value!r}; give a whole number from {least} to {most:,}")
    return value


def checked_seed(seed: int | None) -> int:
    return whole_number("seed", DEFAULT_SEED if seed is None else seed, 0, 2**63 - 1)
