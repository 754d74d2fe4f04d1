"""A run from start to end: arrays, search, the two LPs, the checker."""

import pkgutil
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from functools import cache, partial

from scheduler.engine.depth import Depth
from scheduler.engine.exact.bound import lower_bound
from scheduler.engine.exact.size import decline_if_too_large
from scheduler.engine.first_plan.completing import layout_of
from scheduler.engine.first_plan.opening import Opening, open_by_rule, open_floor, plannable, with_best_rule
from scheduler.engine.monitor import Monitor
from scheduler.engine.open_end.hidden_short_runs import mended_open_end
from scheduler.engine.problem import Problem, build_problem
from scheduler.engine.putting_back import without_idle_changes
from scheduler.engine.timing.board import new_board
from scheduler.engine.timing.early_maintenance import advance_maintenance
from scheduler.engine.timing.kernel import time_board
from scheduler.engine.timing.layout import Layout, Plan, load_board, read_board, read_plan, to_schedule
from scheduler.engine.timing.lp import LpGaveUpError, time_board_with_lp
from scheduler.engine.timing.margins import widen_margins
from scheduler.engine.timing.risk import lower_risk
from scheduler.engine.timing.safer_cleans import with_safer_cleans
from scheduler.engine.timing.spare_services import drop_spare_services
from scheduler.engine.warmup import DEFAULT_PARTS, PUBLISHED, share_compiled, start_warm_up, warm_up
from scheduler.model.algorithms import ALGORITHMS, EVOLUTIONARY, WARM_STARTING
from scheduler.model.case import Case
from scheduler.model.check import undeclared_faults
from scheduler.model.errors import InputError, NoPlanError
from scheduler.model.floor import EDITING, FEW_CHANGES, Floor
from scheduler.model.held_clocks import held_clock_notes
from scheduler.model.horizon import LATER
from scheduler.model.kpis import measure, objective_value
from scheduler.model.limits import MOST_GENES
from scheduler.model.maintenance import earliest_starts
from scheduler.model.result import FIRST_PLAN, ConvergencePoint, Progress, Result, RuleFigures
from scheduler.model.running import OVERDUE_MINUTES, minutes_overdue, overdue_steps
from scheduler.model.schedule import PlacedMaintenance, Placement, Schedule
from scheduler.model.settings import Settings
from scheduler.model.wording import duration_text, listed, on_hold_text

COMPILING = "Compiling the solver (first start only)"
STUCK_NOTE = "Overdue outside the area, so no lot with a pressing clock waits for them"
REPORT_SECONDS = 0.1
PREVIEW_SECONDS = 0.5
BRIEF_MOVES = 40_000


def run_pipeline(
    floor: Floor,
    settings: Settings,
    progress: Callable[[Progress], None] | None,
    stop: threading.Event,
    initial: Schedule | None,
    depth: Depth,
) -> Result:
    if initial and settings.algorithm not in WARM_STARTING and depth is not Depth.QUICK:
        raise InputError(
            f"{settings.algorithm} cannot start from a schedule. Use {listed(list(WARM_STARTING), last='or')}."
        )
    if ALGORITHMS[settings.algorithm].search:
        _search_named(settings.algorithm)  # so that its import is not counted against the time limit
    _require_size(plannable(floor.remaining), settings)
    _wait_for_kernels(floor, settings, progress or (lambda _: None), stop)
    reporter = _Reporter(progress)
    with ThreadPoolExecutor(settings.thread_count, "search") as pool:
        monitor = Monitor(settings, pool, stop.is_set, reporter)
        monitor.depth = depth
        if floor.case.on_hold:
            monitor.notes.append(on_hold_text(floor.case.on_hold))
        monitor.notes += held_clock_notes(floor.case, floor.started, floor.now)
        monitor.notes += _overdue_notes(floor)
        if floor.stuck_mates:
            monitor.notes.append(f"{STUCK_NOTE}: {listed(floor.stuck_mates)}.")
        opening = open_floor(floor, settings, monitor, initial)
        if isinstance(opening, Floor):
            result = _without_search(opening, settings, monitor)
        else:
            reporter.opening, monitor.settled = opening, opening.floor.settled_value(settings)
            with monitor.preparing():
                if settings.algorithm not in EVOLUTIONARY:
                    reporter.preview(opening.known.layout, FIRST_PLAN)
                if _needs_best_rule(opening, settings, depth):
                    opening = with_best_rule(opening, settings, stop.is_set)
            if floor.purpose == EDITING and settings.algorithm == "dbsa+":
                opening = _with_given_plan_tried(opening, settings, pool)
            _search(opening, settings, monitor)
            reporter.finishing(monitor)
            result = _result(opening, settings, monitor, pool, stop.is_set())
    return replace(result, set_aside=tuple(monitor.left_out), reasons=monitor.left_out)


