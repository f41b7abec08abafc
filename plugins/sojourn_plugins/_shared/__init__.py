"""The little that several kinds of component need."""
