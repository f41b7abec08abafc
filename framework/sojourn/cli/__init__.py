"""The `sojourn` command. Commands import what they need when they run, so that it starts fast."""

from sojourn.cli.root import main

__all__ = ["main"]
