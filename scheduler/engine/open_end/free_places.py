"""Puts lots that a search has left for after the horizon into batches that run anyway and have room for them.

The stand-in for "later" has no backlog, so it can look faster than a real batch that starts after the horizon.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, product

import numpy as np

from scheduler.engine.compiled.bundle import Array
from scheduler.engine.problem import Problem, fit_together
from scheduler.engine.timing.board import new_board
from scheduler.engine.timing.kernel import time_board
from scheduler.engine.timing.layout import Layout, Plan, load_board, read_plan
from scheduler.model.case import Case
from scheduler.model.horizon import LATER

MOST_TRIES_PER_LOT = 6


def with_free_places_taken(case: Case, problem: Problem, plan: Plan) -> Plan:
    """Returns the plan with each such lot taken in, where that holds every QTL and no planned lot is done later."""
    is_stand_in, steps = np.array([tool.group == LATER for tool in case.tools]), problem.steps
    waiting = np.unique(steps.lot[is_stand_in[plan.layout.tools]])
    if not len(waiting):
        return plan
    board, is_planned = new_board(problem), ~np.isin(steps.lot, waiting)  # by step: whether its whole lot is planned
    for lot in waiting:
        own = np.flatnonzero(steps.lot == lot)
        last_steps = problem.lots.last[is_planned[problem.lots.last]]
        for trial in _with_places(problem, plan.layout, own[is_stand_in[plan.layout.tools[own]]], is_planned):
            if any(_would_run_short(problem, trial, step, is_planned) for step in own.tolist()):
                continue
            load_board(board, trial)
            if not time_board(board) or (found := read_plan(board)).score.overrun:
                continue
            if (found.layout.starts[last_steps] <= plan.layout.starts[last_steps]).all():
                plan, is_planned[own] = found, True
                break
    return plan


def _with_places(problem: Problem, layout: Layout, left: Array, is_planned: Array) -> Iterator[Layout]:
    """Yields layouts in which each of the steps `left` is in the batch of a planned step, the earliest first."""
    hosts = product(*(_hosts(problem, layout, step, is_planned) for step in left))
    in_route_order = (list(chosen) for chosen in hosts if (np.diff(layout.starts[list(chosen)]) > 0).all())
    for chosen in islice(in_route_order, MOST_TRIES_PER_LOT):
        tools, starts = layout.tools.copy(), layout.starts.copy()
        tools[left], starts[left] = tools[chosen], starts[chosen]
        yield replace(layout, tools=tools, starts=starts)


def _hosts(problem: Problem, layout: Layout, step: int, is_planned: Array) -> list[int]:
    """Returns one planned step from each of the first few batches that have room for `step`."""
    steps, hosts = problem.steps, dict[tuple[int, int], int]()
    can_share = is_planned & (steps.kind == steps.kind[step]) & (layout.starts >= steps.release[step])
    for other in np.flatnonzero(can_share & (problem.durations[steps.operation[step], layout.tools] > 0)).tolist():
        tool, members = layout.tools[other], np.flatnonzero(_batch_of(layout, other))
        if fit_together(problem, np.append(members, step), tool):
            hosts[layout.starts[other], tool] = other
    return [hosts[place] for place in sorted(hosts)[:MOST_TRIES_PER_LOT]]


def _would_run_short(problem: Problem, layout: Layout, step: int, is_planned: Array) -> bool:
    """Whether the step is too small to run alone, and shares its batch only with lots that are left for later."""
    least = problem.rules.least[problem.steps.recipe[step], layout.tools[step]]
    return problem.steps.wafers[step] < least and not is_planned[_batch_of(layout, step)].any()


def _batch_of(layout: Layout, step: int) -> Array:
    return (layout.tools == layout.tools[step]) & (layout.starts == layout.starts[step])
