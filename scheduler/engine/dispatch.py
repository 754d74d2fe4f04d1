"""The stand-in for today's practice: first come, first served, with look-ahead batching.

Each lot books its whole route before it starts, so its QTLs hold. Running QTL clocks go first.
"""

import numpy as np

from scheduler.engine.booking import book_lots, new_bookings
from scheduler.engine.compiled.bundle import Array
from scheduler.engine.problem import NEVER, NONE, Problem
from scheduler.engine.timing.board import clear, new_board
from scheduler.engine.timing.kernel import time_board
from scheduler.engine.timing.layout import Plan, read_plan

# How long a batch may wait for more lots, as a share of its duration. A fab would tune this, so all are tried.
LOOK_AHEADS = (0.0, 0.1, 0.25, 0.5)


def dispatch(problem: Problem) -> Plan | None:
    """The rule's plan, which may overrun a `start_by`. None if some lot cannot hold its QTLs at all."""
    board, steps, lots = new_board(problem), problem.steps, problem.lots
    bookings = new_bookings(board)
    start_by = np.minimum.reduceat(steps.start_by, lots.first)
    order = first_come_order(problem)
    plans = []
    for share in LOOK_AHEADS:
        look_ahead = (steps.shortest * share).astype(np.int64)
        bookings.steps.patience = look_ahead
        bookings.steps.hold_until = np.where(start_by[steps.lot] < NEVER, 0, _last_mate_ready(problem, look_ahead))
        clear(board)
        if book_lots(bookings, order) == NONE and time_board(board):
            plans.append(read_plan(board))
    return min(plans, key=lambda plan: plan.score, default=None)


def first_come_order(problem: Problem) -> Array:
    lots = problem.lots
    return np.lexsort((-lots.priority, lots.arrival, np.minimum.reduceat(problem.steps.start_by, lots.first)))


def _last_mate_ready(problem: Problem, look_ahead: Array) -> Array:
    """Per step: when the last lot that is within the look-ahead and would fit its batch can be there."""
    steps = problem.steps
    capacity = np.where(problem.durations > 0, problem.tools.capacity, 0).max(axis=1)[steps.operation]
    order = np.lexsort((steps.release, steps.kind))
    keys = steps.kind.astype(np.int64) * NEVER + steps.release
    within_reach = np.searchsorted(keys[order], (keys + look_ahead)[order], side="right")
    last = np.minimum(within_reach, np.arange(len(order)) + capacity[order]) - 1
    ready = np.empty(len(order), np.int64)
    ready[order] = steps.release[order[last]]
    return ready
