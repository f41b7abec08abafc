"""The SQL store: models, parameter sets, data sets, runs and their results."""

from sojourn.store.run import Run
from sojourn.store.store import Store

__all__ = ["Run", "Store"]
