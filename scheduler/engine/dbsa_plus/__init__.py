"""DBSA on explicit plans, with annealing as its local search: the default algorithm."""
