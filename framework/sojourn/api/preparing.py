"""Turns a model's name, a parameter set and overrides into the source that is run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from sojourn.api.fitted_sets import swap_in
from sojourn.api.progress import say
from sojourn.components.values.selection import idle_choices
from sojourn.errors import InputError, located
from sojourn.limits import within_limit
from sojourn.model.folder import ModelFolder, confinement
from sojourn.model.loading import load_model, load_tables
from sojourn.model.overrides import flattened, plain, split_cell, undone
from sojourn.model.parameters.sets import ParameterSet, apply_parameter_set, note_displaced
from sojourn.model.reads import Reads
from sojourn.model.schema import Document
from sojourn.model.source import ModelSource, SectionSource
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
    confined: bool = False,
) -> Prepared:
    """Files from outside the model's folder are named at once, whatever becomes of the model."""
    registry, given = store._registry, plain(dict(overrides or {}))
    with store._database.reading() as connection, confinement(confined):
        shelf = Shelf(connection)
        source = load_model(model, shelf, registry)
        with_set = f"{source.place} with the parameter set {params}"
        if params is None:
            chosen = ParameterSet.of(source, source.name)
        else:
            chosen = catalogue.get_parameter_set(connection, params)
            with located(with_set):
                source = apply_parameter_set(note_displaced(source, chosen), chosen, registry)
        tables, folder = dict(source.tables), Path(source.place).parent
        home = ModelFolder(folder)
        notes = load_tables(given, tables, shelf, [Path(), folder], home)
    outside = tuple(dict.fromkeys([*source.outside, *home.outside]))
    source = replace(source, tables=tables, outside=outside).noted(*notes)
    say(source.outside_notes)
    with located(source.place):
        source = _overridden(source, given, registry)
    if params is not None:
        with located(with_set):
            source = swap_in(source, chosen, given, registry)
    return Prepared(source, chosen, given, Path(source.place).is_file())


def _overridden(source: ModelSource, overrides: Document, registry: Registry) -> ModelSource:
    """Switching `use` or `table` also takes out what only the old one had a use for."""
    source = source.overridden(overrides, "--set")  # a copy, which may be edited
    flat = flattened(overrides, source.parameters)
    notes = list(undone(overrides, source.parameters))
    for key in flat:
        name, (holder, _, last) = split_cell(key)[0], key.rpartition(".")
        if Reads(source, registry).unread([name]):
            notes.append(f"--set {key} changes nothing: no section reads it")
        for strategy, own in source.strategies.items():
            if key in own or name in own:
                notes.append(f"the strategy {strategy} sets {key} itself, on top of --set")
        if last == "use" and holder in source.sections:
            notes += _drop_foreign_options(source.sections[holder], flat, registry)
        table, select = source.at(key), source.at(f"{holder}.select")
        is_chosen_anew = any(each.startswith(f"{holder}.select") for each in flat)
        if (
            last == "table"
            and isinstance(table, str)
            and isinstance(select, dict)
            and not is_chosen_anew
        ):
            for column, reason in list(idle_choices(source.tables[table].frame(), select)):
                del select[column]
                notes.append(f"{holder}.select.{column} is left out: {table} has {reason}")
    return source.noted(*notes)


def _drop_foreign_options(section: SectionSource, flat: Document, registry: Registry) -> list[str]:
    prefix = f"{section.key}."
    with located(f"--set {prefix}use"):
        fields = registry.find(section.kind, str(section.use)).component.model_fields
    known = {field.alias or name for name, field in fields.items()}
    known |= {key.removeprefix(prefix).partition(".")[0] for key in flat if key.startswith(prefix)}
    foreign = [name for name in section.options if name not in known]
    for name in foreign:
        del section.written[name]
    return [f"{prefix}{name} is left out: {section.use} has no such option" for name in foreign]


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    value = plain(value)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, int) or not least <= value <= most:
        raise InputError(f"{name} is {value!r}; give a whole number from {least} to {most:,}")
    return value


def checked_draws(draws: int | None) -> int:
    count = whole_number("draws", draws or 0, 0, 2**63 - 1)
    within_limit("draws", count, "the run asks for", "ask for fewer")
    return count


def checked_seed(seed: int | None) -> int:
    return whole_number("seed", DEFAULT_SEED if seed is None else seed, 0, 2**63 - 1)
