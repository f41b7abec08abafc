"""For plugin authors: holds a component to its contract, as `sojourn plugins check` does."""

from sojourn.testing.comparing import ConformanceError
from sojourn.testing.conformance import check_component

__all__ = ["ConformanceError", "check_component"]
