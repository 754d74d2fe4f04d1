"""The algorithms. This table is the only place where one is registered."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Algorithm:
    """`search` is `module:function` within the engine: a name, so that reading settings does not load numba.

    A `published` search starts from random individuals. Any other improves the best plan known, so it can be given one.
    """

    label: str
    search: str = ""
    published: bool = False


ALGORITHMS = {
    "dbsa+": Algorithm("DBSA+ (best plans)", "dbsa_plus.search:run"),
    "dispatch": Algorithm("Dispatching (the best of a few rules)"),
    "cp-sat": Algorithm("CP-SAT (exact, for small cases)", "exact.solver:run"),
    "dbsa": Algorithm("DBSA, as published", "published.dbsa:Dbsa.run", published=True),
    "ga": Algorithm("Genetic algorithm (a rival in the paper)", "published.rivals:Genetic.run", published=True),
    "mixpso": Algorithm("MixPSO (a rival in the paper)", "published.rivals:ParticleSwarm.run", published=True),
    "gwo": Algorithm("Grey wolf optimiser (a rival in the paper)", "published.rivals:GreyWolves.run", published=True),
}
EVOLUTIONARY = tuple(name for name, each in ALGORITHMS.items() if each.published)
WARM_STARTING = tuple(name for name, each in ALGORITHMS.items() if each.search and not each.published)
