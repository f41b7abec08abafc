"""Deciding whom to treat at which age, on named states or on a grid."""
