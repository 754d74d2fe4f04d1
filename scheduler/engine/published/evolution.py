"""The loop that DBSA and its rivals share. They differ only in how one generation leads to the next."""

import itertools
import math
from abc import ABC, abstractmethod

import numpy as np

from scheduler.engine.compiled.bundle import Array
from scheduler.engine.monitor import Monitor
from scheduler.engine.problem import Problem
from scheduler.engine.published.population import Evaluator
from scheduler.model.settings import PAPER_ITERATIONS, Settings


class Evolution(ABC):
    name: str

    def __init__(self, problem: Problem, settings: Settings, monitor: Monitor) -> None:
        self.size, self.random = settings.population, np.random.default_rng(settings.seed)
        self.evaluator = Evaluator(problem, settings, monitor, self.random)
        self.current = self.evaluator.random_population(self.size)

    @abstractmethod
    def advance(self, rate: float) -> None:
        """Replace `current` by the next generation. `rate` falls from 1 to 0 over the run (equations 2 and 3)."""

    def redraw(self, tools: Array, genes: float) -> Array:
        """Return `tools` with a random qualified tool at `genes` positions per row, on average."""
        chosen = self.random.random(tools.shape) < genes / tools.shape[1]
        return np.where(chosen, self.evaluator.random_tools(len(tools)), tools)

    @classmethod
    def run(cls, problem: Problem, settings: Settings, monitor: Monitor) -> None:
        monitor.phase = cls.name
        iterations = settings.iterations or (PAPER_ITERATIONS if math.isinf(monitor.time_limit) else math.inf)
        search = cls(problem, settings, monitor)
        for done in itertools.count():
            elapsed = max(done / iterations, monitor.seconds / monitor.time_limit)
            monitor.record(elapsed, search.current.score_list())
            if done == iterations or monitor.should_end():
                return
            search.advance(max(1 - max((done + 1) / iterations, elapsed), 0.0))


def swap_segments(first: Array, second: Array, random: np.random.Generator) -> tuple[Array, Array]:
    """Two children per pair of rows, which trade the genes between two different cut points."""
    rows, length = first.shape
    one = random.integers(length + 1, size=(rows, 1))
    other = (one + random.integers(1, length + 1, size=(rows, 1))) % (length + 1)
    inside = (np.arange(length) >= one) != (np.arange(length) >= other)
    return np.where(inside, second, first), np.where(inside, first, second)
