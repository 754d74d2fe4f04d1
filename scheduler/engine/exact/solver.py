"""Runs CP-SAT under the monitor's clock and Stop."""

import math
import queue
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from ortools.sat.python import cp_model

from scheduler.engine.dbsa_plus.search import improve
from scheduler.engine.dbsa_plus.spending import Budget
from scheduler.engine.exact.model import ExactModel
from scheduler.engine.monitor import Monitor
from scheduler.engine.problem import NONE, TICKS_PER_MINUTE, Problem
from scheduler.engine.timing.board import new_board
from scheduler.engine.timing.kernel import time_board
from scheduler.engine.timing.layout import Layout, load_board, read_plan
from scheduler.model.settings import Settings

PROOF_SECONDS = 20.0
WARM_START_SHARE, WARM_START_MOVES_PER_STEP = 0.1, 10_000


def run(problem: Problem, settings: Settings, monitor: Monitor) -> None:
    """Run `dbsa+` briefly for a warm start, and then CP-SAT."""
    with monitor.opening_stage(WARM_START_SHARE):
        budget = Budget(WARM_START_MOVES_PER_STEP * len(problem.steps), monitor.time_limit)
        improve(problem, settings.automatic, monitor, budget)
    if not monitor.should_end():
        run_cp_sat(problem, settings, monitor)


def run_cp_sat(problem: Problem, settings: Settings, monitor: Monitor) -> None:
    """Improve on the monitor's best plan, or prove that nothing can."""
    monitor.phase = "CP-SAT"
    exact, board = ExactModel(problem), new_board(problem)

    def offer(layout: Layout) -> None:
        load_board(board, layout)
        time_board(board)
        monitor.offer(read_plan(board))
        monitor.evaluations += 1
        monitor.record(monitor.seconds / monitor.time_limit)

    arrivals = float(problem.steps.weight[problem.lots.last] @ problem.lots.arrival) / TICKS_PER_MINUTE
    if settings.objective == "tardiness":
        goals = [(exact.tardiness() + exact.prices(), 0.0), (exact.weighted_completion(), arrivals)]
    else:
        goals = [(exact.weighted_completion() + exact.prices(), arrivals)]
    for rank, (goal, offset) in enumerate(goals):
        exact.hint(monitor.best.layout)
        exact.model.minimize(goal)
        solver, status = run_model(exact, settings, monitor, math.inf, offer)
        if rank == 0 and is_exact(problem) and status in (cp_model.OPTIMAL, cp_model.FEASIBLE):
            monitor.lower_bound = solver.best_objective_bound * exact.objective_unit - offset
        if status != cp_model.OPTIMAL:
            break
        exact.model.add(goal <= solver.value(goal))
    else:
        monitor.optimal = is_exact(problem)
    monitor.record(1.0)


def is_exact(problem: Problem) -> bool:
    """Whether the model covers every plan, so that its proofs hold.

    It has a service directly before its batch. On a tool with stops, a plan with the two apart might be better.
    """
    tools = problem.tools
    has_stops = (tools.end_down > tools.first_down) | (tools.end_job > tools.first_job)
    return not (has_stops & (tools.service != NONE)).any()


def run_model(
    exact: ExactModel, settings: Settings, monitor: Monitor, seconds: float, on_solution: Callable[[Layout], None]
) -> tuple[Any, Any]:
    """Solve the model, and return the solver and its status. `on_solution` is called on this thread."""
    solver, found, statuses = cp_model.CpSolver(), queue.SimpleQueue[Layout](), []
    solver.parameters.max_time_in_seconds = max(min(seconds, monitor.time_limit - monitor.seconds), 0)
    # On macOS, OR-Tools 9.15 deadlocks with more than one worker once pyarrow is loaded: google/or-tools#5119.
    solver.parameters.num_workers = 1 if sys.platform == "darwin" else settings.thread_count
    solver.parameters.random_seed = settings.seed % 2**31
    solver.parameters.catch_sigint_signal = False

    class Collector(cp_model.CpSolverSolutionCallback):
        def on_solution_callback(self) -> None:
            found.put(exact.read(self))

    def poll() -> None:
        while not found.empty():
            on_solution(found.get())
        if monitor.halt[0]:
            solver.stop_search()

    monitor.in_parallel([lambda: statuses.append(solver.solve(exact.model, Collector()))], poll)
    poll()
    if statuses[0] == cp_model.MODEL_INVALID:
        reason = (exact.model.validate() or solver.solution_info()).splitlines()[0][:200]
        monitor.notes.append(f"CP-SAT refused its model ({reason}), so this plan is not its own.")
    return solver, statuses[0]


def most_lots(problem: Problem, settings: Settings, monitor: Monitor) -> tuple[Layout, int]:
    """Return a plan for as many lots as CP-SAT fits in, and how many lots it proves must be left out."""
    exact = ExactModel(problem, optional_lots=True)
    found = [Layout(np.full(len(problem.steps), NONE), problem.steps.release)]
    exact.model.minimize(len(exact.kept) - sum(exact.kept))
    solver, status = run_model(exact, settings, monitor, min(PROOF_SECONDS, monitor.time_limit / 2), found.append)
    return found[-1], round(solver.best_objective_bound) if status in (cp_model.OPTIMAL, cp_model.FEASIBLE) else 0
