"""The temperatures and costs of a run, scaled to the case."""

import numpy as np

from scheduler.engine.annealing.local_search import Costs
from scheduler.engine.problem import NEVER, Problem

HOTTEST = 1.2  # times a long step's weighted duration
TIED_HEAT = 1.5  # times more, if QTLs allow no wait: a lot then moves only as a whole
COLDEST = 0.01  # times a lot's mean weighted processing time, as is REJOIN_BELOW
REJOIN_BELOW = 0.15
TARDINESS_COST = 1000.0  # against cycle time, which then only breaks ties
FORBIDDEN = 1e6


class Cooling:
    def __init__(self, problem: Problem, supply: float) -> None:
        """`supply` is the share that a plan gets of the moves it needs. With few, it is better not melted fully."""
        steps, prices = problem.steps, problem.prices
        weights = steps.weight[problem.lots.last][steps.lot]
        has_due = bool((steps.due < NEVER).any() or (prices.first and prices.apply))
        unit, scale = float(weights @ steps.shortest) / len(problem.lots) or 1.0, TARDINESS_COST if has_due else 1.0
        tied = float((steps.qtl <= steps.transfer).sum()) / max(len(steps) - len(problem.lots), 1)
        hottest = max(HOTTEST * (1 + TIED_HEAT * tied) * float(np.quantile(weights * steps.shortest, 0.97)), unit / 2)
        self._hottest = scale * hottest * float(np.clip(supply**0.25, 0.5, 1))
        self._coldest = scale * COLDEST * unit
        self.rejoin_below = scale * REJOIN_BELOW * unit
        self.costs = Costs(has_due * scale, FORBIDDEN * unit + 100 * scale * float(prices.short_run), FORBIDDEN, scale)

    def temperature(self, elapsed: float) -> float:
        """Geometric, as `elapsed` goes from 0 to 1."""
        return self._hottest * (self._coldest / self._hottest) ** min(elapsed, 1)
