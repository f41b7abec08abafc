"""The microsimulation engine."""

from sojourn_plugins.engines.microsim.engine import Microsimulation

__all__ = ["Microsimulation"]
