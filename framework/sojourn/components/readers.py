"""The contract for file formats."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from sojourn.components.contracts import Component


@dataclass(frozen=True)
class Imported:
    table: pd.DataFrame
    notes: tuple[str, ...] = ()


class Reader(Component):
    kind = "readers"

    @abstractmethod
    def read(self, path: Path) -> Imported: ...
