"""Scenarios: changes to a case, and fair comparisons of what they do."""
