"""How large a case the exact model can take."""

from scheduler.engine.problem import Problem
from scheduler.model.errors import InputError

MOST_PAIRS = 50_000


def pair_count(problem: Problem) -> int:
    """The ordered pairs of steps that could meet on a tool. The model grows with these."""
    return int(((problem.durations[problem.steps.operation] > 0).sum(axis=0) ** 2).sum())


def decline_if_too_large(problem: Problem) -> None:
    if (pairs := pair_count(problem)) > MOST_PAIRS:
        raise InputError(
            f"This case is too large for cp-sat: {pairs:,} pairs of steps could meet on a tool, and its limit is "
            f"{MOST_PAIRS:,} (about 100 lots). Use dbsa+, which also reports how far from the optimum it can be."
        )
