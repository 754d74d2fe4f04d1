"""The temperatures and costs of a run, scaled to the case."""

from typing import TypeVar

import numpy as np

from scheduler.engine.annealing.local_search import Costs
from scheduler.engine.compiled.bundle import Array
from scheduler.engine.dbsa_plus import switches
from scheduler.engine.problem import NEVER, Problem

HOTTEST = 1.2  # times a long step's weighted duration
TIED_HEAT = 1.5  # the share added to that if no QTL allows a wait, since a lot then moves only as a whole
DUE_HEAT = 0.5  # a factor on it when tardiness counts, since only some lots are tardy
COLDEST = 0.01  # times a lot's mean weighted processing time, as are the next two
COLDEST_WITH_DUES = 0.025
REJOIN_BELOW = 0.15
TARDINESS_COST = 1000.0  # against cycle time, which then only breaks ties
FORBIDDEN = 1e6
Member = TypeVar("Member")


def has_dues(problem: Problem) -> bool:
    """Whether anything counts before cycle time: due times, or prices that count with the tardiness."""
    return bool((problem.steps.due < NEVER).any() or (problem.prices.first and problem.prices.apply))


class Cooling:
    def __init__(self, problem: Problem, supply: float) -> None:
        """`supply` is the share that a plan gets of the moves it needs. A low one lowers the first temperature."""
        steps, prices = problem.steps, problem.prices
        weights = steps.weight[problem.lots.last][steps.lot]
        has_due = has_dues(problem)
        unit = float(weights @ steps.shortest) / len(problem.lots) or 1.0
        scale = TARDINESS_COST if has_due else 1.0
        tied = float((steps.qtl <= steps.transfer).sum()) / max(len(steps) - len(problem.lots), 1)
        hottest = max(HOTTEST * (1 + TIED_HEAT * tied) * float(np.quantile(weights * steps.shortest, 0.97)), unit / 2)
        self._hottest = scale * hottest * (DUE_HEAT if has_due else 1) * float(np.clip(supply**0.25, 0.5, 1))
        self.unit = scale * unit  # a lot's mean weighted processing time, as a cost
        self._coldest = (COLDEST_WITH_DUES if has_due else COLDEST) * self.unit
        self.rejoin_below = REJOIN_BELOW * self.unit
        tardiness_cost = scale if has_due else 0.0
        self.costs = Costs(tardiness_cost, FORBIDDEN * unit + 100 * scale * float(prices.short_run), FORBIDDEN, scale)

    def only_polish(self) -> None:
        """Start barely above the coldest temperature, for when too little budget is left to reshape a plan."""
        self._hottest = 2 * self._coldest

    def temperature(self, elapsed: float) -> float:
        """Return the temperature, which falls geometrically as `elapsed` goes from 0 to 1."""
        return self._hottest * (self._coldest / self._hottest) ** min(elapsed, 1)


def resampled(
    members: list[Member], costs: Array, hot: float, cold: float, random: np.random.Generator
) -> list[Member]:
    """Draw the next population by Boltzmann weights, so that cheap members replace costly ones (selection II)."""
    weights = np.exp((costs.min() - costs) * (1 / cold - 1 / hot) * switches.IN_USE.selection)
    tickets = (random.random() + np.arange(len(weights))) / len(weights) * weights.sum()
    return [members[index] for index in np.searchsorted(weights.cumsum()[:-1], tickets)]
