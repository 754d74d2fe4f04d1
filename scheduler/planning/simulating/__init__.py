"""A floor with chance on it, and the ways to run it."""
