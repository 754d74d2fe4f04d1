"""A result to explanations, risk, comparisons and tables to show."""
