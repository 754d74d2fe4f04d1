"""Populations, and the workers that turn tool choices into evaluated individuals."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from scheduler.engine.compiled.bundle import Array
from scheduler.engine.monitor import Monitor
from scheduler.engine.problem import INDEX, NONE, Problem
from scheduler.engine.published.encoding import DIRECT, Decoder, Timer, new_decoder
from scheduler.engine.published.fitness import develop
from scheduler.engine.timing.kernel import time_board
from scheduler.engine.timing.layout import Plan, read_plan
from scheduler.engine.timing.lp import time_board_with_lp
from scheduler.engine.timing.score import Score
from scheduler.model.settings import Settings


@dataclass(frozen=True)
class Population:
    """A row per individual: Part I, Part II, and the fields of its `Score`, which are infinite if it has no plan."""

    tools: Array
    ranks: Array
    scores: Array

    def rows(self, chosen: Array) -> "Population":
        return Population(self.tools[chosen], self.ranks[chosen], self.scores[chosen])

    def joined(self, other: "Population") -> "Population":
        fields = (self.tools, other.tools), (self.ranks, other.ranks), (self.scores, other.scores)
        return Population(*map(np.concatenate, fields))

    def best(self, count: int) -> "Population":
        """Return the best `count`, in order. Repeated scores go last: they are mostly copies, and crowd out others."""
        order = np.lexsort(self.scores.T[::-1])
        repeats = np.append(False, (self.scores[order][1:] == self.scores[order][:-1]).all(axis=1))
        return self.rows(order[np.argsort(repeats, kind="stable")][:count])

    def improved_by(self, rivals: "Population") -> "Population":
        """Row by row the better individual; a tie keeps this one."""
        (_, tardiness, cycle_time), (_, rival_tardiness, rival_cycle_time) = self.scores.T, rivals.scores.T
        wins = (rival_tardiness < tardiness) | ((rival_tardiness == tardiness) & (rival_cycle_time < cycle_time))
        fields = (rivals.tools, self.tools), (rivals.ranks, self.ranks), (rivals.scores, self.scores)
        return Population(*(np.where(wins[:, None], theirs, ours) for theirs, ours in fields))

    def score_list(self) -> list[Score]:
        return [Score(*row) for row in self.scores.tolist()]


def random_tools(problem: Problem, count: int, random: np.random.Generator) -> Array:
    """Return `count` random rows of Part I."""
    steps = problem.steps
    return problem.qualified[steps.operation, random.integers(steps.tool_count, size=(count, len(steps)))]


class Evaluator:
    """Decodes, regroups and locally improves new individuals on every worker, and offers the best to the monitor.

    Each individual has its own seed, so the outcome does not depend on which worker takes it.
    """

    def __init__(self, problem: Problem, settings: Settings, monitor: Monitor, random: np.random.Generator) -> None:
        self._problem, self._settings, self._monitor, self._random = problem, settings, monitor, random
        self._timer_failures: list[Exception] = []
        self._decoders = [self._new_decoder() for _ in range(min(settings.thread_count, settings.population))]
        self._rounds = settings.local_search

    def random_tools(self, count: int) -> Array:
        return random_tools(self._problem, count, self._random)

    def random_population(self, count: int) -> Population:
        tools = self.random_tools(count)
        return self.develop(tools, Population(np.full_like(tools, NONE), np.zeros(tools.shape), np.zeros((count, 3))))

    def develop(self, tools: Array, parents: Population) -> Population:
        """Return evaluated individuals with these tools, each starting from the Part II of the parent in its row."""
        count, monitor = len(tools), self._monitor
        young = Population(np.ascontiguousarray(tools, INDEX), parents.ranks.copy(), np.full((count, 3), np.inf))
        seeds, evaluations = self._random.integers(2**32, size=count).tolist(), [0] * count
        better: dict[int, Plan] = {}

        def work(decoder: Decoder, row: int) -> None:
            if row == 0 or not monitor.halt[0]:  # a search that is stopped at once still gets one individual
                individual = young.tools[row], parents.tools[row], young.ranks[row], young.scores[row]
                evaluations[row], _ = develop(decoder, *individual, seeds[row], self._rounds, monitor.halt)
                if Score(*young.scores[row]) < monitor.best.score and time_board(decoder.direct):
                    better[row] = read_plan(decoder.direct)

        monitor.share_out(range(count), [partial(work, decoder) for decoder in self._decoders])
        monitor.evaluations += sum(evaluations)
        for row in sorted(better):
            monitor.offer(better[row])
        if self._timer_failures:
            raise self._timer_failures[0]
        return young

    def _new_decoder(self) -> Decoder:
        def time_with_lp(which: int) -> bool:
            try:
                return time_board_with_lp(decoder.direct if which == DIRECT else decoder.mended)
            except Exception as error:  # an exception cannot travel through the kernel that calls this
                self._timer_failures.append(error)
                return False

        timer = Timer(time_with_lp) if self._settings.timing == "lp" else None
        decoder = new_decoder(self._problem, self._settings.regrouping, timer)
        return decoder
