"""Files to a case, in three stages: `formats`, `recognition` and `building`. `case.py` runs them in turn."""
