"""The contract for methods that fit parameters to a user's records."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import pandas as pd

from sojourn.components.arrays import Array
from sojourn.components.contracts import Component
from sojourn.components.scenario import Scenario


@dataclass(frozen=True)
class Fit:
    terms: pd.DataFrame
    """Rows of `term`, `estimate`, `se`, `lower` and `upper`."""
    parameters: Mapping[str, Any]
    """As under `[parameters]` in a model file, with the covariance."""
    sections: Mapping[str, Any] = field(default_factory=dict)
    """The sections that read the parameters, by dotted key, as in a model file."""


class FitContext(Protocol):
    def scenario(self, model: str, settings: Mapping[str, Array]) -> Scenario:
        """A model's first strategy, with column i of the settings as draw i."""


class Estimator(Component):
    kind = "estimators"

    @abstractmethod
    def fit(self, data: pd.DataFrame, context: FitContext) -> Fit: ...
