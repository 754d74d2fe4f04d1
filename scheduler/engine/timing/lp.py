"""The paper's timing LP (A1 to A7) in OR-Tools, with transfers, nested QTLs, overlapping batches and downtime added."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from ortools.linear_solver.python import model_builder_helper as ortools
from scipy import sparse

from scheduler.engine.compiled.bundle import Array
from scheduler.engine.problem import NONE, TICKS_PER_MINUTE
from scheduler.engine.timing.board import Board
from scheduler.engine.timing.tool_rules import place_services, put_past_stops, tool_gaps

TIME_LIMIT = 10.0  # seconds for one LP


class LpGaveUpError(RuntimeError):
    """The LP ended with neither a solution nor a proof that there is none."""


@dataclass(frozen=True)
class Network:
    """A board's timing rules. Each arc reads start[later] >= start[earlier] + gap; the QTLs are the last arcs."""

    batches: Array  # the board's number for each variable
    variable_of: Array  # per step, or NONE
    earliest: Array
    setups: Array
    earlier: Array
    later: Array
    gaps: Array
    tool_arcs: int  # how many of the first arcs order a tool's batches
    limits: Array  # each QTL's index in the problem

    def matrix(self) -> sparse.csr_matrix:
        rows = np.tile(np.arange(len(self.gaps)), 2)
        signs = np.repeat([1.0, -1.0], len(self.gaps))
        columns = np.concatenate([self.later, self.earlier])
        return sparse.csr_matrix((signs, (rows, columns)), shape=(len(self.gaps), len(self.batches)))


def build_network(board: Board) -> Network:
    steps, assigned = board.problem.steps, board.assignments.batch
    placed = np.flatnonzero(assigned != NONE)
    numbers = np.unique(assigned[placed])
    variables = np.full(len(board.batches) + 1, NONE)  # the extra entry maps NONE to NONE
    variables[numbers] = np.arange(len(numbers))
    variable_of = np.append(variables[assigned], NONE)
    batches = board.batches[numbers]
    before, durations = board.batches[batches.before], batches.duration
    setups, spacing = np.zeros((2, len(numbers)), np.int64)
    tool_gaps(board, numbers.astype(np.int64), setups, spacing)

    predecessor = variables[batches.before]
    earliest = np.where(predecessor == NONE, before.start + spacing, 0)
    np.maximum.at(earliest, variable_of[placed], steps.release[placed])

    follows = np.flatnonzero(predecessor != NONE)
    moves = placed[variable_of[steps.next[placed]] != NONE]
    origins, targets = variable_of[board.problem.limits.origin], variable_of[board.problem.limits.target]
    limited = np.flatnonzero((origins != NONE) & (targets != NONE))
    arcs = [
        (predecessor[follows], follows, spacing[follows]),
        (variable_of[moves], variable_of[steps.next[moves]], durations[variable_of[moves]] + steps.transfer[moves]),
        (targets[limited], origins[limited], -durations[origins[limited]] - board.problem.limits.wait[limited]),
    ]
    earlier, later, gaps = (np.concatenate(column) for column in zip(*arcs, strict=True))
    return Network(numbers, variable_of[:-1], earliest, setups, earlier, later, gaps, len(follows), limited)


def minimise(costs: Array, lower: Array, upper: Array, matrix: sparse.csr_matrix, at_least: Array) -> Array | None:
    """Solve min costs·x with matrix·x >= at_least and x within bounds, all in ticks. None if infeasible.

    The matrices here are totally unimodular, so a simplex solution rounds to ticks without loss.
    """
    solver = _solve(costs, lower, upper, matrix, at_least)
    return np.rint(solver.variable_values() * TICKS_PER_MINUTE).astype(np.int64) if solver else None


def _solve(costs: Array, lower: Array, upper: Array, matrix: sparse.csr_matrix, at_least: Array) -> Any:
    model = ortools.ModelBuilderHelper()
    model.fill_model_from_sparse_data(
        lower / TICKS_PER_MINUTE,
        upper / TICKS_PER_MINUTE,
        costs,
        at_least / TICKS_PER_MINUTE,
        np.full(len(at_least), np.inf),
        matrix,
    )
    solver = ortools.ModelSolverHelper("glop")
    solver.set_solver_specific_parameters("use_dual_simplex: true")
    solver.set_time_limit_in_seconds(TIME_LIMIT)
    solver.solve(model)
    if solver.status() == ortools.SolveStatus.INFEASIBLE:
        return None
    if solver.status() != ortools.SolveStatus.OPTIMAL:
        raise LpGaveUpError(f"The LP ended with status {solver.status().name}.")
    return solver


