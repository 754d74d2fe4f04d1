"""Anneals many plans at once, each on whichever worker is free."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from scheduler.engine.annealing.anneal import anneal
from scheduler.engine.annealing.chain import Chain, new_chain
from scheduler.engine.annealing.operators import OperatorWeights
from scheduler.engine.compiled.bundle import Array
from scheduler.engine.monitor import Monitor
from scheduler.engine.problem import Problem
from scheduler.engine.timing.kernel import time_board
from scheduler.engine.timing.layout import Layout, Plan, load_board, read_plan


class Costs(NamedTuple):
    """What a chain's cost adds to weighted cycle time."""

    tardiness_cost: float  # per weighted tick
    miss_cost: float  # per step past its `start_by`
    overrun_cost: float  # per tick past it
    price_scale: float = 1.0


class Start(NamedTuple):
    """A feasible plan. The first `mutations` moves start from its `marked` steps."""

    layout: Layout
    marked: Array | None = None
    mutations: int = 0


class Annealed(NamedTuple):
    plan: Plan
    cost: float  # as the chain counts it, in weighted ticks


class LocalSearch:
    """Each plan has its own seed, so the outcome does not depend on which worker takes it."""

    def __init__(
        self, problem: Problem, horizon: int, workers: int, monitor: Monitor, random: np.random.Generator
    ) -> None:
        self._monitor, self._random, self._weights = monitor, random, OperatorWeights(problem)
        self._chains = [new_chain(problem, self._weights.operators, horizon) for _ in range(workers)]

    def run(
        self, starts: Sequence[Start], moves: int, shared: bool, hot: float, cold: float, costs: Costs
    ) -> tuple[list[Annealed], Plan]:
        """Anneal each start. Return the plan that each ends with, and the best plan that any of them passed.

        If `shared`, a start's mutations count toward its `moves`. Otherwise they come on top.
        """
        seeds = self._random.integers(2**63, size=len(starts)).tolist()
        ends: dict[int, Annealed] = {}
        tallies = [self._weights.operators] * len(starts)
        bests: dict[tuple[float, float, int], Layout] = {}

        def walk(chain: Chain, index: int) -> None:
            state, (layout, marked, mutations) = chain.state, starts[index]
            state.tardiness_cost, state.miss_cost, state.overrun_cost, state.price_scale = costs
            chain.operators[:] = self._weights.operators
            if marked is not None:
                chain.marked[:] = self._weights.spread_over(chain.longest_first, marked)
            load_board(chain.board, layout)
            all_moves = moves if shared else moves + mutations
            anneal(chain, all_moves, mutations, hot, cold, seeds[index], self._monitor.halt)
            ends[index], tallies[index] = Annealed(read_plan(chain.board), float(state.cost)), chain.operators.copy()
            rank = float(state.best_tardiness), float(state.best_cost), index
            best = chain.best
            services = best.wants_service.copy() if chain.problem.has_conditions else None
            bests[rank] = Layout(best.tool.copy(), best.start.copy(), chain.best_maintenance.copy(), services)

        self._monitor.share_out(range(len(starts)), [partial(walk, chain) for chain in self._chains])
        self._monitor.evaluations += self._weights.learn(tallies)
        board = self._chains[0].board
        load_board(board, bests[min(bests)])
        time_board(board)
        return [ends[index] for index in range(len(starts))], read_plan(board)
