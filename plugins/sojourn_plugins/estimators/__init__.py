"""Methods that fit parameters to records."""
