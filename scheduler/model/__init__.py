"""The case, the schedule, the settings, the result and its figures, and the checker."""
