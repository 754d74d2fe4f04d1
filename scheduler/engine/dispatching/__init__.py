"""The rules that stand in for a well-run fab without a planner."""
