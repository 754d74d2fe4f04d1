"""How much of a search's budget is spent, and how many moves a share of it buys."""

import math
from dataclasses import dataclass

from scheduler.engine.monitor import Monitor

MOVES_PER_SECOND = 400_000  # on one core; a guess, until the pace has been measured


@dataclass(frozen=True)
class Budget:
    """Ends after this many moves or at this time on the monitor's clock, whichever comes first."""

    moves: float
    until: float


class Spending:
    """Tracks a budget. With a budget of moves alone, nothing here depends on the clock or the number of workers."""

    def __init__(self, budget: Budget, monitor: Monitor, workers: int) -> None:
        self._budget, self._monitor = budget, monitor
        self._began, self._moves_before = monitor.seconds, monitor.evaluations
        self.by_clock, self.seconds = not math.isinf(budget.until), budget.until - self._began
        self.expected_moves = max(min(budget.moves, MOVES_PER_SECOND * workers * self.seconds), 0)
        self._first_pace = MOVES_PER_SECOND * workers / 4
        self.forget_pace()

    @property
    def spent(self) -> float:
        """The share of the budget that is spent. It is 1 or more once the budget has run out."""
        by_clock = (self._monitor.seconds - self._began) / self.seconds if self.seconds > 0 else 1
        return max((self._monitor.evaluations - self._moves_before) / self._budget.moves, by_clock)

    def moves_for(self, share: float) -> float:
        """How many moves this share of the budget buys, at the last measured pace."""
        return share * min(self._budget.moves, self._pace * self.seconds)

    def forget_pace(self) -> None:
        """Go back to the first guess of the pace. Call this before moves of another kind, whose speed differs."""
        self._pace, self._last = self._first_pace, (self._monitor.seconds, self._monitor.evaluations)

    def measure_pace(self) -> None:
        """Measure the moves per second since the pace was last measured or forgotten."""
        (began, before), self._last = self._last, (self._monitor.seconds, self._monitor.evaluations)
        if self.by_clock:
            self._pace = min((self._last[1] - before + 1) / (self._last[0] - began), 8 * self._pace)
