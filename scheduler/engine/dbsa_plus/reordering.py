"""The stage that anneals the order of convoys. A short trial shows whether that helps on the case."""

import math

import numpy as np

from scheduler.engine.annealing.local_search import Costs
from scheduler.engine.dbsa_plus.cooling import Cooling, resampled
from scheduler.engine.dbsa_plus.spending import Spending
from scheduler.engine.monitor import Monitor
from scheduler.engine.ordering.convoys import convoys_of
from scheduler.engine.ordering.order_search import OrderSearch
from scheduler.engine.problem import Problem

FEWEST_CONVOYS = 4
FEWEST_SECONDS = 0.5  # preparing the trial can take a tenth of a second
TRIAL_SHARE, TRIAL_ROUNDS, TRIAL_HEAT = 0.02, 10, (0.3, 0.02)
ROUNDS, HEAT = 60, (1.0, 0.01)  # the first and last temperature, in `Cooling.unit`
# Shares of the remaining budget. This stage cannot regroup lots, so it gets less where lots share batches.
SHARE, SHARE_WITH_BATCHES = 0.95, 0.25
MOVES_PER_PAIR = 300  # one order needs this many moves per pair of convoys to cool well
LARGEST_POPULATION = 128
TARDINESS_STRESS = 1000.0  # without it, a sum of cycle times could outweigh a small tardiness


class Reordering:
    def __init__(
        self, problem: Problem, cooling: Cooling, spending: Spending, monitor: Monitor, random: np.random.Generator
    ) -> None:
        self._problem, self._spending, self._monitor, self._random = problem, spending, monitor, random
        stress = TARDINESS_STRESS if cooling.costs.tardiness_cost else 1.0
        self._costs, self._unit = Costs(*(stress * cost for cost in cooling.costs)), stress * cooling.unit

    def run(self, workers: int) -> bool:
        """Anneal the order if a trial improves the plan. Return whether that has taken most of the budget."""
        problem, spending, monitor = self._problem, self._spending, self._monitor
        has_moves = TRIAL_SHARE * spending.expected_moves > len(problem.steps) ** 2 / 100
        is_affordable = has_moves and spending.seconds >= FEWEST_SECONDS
        if not is_affordable or problem.steps.move_cost.any() or problem.has_conditions or monitor.should_end():
            return False
        parts, before = convoys_of(problem, monitor.best.layout), monitor.best.score
        if len(parts.convoys) < FEWEST_CONVOYS:
            return False
        search = OrderSearch(problem, parts, self._costs, workers, monitor, self._random)
        spending.forget_pace()
        if not math.isinf(search.best_cost):
            self._cool(search, 2, TRIAL_SHARE, TRIAL_ROUNDS, TRIAL_HEAT)
        pays, has_batches = monitor.best.score < before, len(parts.loads) < len(problem.steps)
        if pays:
            share = (1 - spending.spent) * (SHARE_WITH_BATCHES if has_batches else SHARE)
            can_cool = spending.moves_for(share) / (MOVES_PER_PAIR * len(parts.convoys) ** 2)
            multiple = max(workers, 2) if spending.by_clock else 2
            size = multiple * max(int(min(can_cool, LARGEST_POPULATION) / multiple), 1)
            self._cool(search, size, share, ROUNDS, HEAT)
        spending.forget_pace()
        return pays and not has_batches

    def _cool(self, search: OrderSearch, size: int, share: float, rounds: int, heat: tuple[float, float]) -> None:
        spending, orders, (hottest, coldest) = self._spending, [search.best] * size, heat
        until = min(spending.spent + share, 1)
        while (left := until - spending.spent) > 0 and not self._monitor.should_end():
            elapsed = 1 - left / share
            hot, cold = (self._unit * hottest * (coldest / hottest) ** at for at in (elapsed, elapsed + 1 / rounds))
            orders, costs = search.run(orders, max(int(spending.moves_for(share / rounds) / size), 1), hot, cold)
            orders = resampled(orders, costs, hot, cold, self._random)
            spending.measure_pace()
            self._monitor.record(spending.spent, closes_iteration=False)
