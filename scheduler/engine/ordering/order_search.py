"""Anneals many orders of the same convoys at once, each on whichever worker is free."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from scheduler.engine.annealing.local_search import Costs
from scheduler.engine.compiled.bundle import Array
from scheduler.engine.monitor import Monitor
from scheduler.engine.ordering.convoys import Convoys
from scheduler.engine.ordering.lineup import Lineup, new_lineups, read_lineup
from scheduler.engine.ordering.shifting import anneal_order
from scheduler.engine.problem import Problem
from scheduler.engine.timing.kernel import time_board
from scheduler.engine.timing.layout import load_board, read_plan


class OrderSearch:
    """Each order has its own seed, so the outcome does not depend on which worker takes it."""

    def __init__(
        self,
        problem: Problem,
        parts: Convoys,
        costs: Costs,
        workers: int,
        monitor: Monitor,
        random: np.random.Generator,
    ) -> None:
        self._monitor, self._random = monitor, random
        self._lineups = new_lineups(problem, parts, monitor.best.layout.maintenance, workers)
        for state in (lineup.state for lineup in self._lineups):
            state.tardiness_cost, state.miss_cost, state.overrun_cost, _ = costs
        self.best = np.arange(len(parts.convoys))
        self.best_cost = self.cost_of(self.best)

    def cost_of(self, order: Array) -> float:
        """Return the cost of an order, which is infinite if the order cannot hold its QTLs."""
        self._lineups[0].order[:] = order
        return anneal_order(self._lineups[0], 0, 1.0, 1.0, 0, self._monitor.halt)

    def run(self, orders: Sequence[Array], moves: int, hot: float, cold: float) -> tuple[list[Array], Array]:
        """Anneal each order. Return the orders that they end as, and their costs.

        The monitor is offered the best order that any of them passed.
        """
        seeds = self._random.integers(2**63, size=len(orders)).tolist()
        ends, costs, bests = list(orders), np.zeros(len(orders)), {}

        def walk(lineup: Lineup, index: int) -> None:
            lineup.order[:] = orders[index]
            costs[index] = anneal_order(lineup, moves, hot, cold, seeds[index], self._monitor.halt)
            ends[index], bests[float(lineup.state.best_cost), index] = lineup.order.copy(), lineup.best_order.copy()

        self._monitor.share_out(range(len(orders)), [partial(walk, lineup) for lineup in self._lineups])
        self._monitor.evaluations += moves * len(orders)
        if min(bests)[0] < self.best_cost:
            self._offer(bests[min(bests)])
        return ends, costs

    def _offer(self, order: Array) -> None:
        lineup = self._lineups[0]
        self.best, self.best_cost = order, self.cost_of(order)
        load_board(lineup.board, read_lineup(lineup))
        if time_board(lineup.board):
            self._monitor.offer(read_plan(lineup.board))
