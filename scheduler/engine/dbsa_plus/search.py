"""The loop: selection I, mutation and local search, crossover, and selection II, while the plans cool."""

import math

import numpy as np

from scheduler.engine.annealing.local_search import LocalSearch, Start
from scheduler.engine.compiled.bundle import Array
from scheduler.engine.dbsa_plus import switches
from scheduler.engine.dbsa_plus.cooling import FORBIDDEN, Cooling, has_dues, resampled
from scheduler.engine.dbsa_plus.crossover import Crossover
from scheduler.engine.dbsa_plus.reordering import Reordering
from scheduler.engine.dbsa_plus.spending import MOVES_PER_SECOND, Budget, Spending
from scheduler.engine.exact.bound import least_cycle_time, lower_bound
from scheduler.engine.monitor import Monitor
from scheduler.engine.problem import Problem
from scheduler.engine.timing.board import new_board
from scheduler.engine.timing.kernel import time_board
from scheduler.engine.timing.layout import Layout, load_board, read_plan
from scheduler.model.settings import Settings

OPENING_SHARE, OPENING_ROUNDS = 0.09, 10  # the share of the budget is doubled for a population of over two
OPENING_FROM = 0.25  # the opening starts this far into the cooling
MOVES_PER_PAIR = 20  # one plan needs this many per pair of steps to cool well. The rest of the budget buys more plans
MOVES_PER_PAIR_WITH_DUES = 5  # tardiness has many local optima, so more plans pay better than slower cooling
LARGEST_POPULATION = 64
ITERATIONS = 70
LONGEST_ITERATION_SECONDS, LONGEST_ITERATION_MOVES = 0.25, 60_000  # so that progress stays current
MUTATION_SHARE = 0.5
FIRST_PLANS, FIRST_SECONDS, MOST_STALLS = 16, 0.2, 2


def run(problem: Problem, settings: Settings, monitor: Monitor) -> None:
    if settings.time_limit or settings.moves or settings.iterations:
        improve(problem, settings, monitor, Budget(settings.moves or math.inf, monitor.time_limit))
    else:
        _improve_until_stalled(problem, settings, monitor)


def _improve_until_stalled(problem: Problem, settings: Settings, monitor: Monitor) -> None:
    """Anneals a small case again and again, each time for twice as long.

    It ends at the time limit, after `MOST_STALLS` rounds without a better plan, or once a plan meets the lower bound.
    """
    moves = FIRST_PLANS * MOVES_PER_PAIR * len(problem.steps) ** 2
    seconds = max(moves / (MOVES_PER_SECOND * settings.thread_count), FIRST_SECONDS)
    whole = monitor.time_limit
    if seconds > whole / 10:
        seconds = whole
    stalls = 0
    if not (problem.prices.first and problem.prices.apply):
        monitor.unbeatable = least_cycle_time(problem)
    while stalls < MOST_STALLS and not monitor.should_end():
        before, until = monitor.best.score, monitor.seconds + seconds
        until = until if until + seconds < whole else whole
        monitor.span = monitor.fraction, until / whole
        improve(problem, settings, monitor, Budget(math.inf, until))
        stalls = 0 if monitor.best.score < before else stalls + 1
        seconds *= 2
        if stalls == 0 and settings.objective != "tardiness" and not monitor.should_end():
            monitor.unbeatable = lower_bound(problem, monitor.best.layout, tardiness=False)


def improve(problem: Problem, settings: Settings, monitor: Monitor, budget: Budget) -> None:
    """Search from the monitor's best plan, and offer it each better one."""
    monitor.phase = "DBSA"
    _Search(problem, settings, monitor, Spending(budget, monitor, settings.thread_count)).run()


