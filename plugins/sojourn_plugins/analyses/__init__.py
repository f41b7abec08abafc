"""Analyses of results."""
