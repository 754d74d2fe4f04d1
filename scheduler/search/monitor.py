"""What every search shares: the clock, Stop, the worker threads, the best plan and the convergence record."""

import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np

from scheduler.result import ConvergencePoint
from scheduler.settings import Settings
from scheduler.timing.layout import Layout
from scheduler.timing.score import Score

POLL_SECONDS = 0.02


class Monitor:
    """Used from the thread that runs the search. Kernels on worker threads see only `halt`."""

    def __init__(
        self,
        settings: Settings,
        pool: ThreadPoolExecutor,
        stop_requested: Callable[[], bool],
        report: Callable[["Monitor"], None],
    ) -> None:
        self.halt = np.zeros(1, np.int8)
        self.time_limit = settings.time_limit or math.inf
        self.best_score = Score(math.inf, math.inf, math.inf)
        self.best_layout: Layout | None = None
        self.convergence: list[ConvergencePoint] = []
        self.notes: list[str] = []
        self.evaluations = self.iteration = 0
        self.phase, self.fraction = "Searching", 0.0
        self._tardiness = settings.objective == "tardiness"
        self._pool, self._stop_requested, self._report = pool, stop_requested, report
        self._began = time.perf_counter()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    @property
    def has_plan(self) -> bool:
        return self.best_score.overrun == 0

    def should_end(self) -> bool:
        self.halt[0] = self.seconds >= self.time_limit or self._stop_requested()
        return bool(self.halt[0])

    def in_parallel(self, tasks: Sequence[Callable[[], object]]) -> None:
        """Run tasks on the workers, keeping `halt` and the progress report current meanwhile."""
        futures = [self._pool.submit(task) for task in tasks]
        try:
            while wait(futures, POLL_SECONDS).not_done:
                self.should_end()
                self._report(self)
        except BaseException:
            self.halt[0] = True
            raise
        for future in futures:
            future.result()

    def offer(self, score: Score, layout: Layout) -> None:
        if score < self.best_score:
            self.best_score, self.best_layout = score, layout

    def record(self, fraction: float, scores: Sequence[Score] = ()) -> None:
        """Close an iteration, at this share of the run. `scores` are those of the search's current candidates."""
        self.fraction = min(fraction, 1.0)
        if self.has_plan:
            valid = [self._objective(score) for score in scores if score.overrun == 0]
            mean, best = sum(valid) / len(valid) if valid else None, self._objective(self.best_score)
            self.convergence.append(ConvergencePoint(self.seconds, self.iteration, best, mean, self.phase))
        self.iteration += 1
        self._report(self)

    def _objective(self, score: Score) -> float:
        return score.tardiness if self._tardiness else score.cycle_time
