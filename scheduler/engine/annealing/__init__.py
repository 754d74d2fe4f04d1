"""Simulated annealing over explicit batches: the second phase of `dbsa+`."""
