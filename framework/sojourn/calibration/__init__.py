"""Compares a model with its targets, and fits parameters to them."""
