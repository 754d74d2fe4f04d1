"""How durations vary and tools break down, for the stress test and the simulation."""

from collections.abc import Iterator

import numpy as np


def duration_factors(random: np.random.Generator, spread: float, count: int) -> np.ndarray:
    """Log-normal, with a mean of 1 and `spread` as the standard deviation."""
    sigma = np.sqrt(np.log1p(spread**2))
    return random.lognormal(-(sigma**2) / 2, sigma, count)


def breakdowns(random: np.random.Generator, start: float, up: float, repair: float) -> Iterator[tuple[float, float]]:
    """(start, end) without end. The times between and the repairs are exponential, with these means."""
    while True:
        began = start + random.exponential(up)
        start = began + random.exponential(repair)
        yield began, start
