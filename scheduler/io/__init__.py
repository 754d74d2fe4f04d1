"""Files to tables to a case, and results to files."""
