"""The values that a plugin takes as options, and passes on."""
