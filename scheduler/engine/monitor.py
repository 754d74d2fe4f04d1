"""What every search shares: the clock, Stop, the worker threads, the best plan and the convergence record."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import partial

import numpy as np

from scheduler.engine.depth import Depth
from scheduler.engine.timing.layout import Layout, Plan
from scheduler.engine.timing.score import Score
from scheduler.model.result import ConvergencePoint
from scheduler.model.settings import Settings

POLL_SECONDS = 0.02
PREPARING_SHARE = 0.04
NO_PLAN = Plan(Score(math.inf, math.inf, math.inf), Layout(np.zeros(0), np.zeros(0)))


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
        self.time_limit = settings.seconds
        self.best = NO_PLAN
        self.depth = Depth.COMPARED
        self.settled = 0.0  # the part of the objective that started steps have fixed
        self.lower_bound, self.optimal = 0.0, False
        self.convergence: list[ConvergencePoint] = []
        self.notes: list[str] = []
        self.left_out: dict[str, str] = {}  # the reason, by lot
        self.evaluations = self.iteration = 0
        self.phase, self.fraction = "Starting", 0.0
        self.span = 0.0, 1.0  # the part of the progress bar that the present stage fills
        self.unbeatable = -math.inf  # a lower bound on the cycle time: the search ends when a plan reaches it
        self._tardiness = settings.objective == "tardiness"
        self._pool, self._stop_requested, self._report = pool, stop_requested, report
        self._began = time.perf_counter()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    @property
    def has_plan(self) -> bool:
        return self.best.score.overrun == 0

    @contextmanager
    def preparing(self) -> Iterator[None]:
        """Count the time in this block only up to a small share of the limit, so that most is left to search."""
        began = self.seconds
        yield
        counted = 0.0 if math.isinf(self.time_limit) else PREPARING_SHARE * self.time_limit
        self._began += max(self.seconds - began - counted, 0.0)

    def should_end(self) -> bool:
        is_proven = self.has_plan and self.best.score.cycle_time <= self.unbeatable + 1e-6
        self.halt[0] = is_proven or self.seconds >= self.time_limit or self._stop_requested()
        return bool(self.halt[0])

    @contextmanager
    def opening_stage(self, share: float) -> Iterator[None]:
        """Give this block only a share of the time limit and of the progress bar."""
        whole, self.span = self.time_limit, (0.0, share)
        self.time_limit = min(self.seconds + share * whole, whole)
        yield
        self.time_limit, self.span = whole, (share, 1.0)

    def in_parallel(self, tasks: Sequence[Callable[[], object]], poll: Callable[[], None] = lambda: None) -> None:
        """Run tasks on the workers, keeping `halt` and the progress report current meanwhile."""
        futures = [self._pool.submit(task) for task in tasks]
        try:
            while wait(futures, POLL_SECONDS).not_done:
                self.should_end()
                poll()
                self._report(self)
        except BaseException:
            self.halt[0] = True
            raise
        for future in futures:
            future.result()

    def share_out(self, items: Iterable[int], workers: Sequence[Callable[[int], None]]) -> None:
        """Have each item done by whichever worker is free next."""
        waiting = deque([*items, *[None] * len(workers)])

        def work_off(worker: Callable[[int], None]) -> None:
            while (item := waiting.popleft()) is not None:
                worker(item)

        self.in_parallel([partial(work_off, worker) for worker in workers])

    def offer(self, plan: Plan) -> None:
        if plan.score < self.best.score:
            self.best = plan

    def record(self, fraction: float, scores: Sequence[Score] = (), closes_iteration: bool = True) -> None:
        """Note the best objective so far, and report progress.

        `fraction` is how much of the stage is done, and `scores` are those of the search's current candidates.
        """
        self.fraction = self.span[0] + min(fraction, 1.0) * (self.span[1] - self.span[0])
        if self.has_plan:
            valid = [self.objective(score) for score in scores if score.overrun == 0]
            mean, best = sum(valid) / len(valid) if valid else None, self.objective(self.best.score)
            self.convergence.append(ConvergencePoint(self.seconds, self.iteration, best, mean, self.phase))
        self.iteration += closes_iteration
        self._report(self)

    def objective(self, score: Score) -> float:
        return self.settled + (score.tardiness if self._tardiness else score.cycle_time)
