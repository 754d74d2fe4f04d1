"""A run from start to end: arrays, search, the two LPs, the checker."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

from scheduler.check import check
from scheduler.errors import NoPlanError
from scheduler.model import Case, Schedule
from scheduler.result import Progress, Result
from scheduler.search.algorithms import SEARCHES
from scheduler.search.dispatch import dispatch
from scheduler.search.monitor import Monitor
from scheduler.search.warmup import is_compiling, start_warm_up
from scheduler.settings import Settings
from scheduler.timing.board import new_board
from scheduler.timing.kernel import time_board
from scheduler.timing.layout import Layout, load_board, read_board, to_schedule
from scheduler.timing.lp import LpGaveUpError, time_board_with_lp
from scheduler.timing.margins import widen_margins
from scheduler.timing.problem import Problem, build_problem

COMPILING = "Compiling the solver (first start only)"
REPORT_SECONDS = 0.1
PREVIEW_SECONDS = 0.5


def run_pipeline(case: Case, settings: Settings, progress: Callable[[Progress], None], stop: threading.Event) -> Result:
    warm_up = start_warm_up()
    while wait([warm_up], REPORT_SECONDS).not_done:
        progress(Progress(COMPILING if is_compiling() else "Starting"))
        if stop.is_set() and is_compiling():
            raise NoPlanError("Stopped while the solver was compiling, before it had a plan.")
    warm_up.result()

    problem = build_problem(case, settings.objective, settings.safety_buffer)
    rule = dispatch(problem)
    baseline = rule[1] if rule and rule[0].overrun == 0 else None
    with ThreadPoolExecutor(settings.thread_count, "search") as pool:
        monitor = Monitor(settings, pool, stop.is_set, _Reporter(case, problem, progress))
        SEARCHES[settings.algorithm](problem, settings, monitor)
    if not monitor.has_plan and rule and baseline:
        monitor.notes.append(f"{settings.algorithm} found no valid plan of its own, so this is the dispatch rule's.")
        monitor.offer(*rule)
        monitor.record(1.0)
    search_seconds, stopped = monitor.seconds, stop.is_set()
    if not monitor.has_plan or monitor.best_layout is None:
        raise NoPlanError("No schedule was found that holds every QTL and start_by. Allow more time, or relax them.")
    return Result(
        case,
        settings,
        finish(case, problem, monitor.best_layout, monitor.notes),
        finish(case, problem, baseline, []) if baseline else None,
        tuple(monitor.convergence),
        monitor.evaluations,
        search_seconds,
        stopped,
        tuple(monitor.notes),
    )


def finish(case: Case, problem: Problem, layout: Layout, notes: list[str]) -> Schedule:
    """Time a plan with the LP, widen its margins with the second LP, and have it checked."""
    board = new_board(problem)
    load_board(board, layout)
    try:
        if not time_board_with_lp(board):
            raise LpGaveUpError("The LP rejected a plan that the search had timed.")
        widen_margins(board)
    except LpGaveUpError as error:
        time_board(board)
        notes.append(f"{error} The plan keeps its earliest start times, so its QTL margins were not widened.")
    return _checked(case, to_schedule(case, problem, read_board(board)))


def _checked(case: Case, schedule: Schedule) -> Schedule:
    if broken := check(case, schedule):
        raise NoPlanError(f"The checker rejected the solver's schedule. Please report this as a bug. {broken[0]}")
    return schedule


class _Reporter:
    """Passes progress on at a pace that costs the search little."""

    def __init__(self, case: Case, problem: Problem, progress: Callable[[Progress], None]) -> None:
        self._case, self._problem, self._progress = case, problem, progress
        self._next_report = self._next_preview = 0.0
        self._layout: Layout | None = None
        self._schedule: Schedule | None = None

    def __call__(self, monitor: Monitor) -> None:
        now, layout = time.perf_counter(), monitor.best_layout
        preview_due = monitor.has_plan and layout is not self._layout and now >= self._next_preview
        if layout and preview_due:
            self._layout, self._schedule = layout, _checked(self._case, to_schedule(self._case, self._problem, layout))
            self._next_preview = now + max(PREVIEW_SECONDS, 50 * (time.perf_counter() - now))
        if preview_due or now >= self._next_report:
            self._progress(Progress(monitor.phase, monitor.fraction, tuple(monitor.convergence), self._schedule))
            self._next_report = now + REPORT_SECONDS
