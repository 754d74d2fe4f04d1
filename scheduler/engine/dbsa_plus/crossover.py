"""The crossover by tool cluster, which makes a child of a plan and its partner."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from scheduler.engine.annealing.local_search import Costs
from scheduler.engine.compiled.bundle import Array
from scheduler.engine.compiled.jit import uncompiled
from scheduler.engine.problem import Problem, price_of
from scheduler.engine.timing.layout import Layout


class Crossover:
    def __init__(self, problem: Problem, costs: Costs) -> None:
        self._problem, self._costs = problem, costs
        steps, tools = problem.steps, len(problem.tools)
        step_of, tool_of = np.nonzero(problem.durations[steps.operation])
        links = sparse.coo_matrix(
            (np.ones(len(step_of)), (tool_of, tools + steps.lot[step_of])), (tools + len(problem.lots),) * 2
        )
        self._count, labels = connected_components(links, directed=False)
        self._cluster_of, self._job_cluster = labels[tools + steps.lot], labels[problem.maintenance.tool]
        self.has_clusters = len(np.unique(self._cluster_of)) > 1 and not (
            steps.move_cost.any() or problem.maintenance.price.any()
        )
        self._columns = [
            np.array(column) for column in (steps.operation, steps.weight, steps.due, steps.recipe, steps.wafers)
        ]

    def costs(self, layout: Layout, stress: float = 1.0) -> Array:
        """Return each step's cost in weighted ticks. A batch's price falls on one of its steps.

        `stress` multiplies the cost of tardiness, and of the prices that count with it.
        """
        tardiness_cost = stress * self._costs.tardiness_cost
        price_scale = self._costs.price_scale * (stress if tardiness_cost else 1)
        problem, (operations, weights, dues, recipes, wafers) = self._problem, self._columns
        durations = problem.durations[operations, layout.tools]
        ends = layout.starts + durations
        found = weights * (ends + tardiness_cost * np.maximum(ends - dues, 0))
        if problem.prices.apply:
            order, opens = layout.in_tool_order()
            leaders, loads = order[opens], np.add.reduceat(wafers[order], np.flatnonzero(opens))
            batches = recipes[leaders], layout.tools[leaders], loads, durations[leaders]
            found[leaders] += price_scale * uncompiled(price_of)(problem, *batches)
        return found

    def by_cluster(self, own: Layout, partner: Layout, stress: float = 1.0) -> Layout:
        """Return a child that has each cluster of tools from the parent in which it costs less.

        Clusters share no lot, so they do not affect each other.
        """
        gains = np.bincount(self._cluster_of, self.costs(own, stress) - self.costs(partner, stress), self._count)
        steps, jobs = gains[self._cluster_of] > 0, gains[self._job_cluster] > 0
        assert own.maintenance is not None and partner.maintenance is not None
        pairs = (
            (steps, partner.tools, own.tools),
            (steps, partner.starts, own.starts),
            (jobs, partner.maintenance, own.maintenance),
        )
        child = Layout(*(np.where(*each) for each in pairs))
        if not self._problem.has_conditions:
            return child
        wishes = (False if layout.services is None else layout.services for layout in (partner, own))
        return replace(child, services=np.where(steps, *wishes))
