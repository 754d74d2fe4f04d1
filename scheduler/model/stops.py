"""Finds the period that is in a batch's way. A simulated month has too many of them to go through each time."""

from bisect import bisect_right
from collections.abc import Iterable
from itertools import accumulate


class Stops:
    """Periods as (start, end). They may overlap."""

    def __init__(self, periods: Iterable[tuple[float, float]]) -> None:
        self._periods = sorted(periods)
        self._latest_ends = list(accumulate((end for _, end in self._periods), max))

    def end_of_first_between(self, begin: float, end: float) -> float | None:
        """Returns the end of the earliest period that overlaps the time from `begin` to `end`, or None if none does."""
        index = bisect_right(self._latest_ends, begin)
        if index < len(self._periods) and self._periods[index][0] < end:
            return self._periods[index][1]
        return None
