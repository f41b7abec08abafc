"""Sojourn beside its peers and hand-written loops. Each module has `measure()`."""
