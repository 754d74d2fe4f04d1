"""Files to a case, in three stages: `formats`, `recognition` and `building`. `read_case` runs them in turn."""
