"""Scenarios, sweeps and simulations."""
