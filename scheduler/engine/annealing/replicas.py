"""A population of plans that anneals on every worker.

It advances in rounds, each at one temperature. Between rounds it is resampled by Boltzmann weights (population
annealing), so plans that found a better valley replace those that did not.
"""

import math
import time
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from scheduler.engine.annealing.anneal import anneal
from scheduler.engine.annealing.chain import Chain, new_chain
from scheduler.engine.annealing.operators import OperatorWeights
from scheduler.engine.monitor import Monitor
from scheduler.engine.problem import Problem
from scheduler.engine.timing.kernel import time_board
from scheduler.engine.timing.layout import Layout, Plan, load_board, read_plan
from scheduler.engine.timing.score import Score
from scheduler.model.settings import Settings

MOVES_PER_SECOND = 400_000  # on one core; only sizes the population
MOVES_PER_STEP = 1_200  # what one plan needs to cool well; the rest of the budget buys more plans
SMALL_CASE_STEPS = 250  # beyond this, luck evens out within one plan, and longer cooling pays more than more plans
MOST_REPLICAS = 64
ROUNDS = 120
LONGEST_ROUND = 0.25  # seconds


@dataclass(frozen=True)
class Budget:
    """Ends after this many moves or at this time on the monitor's clock, whichever comes first."""

    moves: float
    until: float


class Costs(NamedTuple):
    """What a chain's cost adds to weighted cycle time."""

    per_tardy_tick: float
    per_missed_start_by: float
    per_overrun_tick: float
    price_scale: float = 1.0


class Replicas:
    def __init__(self, problem: Problem, start: Layout, settings: Settings, monitor: Monitor, budget: Budget) -> None:
        self._monitor, self._budget, self._began = monitor, budget, monitor.seconds
        self._random, self._weights = np.random.default_rng(settings.seed), OperatorWeights(problem)
        # With a budget of moves alone, nothing may depend on the clock or the number of workers.
        self._by_clock, threads = not math.isinf(budget.until), settings.thread_count
        expected = min(budget.moves, MOVES_PER_SECOND * threads * (budget.until - self._began))
        needed = MOVES_PER_STEP * len(problem.steps) * max(len(problem.steps) / SMALL_CASE_STEPS, 1)
        wanted, multiple = expected / needed, threads if self._by_clock else 2
        size = multiple * max(round(min(wanted, MOST_REPLICAS) / multiple), 1)
        self._layouts, self._costs = [start] * size, np.zeros(size)
        self._chains = [
            new_chain(problem, self._weights.operators, int(start.starts.max())) for _ in range(min(threads, size))
        ]
        self._round_moves = 0 if self._by_clock else int(min(budget.moves / (ROUNDS * size), 30_000))
        self._fewest_moves = 100 + 3 * len(problem.steps)  # so that loading a replica stays a small part of its turn
        self._temperature, self._moves = math.inf, 0
        self.scores = [Score(0, 0, 0)] * size

    def elapsed(self) -> float:
        """The share of the budget that is spent."""
        seconds = self._budget.until - self._began
        by_clock = (self._monitor.seconds - self._began) / seconds if seconds > 0 else 1
        return max(self._moves / self._budget.moves, by_clock)

    def admit(self, layout: Layout) -> None:
        """Replace the worst replica. The newcomer counts as the best for one round, so that it is tried."""
        worst = int(self._costs.argmax())
        self._layouts[worst], self._costs[worst] = layout, self._costs.min()

    def advance(self, temperature: float, costs: Costs) -> Plan:
        """Run a round, and return the best plan that any replica passed."""
        began, size, moves = time.perf_counter(), len(self._layouts), max(self._round_moves, self._fewest_moves)
        self._resample(temperature)
        seeds, tallies = self._random.integers(2**63, size=size).tolist(), [self._weights.operators] * size
        bests: dict[tuple[float, float, int], Layout] = {}

        def walk(chain: Chain, index: int) -> None:
            state = chain.state
            state.tardiness_cost, state.miss_cost, state.overrun_cost, state.price_scale = costs
            chain.operators[:] = self._weights.operators
            load_board(chain.board, self._layouts[index])
            anneal(chain, moves, temperature, seeds[index], self._monitor.halt)
            self.scores[index], self._layouts[index] = read_plan(chain.board)
            self._costs[index], tallies[index] = state.cost, chain.operators.copy()
            rank = float(state.best_tardiness), float(state.best_cost), index
            bests[rank] = Layout(chain.best.tool.copy(), chain.best.start.copy(), chain.best_maintenance.copy())

        self._monitor.share_out(range(size), [partial(walk, chain) for chain in self._chains])
        tried = self._weights.learn(tallies)
        self._moves += tried
        self._monitor.evaluations += tried
        if self._by_clock:
            wanted = min((self._budget.until - self._began) / ROUNDS, LONGEST_ROUND)
            paced = moves * min(wanted / (time.perf_counter() - began), 8)
            self._round_moves = int(min(paced, self._budget.moves / (ROUNDS * size)))
        board = self._chains[0].board
        load_board(board, bests[min(bests)])
        time_board(board)
        return read_plan(board)

    def _resample(self, temperature: float) -> None:
        weights = np.exp((self._costs.min() - self._costs) * (1 / temperature - 1 / self._temperature))
        tickets = (self._random.random() + np.arange(len(weights))) / len(weights) * weights.sum()
        self._layouts = [self._layouts[index] for index in np.searchsorted(weights.cumsum()[:-1], tickets)]
        self._temperature = temperature
