"""The loop: selection I, mutation and local search, the two crossovers, and selection II, while the plans cool."""

import math
from dataclasses import dataclass

import numpy as np

from scheduler.engine.annealing.local_search import Budget, LocalSearch, Start
from scheduler.engine.compiled.bundle import Array
from scheduler.engine.dbsa_plus.cooling import FORBIDDEN, Cooling
from scheduler.engine.dbsa_plus.crossovers import Crossovers
from scheduler.engine.monitor import Monitor
from scheduler.engine.problem import Problem
from scheduler.engine.timing.board import new_board
from scheduler.engine.timing.kernel import time_board
from scheduler.engine.timing.layout import Layout, load_board, read_plan
from scheduler.model.settings import Settings

OPENING_SHARE, OPENING_ROUNDS = 0.09, 10  # twice that share where moves are plenty
OPENING_FROM = 0.25  # of the whole cooling
MOVES_PER_SECOND = 400_000  # on one core; only sizes the population
MOVES_PER_PAIR = 20  # of steps: what one plan needs to cool well. The rest of the budget buys more plans
LARGEST_POPULATION = 64
ITERATIONS = 70
LONGEST_ITERATION_SECONDS, LONGEST_ITERATION_MOVES = 0.25, 60_000  # so that progress stays current
MUTATION_SHARE = 0.5


@dataclass(frozen=True)
class Operators:
    """For the ablation in `benchmarks/`."""

    mutation: bool = True
    by_cluster: bool = True
    by_time: bool = True
    selection: bool = True


OPERATORS = Operators()


def run(problem: Problem, settings: Settings, monitor: Monitor) -> None:
    improve(problem, settings, monitor, Budget(settings.moves or math.inf, monitor.time_limit))


def improve(problem: Problem, settings: Settings, monitor: Monitor, budget: Budget) -> None:
    """Search from the monitor's best plan, and offer it each better one."""
    monitor.phase = "DBSA"
    _Search(problem, settings, monitor, budget).run()