def _overdue_notes(floor: Floor) -> list[str]:
    batches: dict[tuple[str, float], list[Placement]] = {}
    for placed in overdue_steps(floor.case, floor.started):
        batches.setdefault((placed.tool, placed.start), []).append(placed)
    texts = []
    for (tool, _), steps in batches.items():
        minutes = minutes_overdue(floor.case, steps[0]) or 0
        overrun = f"by {duration_text(minutes)}" if minutes >= 1 else "as of this minute"
        texts.append(f"{listed([placed.lot for placed in steps])} on {tool}, {overrun}")
    note = f"Still running, and overdue: {'; '.join(texts)}. The plan allows {OVERDUE_MINUTES} min more."
    return [note] if texts else []


def _needs_best_rule(opening: Opening, settings: Settings, depth: Depth) -> bool:
    """Whether the best dispatch rule's plan is needed, as the answer itself or as the baseline."""
    if settings.algorithm == "dispatch":
        return depth is not Depth.QUICK
    return depth is Depth.COMPARED and _is_the_rules_case(opening)


def _result(opening: Opening, settings: Settings, monitor: Monitor, pool: ThreadPoolExecutor, stopped: bool) -> Result:
    compared = monitor.depth is Depth.COMPARED
    floor, best, search_seconds = opening.floor, monitor.best, monitor.seconds
    if settings.algorithm in WARM_STARTING and _has_open_end(opening):
        best = mended_open_end(opening.case, opening.problem, best, settings, partial(_search_briefly, settings, pool))
    find_bound = partial(lower_bound, opening.problem, best.layout, settings.objective == "tardiness")
    bound = pool.submit(find_bound) if compared else None
    layout = best.layout
    if _spares_the_floor(floor, settings, monitor.depth):  # to the search, another order of cleans is free
        layout = without_idle_changes(opening.problem, layout, layout_of(opening.case, floor.earlier))
    if settings.algorithm in WARM_STARTING and settings.has_margins:
        layout = with_safer_cleans(floor.remaining, opening.problem, layout, settings.variation / 100)
    schedule = finish(floor, opening.problem, layout, settings, monitor.notes)
    baseline = schedule if settings.algorithm == "dispatch" else None
    case = floor.case.under(schedule)
    quickest_rule = None
    if compared and not baseline and (by_rule := _opened_by_rule(opening, case, schedule, settings)):
        baseline, quickest_rule = _baseline(by_rule, settings), _quickest_rule(by_rule)
    value = monitor.objective(best.score)
    least = max(bound.result() if bound else 0.0, monitor.lower_bound) + monitor.settled
    is_proven_by_search = monitor.optimal and best is monitor.best
    proven = is_proven_by_search or (settings.objective != "tardiness" and least >= value - 1e-6)
    # The cost of moving steps is no part of the objective, and lowering the risk may have delayed lots.
    delayed = settings.variation and objective_value(case, schedule, settings) > value + 1e-3
    optimal = proven and not (floor.move_cost or floor.late or delayed or opening.problem.maintenance.price.any())
    # The bound of a narrowed problem does not hold for the whole one.
    is_narrowed = floor.pinned_batches or floor.frozen_steps or case.left_out != floor.case.left_out
    optimal = optimal and not is_narrowed
    shown_bound: float | None = None
    if optimal:
        shown_bound = value
    elif compared and not is_narrowed:
        shown_bound = least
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
        shown_bound,
        optimal,
        now=floor.started.now,
        quickest_rule=quickest_rule,
    )


def _spares_the_floor(floor: Floor, settings: Settings, depth: Depth) -> bool:
    """Whether changes that gain nothing are taken back. Unattended replans have a price on moving instead."""
    is_asked_for = depth is Depth.COMPARED and settings.algorithm == "dbsa+" and not floor.move_cost
    return (
        floor.move_cost >= FEW_CHANGES or floor.purpose == EDITING or (is_asked_for and bool(floor.earlier.placements))
    )


def _has_open_end(opening: Opening) -> bool:
    return any(tool.group == LATER for tool in opening.case.tools)


def _is_the_rules_case(opening: Opening) -> bool:
    """Whether the dispatch rule, as a baseline, gets the same problem as the search."""
    return not (_has_open_end(opening) or opening.floor.is_tied)


