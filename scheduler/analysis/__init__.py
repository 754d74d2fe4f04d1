"""Figures drawn from a case or a plan."""
