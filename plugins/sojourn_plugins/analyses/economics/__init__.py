"""Analyses that compare strategies."""
