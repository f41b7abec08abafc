"""A module for each command or group, which it names `command`."""
