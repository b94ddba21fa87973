"""Opening and joining the files that a command is given, and writing its result."""
