"""Turns parts of the search off, for the ablation in `benchmarks/`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Operators:
    mutation: bool = True
    by_cluster: bool = True
    selection: bool = True
    reordering: bool = True


IN_USE = Operators()
