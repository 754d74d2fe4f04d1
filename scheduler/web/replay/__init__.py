"""Playing a history again."""
