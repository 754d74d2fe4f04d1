"""A case to a result: arrays, timing, searches, the bound and triage."""
