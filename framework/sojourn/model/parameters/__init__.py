"""Parameters: their values, distributions, draws and stored sets."""
