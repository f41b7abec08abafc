"""A model as data: its document and the tables that it names."""

from __future__ import annotations

import copy
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

from sojourn.tables import DataSet

Document = dict[str, Any]


@dataclass(frozen=True)
class ModelSource:
    """Needs no file and no database."""

    document: Document
    tables: Mapping[str, DataSet] = field(default_factory=dict)
    place: str = ""
    """The file or stored name, for messages."""
    text: str | None = None
    """The file as written, if it says all that the document does."""
    notes: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return str(self.document.get("name", self.place))

    def without(self, *sections: str) -> ModelSource:
        """Less these sections, and less any table that nothing names."""
        document = {key: value for key, value in self.document.items() if key not in sections}
        named = {holder[key] for holder, key in table_keys(document)}
        tables = {name: table for name, table in self.tables.items() if name in named}
        return replace(self, document=document, tables=tables, text=None)

    def copy_into(self, tables: dict[str, DataSet], part: Any) -> Any:
        """Copy a part of the document, and add its tables to another model's without a clash."""
        part = copy.deepcopy(part)
        for holder, key in table_keys(part):
            holder[key] = add_table(tables, holder[key], self.tables[holder[key]])
        return part


class Library(Protocol):
    """Where names are looked up. The store is one."""

    def model_text(self, name: str) -> tuple[str, Mapping[str, DataSet]]:
        """A stored model's file, and the tables that were stored with it."""

    def data_set(self, name: str) -> DataSet: ...


def table_keys(value: Any) -> Iterator[tuple[Document, str]]:
    """Every place where a key `table` names a table."""
    if isinstance(value, dict):
        for key, item in value.items():
            if str(key).rpartition(".")[2] == "table" and isinstance(item, str):
                yield value, key
            else:
                yield from table_keys(item)
    elif isinstance(value, list):
        for item in value:
            yield from table_keys(item)


def add_table(tables: dict[str, DataSet], name: str, table: DataSet) -> str:
    """Add a table under `name`, or under a longer one if another table has that."""
    if name in tables and tables[name].digest != table.digest:
        name = f"{table.digest[:8]}-{name}"
    tables[name] = table
    return name


def mentioned_parameters(part: Any, parameters: Mapping[str, Any]) -> list[str]:
    """The parameters whose names occur in a part of a document, or in those parameters' values."""
    found: dict[str, None] = {}
    pending = [part]
    while pending:
        text = json.dumps(pending.pop(), default=str, ensure_ascii=False)
        for word in re.findall(r"\w+", re.sub(r"\\.", " ", text)):
            if word in parameters and word not in found:
                found[word] = None
                spec = parameters[word]
                prose = ("source", "unit", "description", "origin")
                if isinstance(spec, dict):
                    spec = [value for key, value in spec.items() if key not in prose]
                pending.append(spec)
    return list(found)


def unread_parameters(document: Document, names: Iterable[str]) -> list[str]:
    """Those of these parameters that no section reads. Setting one is not reading it."""
    sections = {key: value for key, value in document.items() if key != "parameters"}
    if isinstance(strategies := document.get("strategies"), dict):
        own = (each for each in strategies.values() if isinstance(each, dict))
        sections["strategies"] = [list(each.values()) for each in own]
    parameters = document.get("parameters", {})
    read = mentioned_parameters(sections, parameters)
    return [name for name in names if name in parameters and name not in read]
