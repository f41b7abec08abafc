"""A user's records on their way into a fit."""
