"""First come, first served, with look-ahead batching. Its plan opens every search.

Each lot books its whole route before it starts, so its QTLs hold. Running QTL clocks go first. A batch waits
for its minimum unless a running clock forbids it, and maintenance takes the first idle time that fits.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from scheduler.engine.compiled.bundle import Array
from scheduler.engine.dispatching.booking import Bookings, book_lots, new_bookings
from scheduler.engine.problem import NEVER, NONE, Problem
from scheduler.engine.timing.board import new_board
from scheduler.engine.timing.early_maintenance import advance_maintenance
from scheduler.engine.timing.kernel import time_board
from scheduler.engine.timing.layout import Layout, Plan, read_plan

# How long a batch may wait for more lots, as a share of its duration. A fab would tune this, so all are tried.
LOOK_AHEADS = (0.0, 0.1, 0.25, 0.5)


def dispatch(problem: Problem) -> Plan | None:
    """The rule's plan, which may overrun a `start_by`. None if some lot cannot hold its QTLs at all."""
    best = None
    # Only if it misses a deadline does the rule stop waiting for minimum batches, and then do maintenance first.
    waiting = [True, False] if problem.prices.short_run else [False]
    maintenance_first = [False, True] if len(problem.maintenance) else [False]
    for jobs_first, waits in product(maintenance_first, waiting):
        jobs = problem.maintenance.early if jobs_first else problem.maintenance.late
        plans = [best, *(_book_all(problem, share, waits, jobs) for share in LOOK_AHEADS)]
        best = min(filter(None, plans), key=lambda plan: plan.score, default=None)
        if best and best.score.overrun == 0:
            break
    return best


def can_book(problem: Problem) -> bool:
    """Whether the rule has a plan. One variant is tried first, as that usually settles it."""
    return bool(_book_all(problem, 0.0, False, problem.maintenance.late) or dispatch(problem))


def book_after(problem: Problem, wanted: Layout) -> Iterator[Plan | None]:
    """Yield plans that book the lots in the order of `wanted`, a plan that ignores QTLs. A failed try yields None.

    Half of the tries also open no batch for a long step before its time in `wanted`.
    """
    steps, first = problem.steps, problem.lots.first
    is_long = steps.shortest >= np.maximum.reduceat(steps.shortest, first)[steps.lot] / 3
    long_starts = np.where(is_long, wanted.starts, NEVER)
    deadlines, look_ahead = np.minimum.reduceat(steps.start_by, first), steps.shortest // 4
    for turn in (np.minimum.reduceat(long_starts, first), np.maximum.reduceat(wanted.starts, first)):
        for holds in (np.where(is_long, wanted.starts, 0), np.zeros_like(look_ahead)):
            order, waits = np.lexsort((turn, deadlines)), bool(problem.prices.short_run)
            yield _book(problem, order, look_ahead, holds, waits, problem.maintenance.late)


def _book_all(problem: Problem, share: float, waits: bool, maintenance: Array) -> Plan | None:
    steps = problem.steps
    look_ahead = (steps.shortest * share).astype(np.int64)
    urgent = np.minimum.reduceat(steps.start_by, problem.lots.first)[steps.lot] < NEVER
    holds = np.where(urgent, 0, _last_mate_ready(problem, look_ahead))
    order = first_come_order(problem)
    plan = _book(problem, order, look_ahead, holds, waits, maintenance)
    if plan is None and has_spendable_tools(problem):  # then the cleanest recipes must go first
        levels = np.where(problem.durations[steps.operation] > 0, problem.tolls.level[steps.recipe], 0).max(axis=1)
        order = order[np.argsort(np.maximum.reduceat(levels, problem.lots.first)[order], kind="stable")]
        plan = _book(problem, order, look_ahead, holds, waits, maintenance)
    return plan


def has_spendable_tools(problem: Problem) -> bool:
    """Whether some tool wears out or gets contaminated, and cannot be serviced."""
    return bool((problem.tools.has_condition & (problem.tools.service == NONE)).any())


def _book(
    problem: Problem, order: Array, patience: Array, holds: Array, waits: bool, maintenance: Array
) -> Plan | None:
    board = new_board(problem)
    board.maintenance[:] = maintenance
    bookings = new_bookings(board)
    bookings.steps.patience, bookings.steps.hold_until = patience, holds
    if waits:
        wait_for_minimums(bookings)
    if book_lots(bookings, order) != NONE or not time_board(board):
        return None
    advance_maintenance(board)
    return read_plan(board)


def wait_for_minimums(bookings: Bookings) -> None:
    """Have a new batch wait until enough lots can be there, if the step's deadlines allow that."""
    problem, steps = bookings.board.problem, bookings.board.problem.steps
    least = np.where(problem.durations[steps.operation] > 0, problem.rules.least[steps.recipe], 0).max(axis=1)
    order = np.lexsort((steps.release, steps.kind))
    wafers = steps.wafers[order].cumsum()
    last_of_kind = np.searchsorted(steps.kind[order], steps.kind[order], side="right") - 1
    last = np.searchsorted(wafers, wafers - steps.wafers[order] + least[order]).clip(
        np.arange(len(order)), last_of_kind
    )
    enough = np.empty(len(order), np.int64)
    enough[order] = steps.release[order[last]]
    latest = _latest_starts(problem)
    bookings.steps.latest = np.maximum(latest, 1)
    bookings.steps.hold_until = np.maximum(bookings.steps.hold_until, np.where(enough <= latest, enough, 0))


def _latest_starts(problem: Problem) -> Array:
    """Return each step's latest start in ticks.

    A `start_by` also binds the steps before it, and through QTLs those after it.
    """
    steps = problem.steps
    latest, limits, followed = steps.start_by.copy(), problem.limits, steps.next != NONE
    for _ in range((problem.lots.last - problem.lots.first).max()):
        np.minimum.at(latest, limits.target, (latest + steps.shortest)[limits.origin] + limits.wait)
        latest[followed] = np.minimum(latest, latest[steps.next] - steps.shortest - steps.transfer)[followed]
    return latest


def first_come_order(problem: Problem) -> Array:
    lots = problem.lots
    return np.lexsort((-lots.priority, lots.arrival, np.minimum.reduceat(problem.steps.start_by, lots.first)))


def _last_mate_ready(problem: Problem, look_ahead: Array) -> Array:
    """Return, per step, when the last lot that could join its batch within the look-ahead is ready, in ticks."""
    steps = problem.steps
    capacity = np.where(problem.durations > 0, problem.tools.capacity, 0).max(axis=1)[steps.operation]
    order = np.lexsort((steps.release, steps.kind))
    keys = steps.kind.astype(np.int64) * NEVER + steps.release
    within_reach = np.searchsorted(keys[order], (keys + look_ahead)[order], side="right")
    last = np.minimum(within_reach, np.arange(len(order)) + capacity[order]) - 1
    ready = np.empty(len(order), np.int64)
    ready[order] = steps.release[order[last]]
    return ready
