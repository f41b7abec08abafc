"""Analyses of the lives that a model implies."""