class _Search:
    def __init__(self, problem: Problem, settings: Settings, monitor: Monitor, spending: Spending) -> None:
        self._problem, self._settings, self._monitor, self._spending = problem, settings, monitor, spending
        self._rounds: int | None = settings.chosen["local_search"]
        self._random, self._steps = np.random.default_rng([settings.seed, monitor.iteration]), len(problem.steps)
        needed = (MOVES_PER_PAIR_WITH_DUES if has_dues(problem) else MOVES_PER_PAIR) * self._steps**2
        can_cool = spending.expected_moves / needed
        multiple = max(settings.thread_count, 2) if spending.by_clock else 2
        fitting_size = multiple * max(round(min(can_cool, LARGEST_POPULATION) / multiple), 1)
        self._size = settings.chosen["population"] or fitting_size
        self._cooling = Cooling(problem, can_cool / self._size)
        horizon, workers = int(monitor.best.layout.starts.max()), min(settings.thread_count, self._size)
        self._local = LocalSearch(problem, horizon, workers, monitor, self._random)
        self._crossover, self._board = Crossover(problem, self._cooling.costs), new_board(problem)

    def run(self) -> None:
        monitor, settings, cooling, spending = self._monitor, self._settings, self._cooling, self._spending
        given, iterations = monitor.best.layout, settings.iterations or math.inf
        spending.forget_pace()
        if self._rounds is None or (self._rounds and not settings.iterations):
            self._open()
            reordering = Reordering(self._problem, cooling, spending, monitor, self._random)
            if switches.IN_USE.reordering and reordering.run(settings.thread_count):
                cooling.only_polish()
        current, historical = [monitor.best.layout] * self._size, [given] * self._size
        opened, done, rejoined = spending.spent, 0, False
        while not monitor.should_end() and done < iterations and spending.spent < 1:
            elapsed = max((spending.spent - opened) / (1 - opened), done / iterations)
            moves, until = self._iteration(elapsed, done, 1 - opened)
            hot, cold = cooling.temperature(elapsed), cooling.temperature(until)
            historical = current if done and self._random.random() < 0.5 else historical  # selection I
            historical = [historical[index] for index in self._random.permutation(self._size)]
            starts = [self._mutant(*pair, moves, 1 - elapsed) for pair in zip(current, historical, strict=True)]
            trials, values = self._anneal(starts, moves, hot, cold)
            if switches.IN_USE.by_cluster and self._crossover.has_clusters:
                self._cross(trials, values)
            if cold < cooling.rejoin_below and not rejoined:
                # The given plan was lost at high temperatures but may still be better, so it replaces the worst trial.
                self._replace(trials, values, int(values.argmax()), given)
                rejoined = True
            current = resampled(trials, values, hot, cold, self._random)
            done += 1
            monitor.record(max(spending.spent, done / iterations), self._scores)

    def _open(self) -> None:
        """Cool two plans quickly before the main loop, so that an early Stop has most of the gain."""
        layouts, length = [self._monitor.best.layout] * 2, OPENING_SHARE * (2 if self._size > 2 else 1)
        while (elapsed := self._spending.spent / length) < 1 and not self._monitor.should_end():
            stages = [OPENING_FROM + (1 - OPENING_FROM) * share for share in (elapsed, elapsed + 1 / OPENING_ROUNDS)]
            moves = max(int(self._spending.moves_for(length / OPENING_ROUNDS) / len(layouts)), 1)
            layouts, values = self._anneal([*map(Start, layouts)], moves, *map(self._cooling.temperature, stages))
            layouts = [layouts[values.argmin()]] * len(layouts)
            self._monitor.record(self._spending.spent, self._scores, closes_iteration=False)

    def _iteration(self, elapsed: float, done: int, share: float) -> tuple[int, float]:
        """Return the next iteration's moves for each plan, and how far the cooling has come after them.

        `share` is the main loop's part of the budget. Each of `_rounds`, if that is set, is one move per step.
        """
        settings, spending, whole = self._settings, self._spending, self._spending.moves_for(share)
        if settings.iterations:
            length, least = (1 - elapsed) / (settings.iterations - done), 0
        else:
            by_moves = LONGEST_ITERATION_MOVES * self._size / whole
            longest = LONGEST_ITERATION_SECONDS / spending.seconds if spending.by_clock else by_moves
            length = min(1 / ITERATIONS, longest)
            least = 100 + 3 * self._steps  # so that loading a plan stays a small part of its turn
        moves = max(int(length * whole / self._size), least)
        moves = moves if self._rounds is None else self._rounds * self._steps
        return moves, elapsed + max(max(moves, 1) * self._size / whole, length if settings.iterations else 0)

    def _mutant(self, own: Layout, partner: Layout, moves: int, rate: float) -> Start:
        """Return a start whose mutations are on the steps that the partner has on another tool or at another time."""
        shifted = np.abs(own.starts - partner.starts) > self._problem.steps.shortest // 4
        differs = shifted | (own.tools != partner.tools)
        if not (switches.IN_USE.mutation and differs.any()):
            return Start(own, differs, int(self._rounds == 0))  # without any move, equal plans would stay equal
        return Start(own, differs, max(int(MUTATION_SHARE * moves), math.ceil(rate * differs.sum())))

    def _anneal(self, starts: list[Start], moves: int, hot: float, cold: float) -> tuple[list[Layout], Array]:
        shared = self._rounds is None  # the mutations then come out of the same budget
        ends, best = self._local.run(starts, moves, shared, hot, cold, self._cooling.costs)
        self._spending.measure_pace()
        self._monitor.offer(best)
        self._scores = [end.plan.score for end in ends]
        return [end.plan.layout for end in ends], np.array([end.cost for end in ends])

    def _cross(self, trials: list[Layout], values: Array) -> None:
        """Replace each trial by its child with a random other. Also cross the best plan so far with the best trial."""
        crossover, size = self._crossover, len(trials)
        partners = [trials[(index + shift) % size] for index, shift in enumerate(self._random.integers(1, size, size))]
        for index, partner in enumerate(partners):
            self._replace(trials, values, index, crossover.by_cluster(trials[index], partner))
        load_board(self._board, crossover.by_cluster(self._monitor.best.layout, trials[values.argmin()], FORBIDDEN))
        time_board(self._board)
        self._monitor.offer(read_plan(self._board))

    def _replace(self, trials: list[Layout], values: Array, index: int, layout: Layout) -> None:
        values[index] += (self._crossover.costs(layout) - self._crossover.costs(trials[index])).sum()
        trials[index] = layout