def time_board_with_lp(board: Board, network: Network | None = None) -> bool:
    """Set every batch's start, as `kernel.time_board` does. False if no times hold the QTLs."""
    if not place_services(board):
        return False
    network = network or build_network(board)
    if not len(network.batches):
        return True
    # Every start costs 1 on top of the lots' weights. That picks the earliest of the optimal solutions.
    costs = 1.0 + _weights(board, network)
    lower, upper, matrix = network.earliest, np.full(len(costs), np.inf), network.matrix()
    while (starts := minimise(costs, lower, upper, matrix, network.gaps)) is not None:
        # Downtime is not linear. A batch whose earliest start hits a window must follow it, so bound it and repeat.
        put_past_stops(board, network.batches.astype(np.int64), clear := starts.copy())
        if np.array_equal(clear, starts):
            board.batches.start[network.batches] = starts
            return True
        lower = clear
    return False


def with_tool_sooner(board: Board, network: Network, tool: int, sooner: int) -> Network:
    """Return the network as if the tool were free `sooner` ticks earlier for each of its batches."""
    own = board.batches.tool[network.batches] == tool
    gaps, lots_ready = network.gaps.copy(), _lots_ready(board, network)
    gaps[: network.tool_arcs] -= sooner * own[network.later[: network.tool_arcs]]
    return replace(network, gaps=gaps, earliest=np.maximum(network.earliest - sooner * own, lots_ready))


def _lots_ready(board: Board, network: Network) -> Array:
    ready = np.zeros(len(network.batches), np.int64)
    np.maximum.at(ready, network.variable_of, board.problem.steps.release)
    return ready


def timing_duals(board: Board, network: Network) -> tuple[Array, Array]:
    """Return the cost saved per minute added to each QTL, and per minute that each tool is free sooner.

    The board must be timed. Raises `LpGaveUpError` if the LP finds no solution.
    """
    batches, lower = board.batches[network.batches], network.earliest.copy()
    for tool, _, closes in downtime_windows(board):
        follows = (batches.tool == tool) & (batches.start == closes + network.setups)
        lower[follows] = batches.start[follows]
    for tool, _, closes in no_start_windows(board):
        lower[(batches.tool == tool) & (batches.start == closes)] = closes
    solver = _solve(_weights(board, network), lower, np.full(len(lower), np.inf), network.matrix(), network.gaps)
    if solver is None:
        raise LpGaveUpError("The LP rejected a timed board.")
    arcs, lots_ready = solver.dual_values(), _lots_ready(board, network)
    waits_for_tool = np.where(lower > lots_ready, solver.reduced_costs(), 0)
    waits_for_tool[network.later[: network.tool_arcs]] += arcs[: network.tool_arcs]
    return arcs[len(arcs) - len(network.limits) :], np.bincount(batches.tool, waits_for_tool, len(board.problem.tools))


def _weights(board: Board, network: Network) -> Array:
    placed = network.variable_of != NONE
    return np.bincount(network.variable_of[placed], board.problem.steps.weight[placed], len(network.batches))


def no_start_windows(board: Board) -> list[tuple[int, int, int]]:
    """Return each period in which no batch may start, as (tool, start, end) with times in ticks."""
    tools, windows = board.problem.tools, board.problem.no_starts
    owners = np.repeat(np.arange(len(tools)), tools.end_no_start - tools.first_no_start)
    return list(zip(owners.tolist(), windows.start.tolist(), windows.end.tolist(), strict=True))


def downtime_windows(board: Board) -> list[tuple[int, int, int]]:
    """Return each downtime, and each maintenance job where the board has it, as (tool, start, end) in ticks."""
    tools, downtime, jobs = board.problem.tools, board.problem.downtime, board.problem.maintenance
    owners = np.repeat(np.arange(len(tools)), tools.end_down - tools.first_down)
    columns = (
        (owners, jobs.tool),
        (downtime.start, board.maintenance),
        (downtime.end, board.maintenance + jobs.duration),
    )
    return sorted(zip(*(np.concatenate(pair).tolist() for pair in columns), strict=True))
