"""Completes a plan that covers only some lots, or that was made for a somewhat different case."""

from collections import Counter
from dataclasses import replace

import numpy as np

from scheduler.engine.compiled.bundle import Array
from scheduler.engine.dispatching.booking import book_lots, new_bookings
from scheduler.engine.dispatching.first_come import first_come_order, wait_for_minimums
from scheduler.engine.problem import NEVER, NONE, Problem, ticks
from scheduler.engine.timing.board import Board, new_board
from scheduler.engine.timing.kernel import time_board
from scheduler.engine.timing.layout import Layout, Plan, load_board, read_plan
from scheduler.engine.timing.score import score_board
from scheduler.model.case import Case
from scheduler.model.horizon import LATER
from scheduler.model.maintenance import earliest_starts, latest_starts, placed_jobs, services_on
from scheduler.model.schedule import TOLERANCE, Schedule


def adapt(case: Case, problem: Problem, schedule: Schedule) -> Plan | None:
    """Keep the schedule's batches and order for every lot that still fits, and book the other lots around them."""
    return repaired(new_board(problem), layout_of(case, schedule))


def repaired(board: Board, wanted: Layout, order: Array | None = None, most_delay: int = NEVER) -> Plan | None:
    """Return a plan that holds every QTL, from a layout that may lack steps or break limits, or None on failure.

    Lots keep their places in this `order`, unless that delays a step by over `most_delay` ticks. The rest are booked.
    """
    problem, lots = board.problem, board.problem.lots
    kept = np.zeros(len(lots), np.bool_)

    def holds(chosen: Array) -> bool:
        load_board(board, replace(wanted, tools=np.where(chosen[problem.steps.lot], wanted.tools, NONE)))
        if not time_board(board) or score_board(board).overrun:
            return False
        delays = board.batches.start[board.assignments.batch] - wanted.starts
        return most_delay == NEVER or not (delays[chosen[problem.steps.lot]] > most_delay).any()

    def keep_what_holds(group: Array) -> None:
        kept[group] = True
        if not holds(kept):
            kept[group] = False
            for half in np.array_split(group, 2) if len(group) > 1 else ():
                keep_what_holds(half)

    order = first_come_order(problem) if order is None else order
    keep_what_holds(order[np.minimum.reduceat(wanted.tools, lots.first)[order] != NONE])
    if kept.all():
        return read_plan(board)
    holds(kept)
    bookings = new_bookings(board)
    if problem.prices.short_run:
        wait_for_minimums(bookings)
    if book_lots(bookings, order[~kept[order]]) != NONE or not time_board(board):
        return None
    return read_plan(board)


def with_short_runs_left(case: Case, problem: Problem, plan: Plan) -> Plan:
    """Return the plan with each short run left for after the horizon where that scores better, the last first.

    The search would take long to find all of these.
    """
    stand_ins = np.array([tool.group == LATER for tool in case.tools])
    if not stand_ins.any():
        return plan
    board, steps = new_board(problem), problem.steps
    options = problem.durations * stand_ins
    for members in sorted(_short_runs(problem, plan.layout), key=lambda members: -plan.layout.starts[members[0]]):
        own_options = options[steps.operation[members]]
        if not own_options.any(axis=1).all():
            continue
        tools, starts = plan.layout.tools.copy(), plan.layout.starts.copy()
        tools[members], starts[members] = own_options[0].argmax(), starts.max() + 1
        for step in members:  # the lots' later steps go behind all others
            following = np.arange(step + 1, problem.lots.last[steps.lot[step]] + 1)
            starts[following] = starts.max() + 1 + np.arange(len(following))
        trial = repaired(board, replace(plan.layout, tools=tools, starts=starts))
        plan = trial if trial and trial.score < plan.score else plan
    return plan


def _short_runs(problem: Problem, layout: Layout) -> list[Array]:
    """Return the steps of each batch that is below its minimum."""
    order, opens = layout.in_tool_order()
    edges, firsts = np.append(np.flatnonzero(opens), len(order)), order[opens]
    wafers = np.add.reduceat(problem.steps.wafers[order], edges[:-1])
    least = problem.rules.least[problem.steps.recipe[firsts], layout.tools[firsts]]
    return [order[edges[batch] : edges[batch + 1]] for batch in np.flatnonzero(wafers < least)]


def layout_of(case: Case, schedule: Schedule) -> Layout:
    """Return the schedule as a layout. A step's tool is NONE if it has no place there, or one it may not keep."""
    tool_index = {tool.name: index for index, tool in enumerate(case.tools)}
    batch_starts = {(b[0].tool, b[0].batch): ticks(b[0].start) for row in schedule.batches.values() for b in row}
    kinds: dict[tuple[str, int], tuple[str, str]] = {}
    sizes, wafers = Counter[tuple[str, int]](), Counter[tuple[str, int]]()
    tools, starts = [], []
    for lot in case.lots:
        for step in lot.steps:
            placed, tool, start = schedule.of_step.get((lot.name, step.number)), NONE, 0
            if placed and placed.tool in case.usable(lot, step):
                batch, kind = (placed.tool, batch_starts[placed.tool, placed.batch]), (lot.family_at(step), step.recipe)
                fits = sizes[batch] < case.tool_named[placed.tool].capacity
                fits &= wafers[batch] + lot.wafers <= case.max_wafers(step.recipe, placed.tool)
                if kinds.setdefault(batch, kind) == kind and fits:
                    sizes[batch] += 1
                    wafers[batch] += lot.wafers
                    tool, start = tool_index[placed.tool], batch[1]
            tools.append(tool)
            starts.append(start)
    jobs = np.array(_maintenance_starts(case, schedule), np.int64)
    return Layout(
        np.array(tools), np.array(starts), jobs, _after_services(case, schedule) if case.with_condition else None
    )


def _after_services(case: Case, schedule: Schedule) -> Array:
    """Per step, whether its batch is the first behind one of the schedule's services that has yet to begin."""
    following = set()
    for tool in case.tools:
        for row in (row for row in services_on(tool, schedule) if row.start >= case.now - TOLERANCE):
            later = (batch for batch in schedule.batches.get(tool.name, []) if batch[0].start > row.start)
            following |= {(placed.lot, placed.step) for placed in next(later, [])}
    return np.array([(lot.name, step.number) in following for lot in case.lots for step in lot.steps])


def _maintenance_starts(case: Case, schedule: Schedule) -> list[int]:
    """Return each job's start in ticks, as the schedule has it.

    If one of a tool's jobs is missing there or ends after its window, all of them go as late as possible.
    """
    starts = []
    for tool in case.tools:
        rows = zip(tool.maintenance, placed_jobs(tool, schedule), strict=True)
        kept = [row.start for job, row in rows if row and row.end <= job.end + TOLERANCE]
        fresh = latest_starts(tool.maintenance) or earliest_starts(tool.maintenance) or []
        starts += kept if len(kept) == len(tool.maintenance) else fresh
    return [ticks(start) for start in starts]