class _Search:
    def __init__(self, problem: Problem, settings: Settings, monitor: Monitor, budget: Budget) -> None:
        self._problem, self._settings, self._monitor, self._budget = problem, settings, monitor, budget
        self._rounds: int | None = settings.chosen["local_search"]
        self._random = np.random.default_rng(settings.seed)
        # With a budget of moves alone, nothing may depend on the clock or the number of workers.
        self._by_clock, self._began = not math.isinf(budget.until), monitor.seconds
        self._seconds, self._steps = budget.until - self._began, len(problem.steps)
        self._size = settings.chosen["population"] or self._population_that_can_cool()
        self._cooling = Cooling(problem, self._plans_that_can_cool() / self._size)
        horizon, workers = int(monitor.best.layout.starts.max()), min(settings.thread_count, self._size)
        self._local = LocalSearch(problem, horizon, workers, monitor, self._random)
        self._crossovers, self._board = Crossovers(problem, self._cooling.costs, self._random), new_board(problem)
        self._pace = MOVES_PER_SECOND * workers / 4  # moves a second

    def run(self) -> None:
        monitor, settings, cooling = self._monitor, self._settings, self._cooling
        given, iterations = monitor.best.layout, settings.iterations or math.inf
        if self._rounds is None or (self._rounds and not settings.iterations):
            self._open()
        current, historical = [monitor.best.layout] * self._size, [given] * self._size
        opened, done, rejoined = self._spent(), 0, False
        while not monitor.should_end() and done < iterations and self._spent() < 1:
            elapsed = max((self._spent() - opened) / (1 - opened), done / iterations)
            moves, until = self._iteration(elapsed, done, 1 - opened)
            hot, cold = cooling.temperature(elapsed), cooling.temperature(until)
            historical = current if done and self._random.random() < 0.5 else historical  # selection I
            historical = [historical[index] for index in self._random.permutation(self._size)]
            starts = [self._mutant(*pair, moves, 1 - elapsed) for pair in zip(current, historical, strict=True)]
            trials, values = self._anneal(starts, moves, hot, cold)
            self._cross(trials, values, historical)
            if cold < cooling.rejoin_below and not rejoined:
                # The heat has melted the given plan. If that was better than what has formed since, it gets its turn.
                self._replace(trials, values, int(values.argmax()), given)
                rejoined = True
            current = self._selected(trials, values * (1 / cold - 1 / hot))
            done += 1
            monitor.record(max(self._spent(), done / iterations), self._scores)

    def _plans_that_can_cool(self) -> float:
        expected = min(self._budget.moves, MOVES_PER_SECOND * self._settings.thread_count * self._seconds)
        return max(expected, 0) / (MOVES_PER_PAIR * self._steps**2)

    def _population_that_can_cool(self) -> int:
        multiple = max(self._settings.thread_count, 2) if self._by_clock else 2
        return multiple * max(round(min(self._plans_that_can_cool(), LARGEST_POPULATION) / multiple), 1)

    def _spent(self) -> float:
        by_clock = (self._monitor.seconds - self._began) / self._seconds if self._seconds > 0 else 1
        return max(self._local.moves / self._budget.moves, by_clock)

    def _moves_for(self, share: float) -> float:
        """That this share of the budget buys."""
        return share * min(self._budget.moves, self._pace * self._seconds)

    def _open(self) -> None:
        """A quick cooling first, so that an early Stop has most of the gain."""
        layouts, length = [self._monitor.best.layout] * 2, OPENING_SHARE * (2 if self._size > 2 else 1)
        while (elapsed := self._spent() / length) < 1 and not self._monitor.should_end():
            stages = [OPENING_FROM + (1 - OPENING_FROM) * share for share in (elapsed, elapsed + 1 / OPENING_ROUNDS)]
            moves = max(int(self._moves_for(length / OPENING_ROUNDS) / len(layouts)), 1)
            layouts, values = self._anneal([*map(Start, layouts)], moves, *map(self._cooling.temperature, stages))
            layouts = [layouts[values.argmin()]] * len(layouts)
            self._monitor.record(self._spent(), self._scores, closes_iteration=False)

    def _iteration(self, elapsed: float, done: int, share: float) -> tuple[int, float]:
        """The moves for each plan, and how far the cooling has come after them. A round is a move for each step."""
        settings, whole = self._settings, self._moves_for(share)
        if settings.iterations:
            length, least = (1 - elapsed) / (settings.iterations - done), 0
        else:
            by_moves = LONGEST_ITERATION_MOVES * self._size / whole
            length = min(1 / ITERATIONS, LONGEST_ITERATION_SECONDS / self._seconds if self._by_clock else by_moves)
            least = 100 + 3 * self._steps  # so that loading a plan stays a small part of its turn
        moves = max(int(length * whole / self._size), least)
        moves = moves if self._rounds is None else self._rounds * self._steps
        return moves, elapsed + max(max(moves, 1) * self._size / whole, length if settings.iterations else 0)

    def _mutant(self, own: Layout, partner: Layout, moves: int, rate: float) -> Start:
        """Mutation tries moves on the steps that the partner has on another tool or at another time."""
        shifted = np.abs(own.starts - partner.starts) > self._problem.steps.shortest // 4
        differs = shifted | (own.tools != partner.tools)
        if not (OPERATORS.mutation and differs.any()):
            return Start(own, differs, int(self._rounds == 0))  # without any move, equal plans would stay equal
        return Start(own, differs, max(int(MUTATION_SHARE * moves), math.ceil(rate * differs.sum())))

    def _anneal(self, starts: list[Start], moves: int, hot: float, cold: float) -> tuple[list[Layout], Array]:
        began, before = self._monitor.seconds, self._local.moves
        shared = self._rounds is None  # the mutations then come out of the same budget
        ends, best = self._local.run(starts, moves, shared, hot, cold, self._cooling.costs)
        if self._by_clock:
            self._pace = min((self._local.moves - before + 1) / (self._monitor.seconds - began), 8 * self._pace)
        self._monitor.offer(best)
        self._scores = [end.plan.score for end in ends]
        return [end.plan.layout for end in ends], np.array([end.cost for end in ends])

    def _cross(self, trials: list[Layout], values: Array, historical: list[Layout]) -> None:
        """In place. A child takes its parent's place if it is better."""
        crossovers, size = self._crossovers, len(trials)
        partners = [trials[(index + shift) % size] for index, shift in enumerate(self._random.integers(1, size, size))]
        if OPERATORS.by_time:
            index = int(self._random.integers(size))
            partner = partners[index] if self._random.random() < 0.5 else historical[index]
            if child := crossovers.by_time(trials[index], partner):
                self._replace(trials, values, index, child)
        if OPERATORS.by_cluster and crossovers.has_clusters:
            for index, partner in enumerate(partners):
                self._replace(trials, values, index, crossovers.by_cluster(trials[index], partner))
            best = crossovers.by_cluster(self._monitor.best.layout, trials[values.argmin()], FORBIDDEN)
            load_board(self._board, best)
            time_board(self._board)
            self._monitor.offer(read_plan(self._board))

    def _replace(self, trials: list[Layout], values: Array, index: int, layout: Layout) -> None:
        values[index] += (self._crossovers.costs(layout) - self._crossovers.costs(trials[index])).sum()
        trials[index] = layout

    def _selected(self, trials: list[Layout], energies: Array) -> list[Layout]:
        """Selection II, by Boltzmann weights: plans that found a better valley replace those that did not."""
        weights = np.exp((energies.min() - energies) * OPERATORS.selection)
        tickets = (self._random.random() + np.arange(len(weights))) / len(weights) * weights.sum()
        return [trials[index] for index in np.searchsorted(weights.cumsum()[:-1], tickets)]
