"""A run from start to end: arrays, search, the two LPs, the checker."""

import pkgutil
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass

from scheduler.engine.adapting import adapt
from scheduler.engine.bound import lower_bound
from scheduler.engine.dispatch import dispatch
from scheduler.engine.exact.size import decline_if_too_large
from scheduler.engine.monitor import Monitor
from scheduler.engine.problem import Problem, build_problem
from scheduler.engine.timing.board import new_board
from scheduler.engine.timing.kernel import time_board
from scheduler.engine.timing.layout import Layout, Plan, load_board, read_board, to_schedule
from scheduler.engine.timing.lp import LpGaveUpError, time_board_with_lp
from scheduler.engine.timing.margins import widen_margins
from scheduler.engine.warmup import is_compiling, start_warm_up
from scheduler.model.algorithms import ALGORITHMS, EVOLUTIONARY, WARM_STARTING
from scheduler.model.case import Case
from scheduler.model.check import check
from scheduler.model.errors import InputError, NoPlanError
from scheduler.model.limits import MOST_GENES
from scheduler.model.result import FIRST_PLAN, Progress, Result
from scheduler.model.schedule import Schedule
from scheduler.model.settings import Settings
from scheduler.model.wording import listed

COMPILING = "Compiling the solver (first start only)"
REPORT_SECONDS = 0.1
PREVIEW_SECONDS = 0.5


@dataclass(frozen=True)
class _Opening:
    """The case without the lots set aside, the dispatch rule's plan if it is valid, and the best valid plan known."""

    case: Case
    problem: Problem
    baseline: Plan | None
    known: Plan
    set_aside: tuple[str, ...]


def run_pipeline(
    case: Case,
    settings: Settings,
    progress: Callable[[Progress], None],
    stop: threading.Event,
    initial: Schedule | None,
) -> Result:
    if initial and settings.algorithm not in WARM_STARTING:
        raise InputError(
            f"{settings.algorithm} cannot start from a schedule. Use {listed(list(WARM_STARTING), last='or')}."
        )
    problem = build_problem(case, settings.objective, settings.safety_buffer)
    if settings.algorithm in ("dbsa+", *EVOLUTIONARY) and settings.population * len(problem.steps) > MOST_GENES:
        most = MOST_GENES // len(problem.steps)
        raise InputError(
            f"A population of {settings.population:,} needs too much memory for this case. Use {most:,} at most."
        )
    if settings.algorithm == "cp-sat":
        decline_if_too_large(problem)
    _wait_for_kernels(progress, stop)
    reporter = _Reporter(progress)
    with ThreadPoolExecutor(settings.thread_count, "search") as pool:
        monitor = Monitor(settings, pool, stop.is_set, reporter)
        opening = reporter.opening = _open(case, problem, settings, monitor, initial)
        _search(opening, settings, monitor)
        search_seconds, stopped = monitor.seconds, stop.is_set()
        case, problem, best = opening.case, opening.problem, monitor.best
        bound = pool.submit(lower_bound, problem, best.layout, settings.objective == "tardiness")
        schedule = finish(case, problem, best.layout, monitor.notes)
        baseline = finish(case, problem, opening.baseline.layout, []) if opening.baseline else None
    value, floor = monitor.objective(best.score), max(bound.result(), monitor.lower_bound)
    optimal = monitor.optimal or (settings.objective != "tardiness" and floor >= value - 1e-6)
    return Result(
        case,
        settings,
        schedule,
        baseline,
        tuple(monitor.convergence),
        monitor.evaluations,
        search_seconds,
        stopped,
        tuple(monitor.notes),
        value if optimal else floor,
        optimal,
        opening.set_aside,
    )


def _wait_for_kernels(progress: Callable[[Progress], None], stop: threading.Event) -> None:
    warm_up = start_warm_up()
    while wait([warm_up], REPORT_SECONDS).not_done:
        progress(Progress(COMPILING if is_compiling() else "Starting"))
        if stop.is_set() and is_compiling():
            raise NoPlanError("Stopped while the solver was compiling, before it had a plan.")
    warm_up.result()


def _open(case: Case, problem: Problem, settings: Settings, monitor: Monitor, initial: Schedule | None) -> _Opening:
    baseline, set_aside = _if_valid(dispatch(problem)), tuple[str, ...]()
    plans = [_if_valid(adapt(case, problem, initial)) if initial else None]
    if not (baseline or plans[0]):
        from scheduler.engine.triage import triage  # imports CP-SAT, which is slow

        outcome = triage(case, settings, monitor)
        if outcome.reasons:
            error = outcome.error(len(case.lots))
            if not (settings.set_aside and error.set_aside):
                raise error
            monitor.notes.append(outcome.note())
            case, set_aside = case.without(outcome.reasons), error.set_aside
            problem = build_problem(case, settings.objective, settings.safety_buffer)
            baseline = _if_valid(dispatch(problem))
        plans = [_if_valid(adapt(case, problem, schedule)) for schedule in (initial, outcome.schedule) if schedule]
    known = min(filter(None, [*plans, baseline]), key=lambda plan: plan.score, default=None)
    if known is None:
        raise NoPlanError("No valid plan was found in the time allowed, but one may exist.")
    return _Opening(case, problem, baseline, known, set_aside)


def _if_valid(plan: Plan | None) -> Plan | None:
    return plan if plan and plan.score.overrun == 0 else None


def _search(opening: _Opening, settings: Settings, monitor: Monitor) -> None:
    name = settings.algorithm
    if name == "dispatch" and opening.baseline is None:
        raise NoPlanError("The dispatch rule misses a limit on this case. A valid plan exists: use dbsa+.")
    if name in EVOLUTIONARY:
        _search_named(name)(opening.problem, settings, monitor)
        if monitor.has_plan:
            return
        source = "the dispatch rule's" if opening.baseline else "a first-come plan with the urgent lots fitted in"
        monitor.notes.append(f"{name} found no valid plan of its own, so this is {source}.")
    monitor.phase = FIRST_PLAN
    monitor.evaluations += 1
    monitor.offer(opening.known)
    monitor.record(0.0)
    if name in WARM_STARTING:
        _search_named(name)(opening.problem, settings, monitor)


def _search_named(name: str) -> Callable[[Problem, Settings, Monitor], None]:
    return pkgutil.resolve_name(f"{__package__}.{ALGORITHMS[name].search}")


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

    def __init__(self, progress: Callable[[Progress], None]) -> None:
        self.opening: _Opening | None = None
        self._progress = progress
        self._next_report = self._next_preview = 0.0
        self._layout: Layout | None = None
        self._schedule: Schedule | None = None

    def __call__(self, monitor: Monitor) -> None:
        now, layout, opening = time.perf_counter(), monitor.best.layout, self.opening
        preview_due = monitor.has_plan and layout is not self._layout and now >= self._next_preview
        if opening and preview_due:
            self._layout, self._schedule = (
                layout,
                _checked(opening.case, to_schedule(opening.case, opening.problem, layout)),
            )
            self._next_preview = now + max(PREVIEW_SECONDS, 50 * (time.perf_counter() - now))
        if preview_due or now >= self._next_report:
            self._progress(Progress(monitor.phase, monitor.fraction, tuple(monitor.convergence), self._schedule))
            self._next_report = now + REPORT_SECONDS
