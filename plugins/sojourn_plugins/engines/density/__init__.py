"""The engine for a trait's density on a grid."""

from sojourn_plugins.engines.density.engine import Density

__all__ = ["Density"]
