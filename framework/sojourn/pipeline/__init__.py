"""Resolves a model into components, checks it, and executes it in chunks."""
