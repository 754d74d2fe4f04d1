"""Mends the batches that reach their minimum only with steps that are then left for later.

A QTL may tie a step in a real batch to one on a stand-in. Both are dropped, and the search has not priced that.
"""

from collections.abc import Callable, Iterator

import numpy as np

from scheduler.engine.compiled.bundle import Array
from scheduler.engine.first_plan.completing import adapt
from scheduler.engine.open_end.free_places import with_free_places_taken
from scheduler.engine.problem import Problem, build_problem
from scheduler.engine.timing.layout import Layout, Plan, to_schedule
from scheduler.engine.timing.score import Score
from scheduler.model.case import Case
from scheduler.model.copying import replace
from scheduler.model.horizon import LATER, without_later_steps
from scheduler.model.settings import Settings

Search = Callable[[Problem, Plan], Plan]


def mended_open_end(case: Case, problem: Problem, plan: Plan, settings: Settings, search: Search) -> Plan:
    """Returns the plan with free places taken. If it hides short runs, it is searched again with the waiting fixed."""

    def true_score(plan: Plan) -> Score:
        hidden = _in_hidden_short_runs(problem, plan.layout, _is_left(case, problem, plan.layout))
        score, price = plan.score, settings.short_run_cost * len(hidden)
        if settings.objective == "tardiness":
            return score._replace(tardiness=score.tardiness + price)
        return score._replace(cycle_time=score.cycle_time + price)

    if not any(case.tools[tool].group == LATER for tool in np.unique(plan.layout.tools)):
        return plan
    plan = with_free_places_taken(case, problem, plan)
    plans = [plan]
    for must_wait in _ways_to_wait(case, problem, plan.layout):
        narrowed = _with_waiting_fixed(case, must_wait)
        own_problem = build_problem(narrowed, settings)
        if start := adapt(narrowed, own_problem, to_schedule(case, problem, plan.layout)):
            plans.append(with_free_places_taken(case, problem, search(own_problem, start)))
    return min(plans, key=true_score) if len(plans) > 1 else plan


def _ways_to_wait(case: Case, problem: Problem, layout: Layout) -> Iterator[Array]:
    """If there are hidden short runs, yields which steps wait: as now, without those runs' lots, and with them all."""
    is_left = _is_left(case, problem, layout)
    if hidden := _in_hidden_short_runs(problem, layout, is_left):
        of_their_lots = np.isin(problem.steps.lot, problem.steps.lot[np.concatenate(hidden)])
        yield from (is_left, is_left & ~of_their_lots, is_left | of_their_lots)


def _is_left(case: Case, problem: Problem, layout: Layout) -> Array:
    """For each step, whether it is left for later."""
    kept = without_later_steps(case, to_schedule(case, problem, layout)).of_step
    return np.array([(lot.name, step.number) not in kept for lot in case.lots for step in lot.steps])


def _in_hidden_short_runs(problem: Problem, layout: Layout, is_left: Array) -> list[Array]:
    """Returns the steps of each batch that is short only without those that are left for later."""
    (order, opens), wafers, found = layout.in_tool_order(), problem.steps.wafers, []
    for members in np.split(order, np.flatnonzero(opens)[1:]):
        least = problem.rules.least[problem.steps.recipe[members[0]], layout.tools[members[0]]]
        if 0 < wafers[members[~is_left[members]]].sum() < least <= wafers[members].sum():
            found.append(members)
    return found


def _with_waiting_fixed(case: Case, must_wait: Array) -> Case:
    """Returns the case in which a step that has a stand-in either keeps only that, or loses it."""
    lots, waits = [], iter(must_wait)
    for lot in case.lots:
        steps = []
        for step in lot.steps:
            if next(waits) and step.extra_tool:
                steps.append(replace(step, barred=frozenset(case.recipes[step.recipe])))
            else:
                steps.append(replace(step, extra_tool=None))
        lots.append(replace(lot, steps=tuple(steps)))
    return replace(case, lots=tuple(lots))
