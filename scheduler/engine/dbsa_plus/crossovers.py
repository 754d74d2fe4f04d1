"""The two crossovers: by tool cluster, and by a stretch of time. Each makes a child of a plan and its partner."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from scheduler.engine.annealing.local_search import Costs
from scheduler.engine.compiled.bundle import Array
from scheduler.engine.first_plan.completing import repaired
from scheduler.engine.problem import NEVER, Problem
from scheduler.engine.timing.board import new_board
from scheduler.engine.timing.layout import Layout

CUTS_TRIED = 24
CROSSING_LOSS = 0.25  # of the difference in a step that the parents have on different sides of a cut
LONGEST_PAUSE = 16


class Crossovers:
    def __init__(self, problem: Problem, costs: Costs, random: np.random.Generator) -> None:
        self._problem, self._random, self._board = problem, random, new_board(problem)
        self._costs, self._pause, self._waiting = costs, 0, 0
        steps, tools = problem.steps, len(problem.tools)
        step_of, tool_of = np.nonzero(problem.durations[steps.operation])
        links = sparse.coo_matrix(
            (np.ones(len(step_of)), (tool_of, tools + steps.lot[step_of])), (tools + len(problem.lots),) * 2
        )
        self._count, labels = connected_components(links, directed=False)
        self._cluster_of, self._job_cluster = labels[tools + steps.lot], labels[problem.maintenance.tool]
        self.has_clusters = len(np.unique(self._cluster_of)) > 1 and not steps.move_cost.any()
        self._columns = [
            np.array(column) for column in (steps.operation, steps.weight, steps.due, steps.recipe, steps.wafers)
        ]

    def costs(self, layout: Layout, stress: float = 1.0) -> Array:
        """Per step, in weighted ticks. A batch's price falls on one of its steps. `stress` is on tardiness."""
        per_tardy_tick = stress * self._costs.per_tardy_tick
        price_scale = self._costs.price_scale * (stress if per_tardy_tick else 1)
        problem, (operations, weights, dues, recipes, wafers) = self._problem, self._columns
        durations = problem.durations[operations, layout.tools]
        ends = layout.starts + durations
        found = weights * (ends + per_tardy_tick * np.maximum(ends - dues, 0))
        if problem.prices.apply:
            order, opens = layout.in_tool_order()
            leaders, loads = order[opens], np.add.reduceat(wafers[order], np.flatnonzero(opens))
            short = loads < problem.rules.least[recipes[leaders], layout.tools[leaders]]
            found[leaders] += price_scale * (problem.prices.short_run * short + problem.prices.run * durations[leaders])
        return found

    def by_cluster(self, own: Layout, partner: Layout, stress: float = 1.0) -> Layout:
        """Tools that share no lot do not affect each other, so each cluster is taken from the better parent."""
        gains = np.bincount(self._cluster_of, self.costs(own, stress) - self.costs(partner, stress), self._count)
        steps, jobs = gains[self._cluster_of] > 0, gains[self._job_cluster] > 0
        assert own.maintenance is not None and partner.maintenance is not None
        pairs = (
            (steps, partner.tools, own.tools),
            (steps, partner.starts, own.starts),
            (jobs, partner.maintenance, own.maintenance),
        )
        return Layout(*(np.where(*each) for each in pairs))

    def by_time(self, own: Layout, partner: Layout) -> Layout | None:
        """One parent's batches up to a cut, and the other's after it. None unless that is better than `own`.

        Repair is slow, so each failure in a row doubles the number of turns that this sits out.
        """
        self._waiting -= 1
        if self._waiting > 0 or not (parts := self._best_cut(own, partner)):
            return None
        child = self._spliced(*parts)
        is_better = child is not None and self.costs(child).sum() < self.costs(own).sum()
        self._waiting = self._pause = 0 if is_better else min(2 * self._pause + 1, LONGEST_PAUSE)
        return child if is_better else None

    def _best_cut(self, own: Layout, partner: Layout) -> tuple[Layout, Layout, int] | None:
        """A good cut has nearly the same steps before it in both, and the cheaper parent on each side."""
        cuts = np.unique(own.starts[self._random.integers(len(own.starts), size=CUTS_TRIED)])
        before_own, before_partner = own.starts < cuts[:, None], partner.starts < cuts[:, None]
        saved = self.costs(own) - self.costs(partner)
        crossing = (before_own != before_partner) @ np.abs(saved)
        heads = (before_own & before_partner) @ saved - crossing * CROSSING_LOSS
        tails = ~(before_own | before_partner) @ saved - crossing * CROSSING_LOSS
        gains = np.maximum(heads, tails)
        best = int(gains.argmax())
        if gains[best] <= 0 or gains[best] <= saved.sum():
            return None
        first, second = (partner, own) if heads[best] > tails[best] else (own, partner)
        return first, second, int(cuts[best])

    def _spliced(self, first: Layout, second: Layout, cut: int) -> Layout | None:
        early = first.starts < cut
        # Every later batch keeps its order behind every earlier one; timing then closes the gap.
        child = Layout(
            np.where(early, first.tools, second.tools),
            np.where(early, first.starts, second.starts + NEVER),
            second.maintenance,
        )
        plan = repaired(self._board, child)
        return plan.layout if plan and plan.score.overrun == 0 else None