def _opened_by_rule(opening: Opening, planned: Case, ours: Schedule, settings: Settings) -> Opening | None:
    """Return an opening with the dispatch rules' plans for the same steps as ours, or None if there is none.

    Pins and other ties to an earlier plan are dropped, since a rule would not have chosen them.
    """
    if not _is_the_rules_case(opening) or (opening.baseline is None and settings.has_margins):
        floor = opening.floor.untied()
        floor = replace(floor, case=replace(planned, horizon=None)) if _has_open_end(opening) else floor
        if not floor.remaining.lots:
            return None
        without_margins = replace(settings, safety_buffer=0, variation=0)
        # Where first come, first served misses a QTL, our plan gives an opening in which to try the other rules.
        by_rule = open_by_rule(floor, settings) or open_by_rule(floor, without_margins, ours)
        return by_rule and with_best_rule(by_rule, settings, is_stopped=lambda: False)
    return opening


def _quickest_rule(opening: Opening) -> RuleFigures | None:
    """Return the figures of the rule with the least wait, where the price of short runs may have ruled it out."""
    if opening.quickest_rule is None or not opening.problem.prices.short_run:
        return None
    rest = to_schedule(opening.floor.remaining, opening.problem, opening.quickest_rule.layout)
    kpis = measure(opening.floor.case, opening.floor.joined(rest))
    return RuleFigures(kpis.mean_wait or 0.0, kpis.short_runs)


def _baseline(opening: Opening, settings: Settings) -> Schedule | None:
    if opening.baseline is None:
        return None
    problem, plan = opening.baseline
    return finish(opening.floor, problem, plan.layout, settings, [])


def _without_search(floor: Floor, settings: Settings, monitor: Monitor) -> Result:
    """Return the result for a floor that has no step left to plan. Only maintenance is placed."""
    jobs = tuple(
        PlacedMaintenance(tool.name, start, start + job.duration, job.reason)
        for tool in floor.remaining.tools
        for job, start in zip(tool.maintenance, earliest_starts(tool.maintenance) or [], strict=True)
    )
    schedule = _checked(floor, Schedule((), jobs))
    value = floor.settled_value(settings)
    return Result(
        floor.case,
        settings,
        schedule,
        baseline=None,
        convergence=(ConvergencePoint(0.0, 0, value, None, FIRST_PLAN),),
        evaluations=0,
        search_seconds=0.0,
        stopped=False,
        notes=tuple(monitor.notes),
        lower_bound=value,
        optimal=True,
        now=floor.started.now,
    )


def _require_size(case: Case, settings: Settings) -> None:
    steps = sum(len(lot.steps) for lot in case.lots)
    population = settings.population if settings.algorithm in EVOLUTIONARY else settings.chosen["population"] or 0
    if settings.algorithm in ("dbsa+", *EVOLUTIONARY) and population * steps > MOST_GENES:
        most = MOST_GENES // steps
        raise InputError(f"A population of {population:,} needs too much memory for this case. Use {most:,} at most.")
    if settings.algorithm == "cp-sat" and steps:
        decline_if_too_large(build_problem(case))


def _wait_for_kernels(
    floor: Floor, settings: Settings, progress: Callable[[Progress], None], stop: threading.Event
) -> None:
    """Wait until the kernels are compiled, and report progress.

    The dispatch rule is compiled first, so its plan is shown meanwhile. Stop ends the wait if the run can keep that
    plan, and raises `NoPlanError` otherwise.
    """
    parts = [*DEFAULT_PARTS, PUBLISHED] if settings.algorithm in EVOLUTIONARY else [*DEFAULT_PARTS]
    waiting, preview = start_warm_up(parts), cache(partial(_by_dispatch_rule, floor, settings))
    while wait(waiting, REPORT_SECONDS).not_done:
        if (share := share_compiled(parts)) is None:
            progress(Progress("Starting"))
            continue
        schedule = preview() if waiting[0].done() else None
        progress(Progress(COMPILING, share, schedule=schedule))
        if stop.is_set() and schedule and settings.algorithm not in EVOLUTIONARY:
            return
        if stop.is_set():
            raise NoPlanError("Stopped while the solver was compiling, before it had a plan.")
    warm_up(parts)


def _by_dispatch_rule(floor: Floor, settings: Settings) -> Schedule | None:
    opening = open_by_rule(floor, settings) if floor.remaining.lots else None
    return _checked(floor, to_schedule(floor.remaining, opening.problem, opening.known.layout)) if opening else None


