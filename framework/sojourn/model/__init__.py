"""Model files: loading, overriding, parameters and their distributions."""
