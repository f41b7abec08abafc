"""Puts a fitted set's sections in the place of a model's own."""
