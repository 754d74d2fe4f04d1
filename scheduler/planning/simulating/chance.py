"""How tools break down in the simulation."""

from collections.abc import Iterator

import numpy as np


def breakdowns(random: np.random.Generator, start: float, up: float, repair: float) -> Iterator[tuple[float, float]]:
    """(start, end) without end. The times between and the repairs are exponential, with these means."""
    while True:
        began = start + random.exponential(up)
        start = began + random.exponential(repair)
        yield began, start
