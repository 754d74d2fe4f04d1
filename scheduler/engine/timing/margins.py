"""The second LP: widen QTL margins without delaying any lot.

The earliest start times clean each lot as soon as its QTL allows, which leaves no margin at all.
"""

import numpy as np
from scipy import sparse

from scheduler.engine.compiled.bundle import Array
from scheduler.engine.first_plan.buffers import COMFORTABLE_MINUTES
from scheduler.engine.problem import NEVER, ticks
from scheduler.engine.timing.board import Board
from scheduler.engine.timing.lp import (
    LpGaveUpError,
    Network,
    build_network,
    downtime_windows,
    minimise,
    no_start_windows,
)

# (margin in minutes, cost per minute short of it). Falling costs lift the thinnest margins first.
SHORTFALL_COSTS = ((5, 1000.0), (15, 100.0), (COMFORTABLE_MINUTES, 10.0))
HOME_COST = 50.0  # in a replan with few changes, a step keeps its old time unless its margin is thin
LOADING_MINUTES = 10  # no batch is put off to within this of a period without starts
WAIT_COST = 1.0
DELAY_COST = 0.001  # keeps a batch early when moving it helps no margin


Goal = tuple[Array | int, Array | float]  # a margin in ticks, and the cost per minute short of it; per limit or for all


def widen_margins(board: Board) -> None:
    """Delay batches to widen QTL margins, but let no lot end later. The board must have its earliest times."""
    meet_goals(board, build_network(board), [(ticks(margin), cost) for margin, cost in SHORTFALL_COSTS], WAIT_COST)


def meet_goals(
    board: Board,
    network: Network,
    margins: list[Goal],
    wait_cost: float,
    may_delay: bool = False,
    safe_starts: tuple[Array, Array, float] | None = None,
) -> None:
    """Delay batches so that the limits miss their `margins` at least cost. Raises `LpGaveUpError` on failure.

    A goal's arrays list the QTLs first, then the `start_by` times. A lot may end later only with `may_delay`, and each
    minute then costs its weight. `safe_starts` has steps, a latest start for each, and the cost per minute past it.
    """
    steps, arcs = board.problem.steps, network.matrix()
    # Each limit's margin is margin_rows·start - margin_offsets; start_by counts, as it is a QTL already running.
    running, first_qtl = np.flatnonzero(steps.start_by < NEVER), len(network.gaps) - len(network.limits)
    starts = sparse.identity(len(network.batches), format="csr")
    margin_rows = sparse.vstack([arcs[first_qtl:], -starts[network.variable_of[running]]])
    margin_offsets = np.concatenate([network.gaps[first_qtl:], -steps.start_by[running]])
    # Each goal reads row·start + shortfall >= target, at a cost for each minute of shortfall.
    goals = [(margin_rows, margin_offsets + margin, cost) for margin, cost in margins]
    homed = np.flatnonzero((steps.move_cost > 0) & (steps.home_tool == board.batches.tool[board.assignments.batch]))
    home_cost = 5 * wait_cost if may_delay else HOME_COST  # no lot ends later for the sake of an old time
    goals += [
        (sign * starts[network.variable_of[homed]], sign * steps.home_start[homed], home_cost) for sign in (1, -1)
    ]
    if safe_starts:
        feeders, times, cost = safe_starts
        goals.append((-starts[network.variable_of[feeders]], -times, cost))
    shortfalls = sum(len(targets) for _, targets, _ in goals)
    if not shortfalls:
        return

    goal_rows = sparse.vstack([rows for rows, _, _ in goals])
    matrix = sparse.bmat([[arcs, None], [goal_rows, sparse.identity(shortfalls)]], "csr")
    at_least = np.concatenate([network.gaps, *(targets for _, targets, _ in goals)])
    start_costs = wait_cost * (DELAY_COST - np.asarray(margin_rows.sum(axis=0)).ravel())
    if may_delay:
        start_costs += np.bincount(network.variable_of, steps.weight, len(start_costs))
    costs = np.concatenate([start_costs, *(np.full(len(targets), cost) for _, targets, cost in goals)])
    lower = np.concatenate([board.batches.start[network.batches], np.zeros(shortfalls)])
    upper = np.concatenate([_latest_starts(board, network, may_delay), np.full(shortfalls, np.inf)])
    solution = minimise(costs, lower, upper, matrix, at_least)
    if solution is None:
        raise LpGaveUpError("The margin LP rejected the plan's own start times.")
    board.batches.start[network.batches] = solution[: len(network.batches)]


def _latest_starts(board: Board, network: Network, may_delay: bool) -> Array:
    batches, steps = board.batches[network.batches], board.problem.steps
    latest = np.full(len(batches), (batches.start + batches.duration).max())
    np.minimum.at(latest, network.variable_of, steps.start_by)
    for tool, opens, _ in downtime_windows(board):
        ahead = (batches.tool == tool) & (batches.start < opens)
        latest[ahead] = np.minimum(latest, opens - batches.duration)[ahead]
    for tool, opens, _ in no_start_windows(board):
        ahead = (batches.tool == tool) & (batches.start < opens)
        latest[ahead] = np.minimum(latest, np.maximum(opens - ticks(LOADING_MINUTES), batches.start))[ahead]
    # Completions are held by bounds: a row that caps the objective instead makes GLOP stall.
    finishing = [] if may_delay else network.variable_of[board.problem.lots.last]
    latest[finishing] = batches.start[finishing]
    return latest
