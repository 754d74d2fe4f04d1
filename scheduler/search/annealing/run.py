"""Anneals a population of plans on every worker, cooling by the clock or by a budget of moves.

The population advances in rounds at one temperature. Between rounds it is resampled by Boltzmann weights (population
annealing), so plans that found a better valley replace those that did not.
"""

import math
import time
from dataclasses import dataclass
from functools import partial

import numpy as np

from scheduler.compiled.bundle import Array
from scheduler.search.annealing.anneal import anneal
from scheduler.search.annealing.chain import Chain, new_chain
from scheduler.search.annealing.mix import MoveMix
from scheduler.search.monitor import Monitor
from scheduler.settings import Settings
from scheduler.timing.board import new_board
from scheduler.timing.kernel import time_board
from scheduler.timing.layout import Layout, Plan, load_board, read_board, read_plan
from scheduler.timing.problem import Problem
from scheduler.timing.score import Score, score_board

MOVES_PER_SECOND = 400_000  # on one core; only sizes the population
MOVES_PER_STEP = 2_500  # what one plan needs to cool well; the rest of the budget buys more plans
MOST_PLANS = 64
ROUNDS = 120
LONGEST_ROUND = 0.25  # seconds
HOTTEST = 1.2  # times a long step's weighted duration
COLDEST = 0.01
REJOIN_BELOW = 0.15
FORBIDDEN = 1e6


@dataclass(frozen=True)
class Budget:
    """Ends after this many moves or at this time on the monitor's clock, whichever comes first."""

    moves: float
    until: float


@dataclass(frozen=True)
class _Walker:
    layout: Layout
    cost: float = 0.0
    score: Score | None = None


def improve(problem: Problem, settings: Settings, monitor: Monitor, budget: Budget) -> None:
    """Anneal from the monitor's best plan, and offer it each better one."""
    monitor.phase = "Annealing"
    search = _Annealer(problem, monitor.best, settings, monitor, budget)
    rejoined = False
    while (elapsed := search.elapsed()) < 1 and not monitor.should_end():
        heat = search.hottest * (COLDEST / search.hottest) ** elapsed
        if heat < REJOIN_BELOW and not rejoined:
            # The heat has melted the starting plan. If that was better than what has formed since, it gets its turn.
            search.walkers[-1], rejoined = _Walker(monitor.best.layout), True
        # Tardiness weighs more and more, so that it ends up deciding alone without freezing the search early.
        best = search.run_round(
            heat, tardiness_cost=2 * 500 ** (elapsed**2), miss_cost=FORBIDDEN * search.unit, overrun_cost=FORBIDDEN
        )
        monitor.offer(best)
        monitor.record(search.elapsed(), [walker.score for walker in search.walkers if walker.score])


def meet_deadlines(problem: Problem, start: Plan, settings: Settings, monitor: Monitor) -> Plan:
    """Anneal toward the fewest steps past their `start_by`, until there are none or a short budget is spent."""
    moves = min(5_000 * len(problem.steps), 2_000_000)
    search = _Annealer(problem, start, settings, monitor, Budget(moves, monitor.seconds + monitor.time_limit / 4))

    def misses(plan: Plan) -> int:
        return int((plan.layout.starts > problem.steps.start_by).sum())

    best = start
    while misses(best) and (elapsed := search.elapsed()) < 1 and not monitor.should_end():
        found = search.run_round(
            10 * 0.01**elapsed,
            tardiness_cost=0,
            miss_cost=30 * search.unit,
            overrun_cost=3 * search.unit / problem.steps.shortest.mean(),
        )
        best = min(best, found, key=misses)
    return best


class _Annealer:
    def __init__(self, problem: Problem, start: Plan, settings: Settings, monitor: Monitor, budget: Budget) -> None:
        self._monitor, self._budget, self._began = monitor, budget, monitor.seconds
        self._random, self._mix = np.random.default_rng(settings.seed), MoveMix(problem)
        self._board = new_board(problem)
        steps, threads = problem.steps, settings.thread_count
        weights = steps.weight[problem.lots.last][steps.lot]
        # Temperatures are in units of a lot's mean weighted processing time.
        self.unit = float(weights @ steps.shortest) / len(problem.lots) or 1.0
        self.hottest = max(HOTTEST * float(np.quantile(weights * steps.shortest, 0.97)) / self.unit, 0.5)
        # With a budget of moves alone, nothing may depend on the clock or the number of workers.
        self._by_clock = not math.isinf(budget.until)
        expected = min(budget.moves, MOVES_PER_SECOND * threads * (budget.until - self._began))
        multiple = threads if self._by_clock else 2
        size = multiple * max(round(min(expected / (MOVES_PER_STEP * len(steps)), MOST_PLANS) / multiple), 1)
        self.walkers = [_Walker(start.layout)] * size
        self._chains = [
            new_chain(problem, self._mix.arms, int(start.layout.starts.max())) for _ in range(min(threads, size))
        ]
        self._round_moves = 200 if self._by_clock else int(np.clip(budget.moves / (ROUNDS * size), 200, 30_000))
        self._temperature = math.inf
        self.moves = 0

    def elapsed(self) -> float:
        seconds = self._budget.until - self._began
        return max(
            self.moves / self._budget.moves, (self._monitor.seconds - self._began) / seconds if seconds > 0 else 1
        )

    def run_round(self, heat: float, **costs: float) -> Plan:
        """Advance every walker, and return the best plan that any of them passed."""
        temperature, began = heat * self.unit, time.perf_counter()
        self._resample(temperature)
        seeds, bests = (
            self._random.integers(2**63, size=len(self.walkers)).tolist(),
            [self.walkers[0]] * len(self.walkers),
        )
        tallies = [self._mix.arms] * len(self.walkers)

        def advance(chain: Chain, index: int) -> None:
            for name, cost in costs.items():
                chain.state[name] = cost
            chain.arms[:] = self._mix.arms
            load_board(chain.board, self.walkers[index].layout)
            anneal(chain, self._round_moves, temperature, seeds[index], self._monitor.halt)
            self.walkers[index] = _Walker(read_board(chain.board), float(chain.state.cost), score_board(chain.board))
            bests[index] = _Walker(
                Layout(chain.best.tool.copy(), chain.best.start.copy()), float(chain.state.best_cost)
            )
            tallies[index] = chain.arms.copy()

        self._monitor.share_out(range(len(self.walkers)), [partial(advance, chain) for chain in self._chains])
        tried = self._mix.learn(tallies)
        self.moves += tried
        self._monitor.evaluations += tried
        if self._by_clock:
            wanted = min((self._budget.until - self._began) / ROUNDS, LONGEST_ROUND)
            self._round_moves = max(int(self._round_moves * min(wanted / (time.perf_counter() - began), 8)), 200)
        load_board(self._board, min(bests, key=lambda walker: walker.cost).layout)
        time_board(self._board)
        return read_plan(self._board)

    def _resample(self, temperature: float) -> None:
        costs: Array = np.array([walker.cost for walker in self.walkers])
        weights = np.exp((costs.min() - costs) * (1 / temperature - 1 / self._temperature))
        tickets = (self._random.random() + np.arange(len(costs))) / len(costs) * weights.sum()
        self.walkers = [self.walkers[index] for index in np.searchsorted(weights.cumsum()[:-1], tickets)]
        self._temperature = temperature