def _search(opening: Opening, settings: Settings, monitor: Monitor) -> None:
    name, problem = settings.algorithm, opening.problem
    if name == "dispatch" and opening.baseline is None and monitor.depth is not Depth.QUICK:
        raise NoPlanError("The dispatch rule misses a limit on this case. A valid plan exists: use dbsa+.")
    if name in EVOLUTIONARY:
        problem.maintenance.late = opening.known.layout.maintenance  # their individuals have no genes for it
        _search_named(name)(problem, settings, monitor)
        if not monitor.has_plan:
            source = "the dispatch rule's" if opening.baseline else "a first-come plan with the urgent lots fitted in"
            monitor.notes.append(f"{name} found no valid plan of its own, so this is {source}.")
    if not monitor.has_plan:
        monitor.phase = FIRST_PLAN
        monitor.evaluations += 1
        monitor.offer(opening.known)
        monitor.record(0.0)
    if name in WARM_STARTING:
        _search_named(name)(problem, settings, monitor)
    if len(problem.maintenance):
        load_board(board := new_board(problem), monitor.best.layout)
        time_board(board)
        advance_maintenance(board)
        monitor.best = read_plan(board)
        monitor.record(1.0)


def _with_given_plan_tried(opening: Opening, settings: Settings, pool: ThreadPoolExecutor) -> Opening:
    """A rule's plan may be a little better than the planner's, and yet far from the best. A brief search tells."""
    if opening.given is None or opening.given is opening.known:
        return opening
    plans = (_search_briefly(settings, pool, opening.problem, plan) for plan in (opening.given, opening.known))
    return replace(opening, known=min(plans, key=lambda plan: plan.score))


def _search_briefly(settings: Settings, pool: ThreadPoolExecutor, problem: Problem, start: Plan) -> Plan:
    brief = replace(settings.automatic, algorithm="dbsa+", time_limit=None, moves=BRIEF_MOVES)
    monitor = Monitor(brief, pool, lambda: False, lambda _: None)
    monitor.offer(start)
    _search_named(brief.algorithm)(problem, brief, monitor)
    return monitor.best


def _search_named(name: str) -> Callable[[Problem, Settings, Monitor], None]:
    return pkgutil.resolve_name(f"{__package__}.{ALGORITHMS[name].search}")


def finish(floor: Floor, problem: Problem, layout: Layout, settings: Settings, notes: list[str]) -> Schedule:
    return _checked(floor, widened(floor.remaining, problem, layout, settings, notes))


def widened(case: Case, problem: Problem, layout: Layout, settings: Settings, notes: list[str]) -> Schedule:
    """Time a plan with the LP, and widen its margins with the second LP."""
    board = new_board(problem)
    load_board(board, layout)
    if problem.has_conditions:
        drop_spare_services(board)
    try:
        if not time_board_with_lp(board):
            raise LpGaveUpError("The LP rejected a plan that the search had timed.")
        widen_margins(board)
        if settings.variation:
            lower_risk(board, case, settings.variation / 100)
    except LpGaveUpError as error:
        time_board(board)
        notes.append(f"{error} The plan keeps its earliest start times, so its QTL margins were not widened.")
    return to_schedule(case, problem, read_board(board))


def _checked(floor: Floor, rest: Schedule) -> Schedule:
    if broken := undeclared_faults(floor.case, schedule := floor.joined(rest)):
        raise NoPlanError(f"The checker rejected the solver's schedule. Please report this as a bug. {broken[0]}")
    return schedule


class _Reporter:
    """Passes progress on at a pace that costs the search little."""

    def __init__(self, progress: Callable[[Progress], None] | None) -> None:
        self.opening: Opening | None = None
        self._progress, self._is_watched = progress or (lambda _: None), progress is not None
        self._next_report = self._next_preview = 0.0
        self._layout: Layout | None = None
        self._schedule: Schedule | None = None

    def __call__(self, monitor: Monitor) -> None:
        now, layout = time.perf_counter(), monitor.best.layout
        preview_due = monitor.has_plan and layout is not self._layout and now >= self._next_preview
        if preview_due:
            self._take(layout)
        if preview_due or now >= self._next_report:
            self._progress(Progress(monitor.phase, monitor.fraction, tuple(monitor.convergence), self._schedule))
            self._next_report = now + REPORT_SECONDS

    def finishing(self, monitor: Monitor) -> None:
        self._progress(Progress("Widening margins, and comparing", 1.0, tuple(monitor.convergence), self._schedule))

    def preview(self, layout: Layout, phase: str) -> None:
        self._take(layout)
        self._progress(Progress(phase, schedule=self._schedule))

    def _take(self, layout: Layout) -> None:
        if self._is_watched and (opening := self.opening):
            began, rest = time.perf_counter(), to_schedule(opening.floor.remaining, opening.problem, layout)
            self._layout, self._schedule = layout, _checked(opening.floor, rest)
            self._next_preview = began + max(PREVIEW_SECONDS, 50 * (time.perf_counter() - began))
