"""For plugin authors: holds a component to its contract, as `sojourn plugins check` does."""

from sojourn.testing.conformance import ConformanceError, check_component

__all__ = ["ConformanceError", "check_component"]
