"""Sources of mortality, and their modifiers."""
