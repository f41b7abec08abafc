"""Engines: who is where, when."""
