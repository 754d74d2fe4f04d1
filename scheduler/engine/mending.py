"""Mends a plan after an edit: fits the lots in around the pins, then searches briefly near what was disturbed."""

import itertools
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from scheduler.engine.annealing.local_search import LocalSearch, Start
from scheduler.engine.compiled.bundle import Array
from scheduler.engine.dbsa_plus.cooling import Cooling, resampled
from scheduler.engine.dbsa_plus.search import MOVES_PER_PAIR
from scheduler.engine.dbsa_plus.spending import MOVES_PER_SECOND
from scheduler.engine.dispatching.first_come import first_come_order
from scheduler.engine.first_plan.buffers import COMFORTABLE_MINUTES, buffered, stopping_sooner
from scheduler.engine.first_plan.completing import layout_of, repaired
from scheduler.engine.first_plan.conflicts import rivalry
from scheduler.engine.first_plan.triage import fit_urgent_lots, lots_in
from scheduler.engine.monitor import Monitor
from scheduler.engine.pipeline import finish
from scheduler.engine.problem import NEVER, NONE, Problem, build_problem, ticks
from scheduler.engine.putting_back import without_idle_changes
from scheduler.engine.timing.board import new_board
from scheduler.engine.timing.layout import Layout, Plan
from scheduler.engine.warmup import warm_up
from scheduler.model.case import Case
from scheduler.model.errors import NoPlanError
from scheduler.model.floor import Floor
from scheduler.model.schedule import Schedule
from scheduler.model.settings import Settings

FITTING_SECONDS = 0.6  # of which fitting takes a quarter
SHORTEST_SECONDS, SEARCH_SECONDS = 0.05, 1.0
LARGE_STEPS, SECONDS_IF_LARGE = 1000, 0.7
DELAYS = NEVER, ticks(120), ticks(15)  # a lot that would push others back by more is booked anew
HOTTEST, COLDEST = 1.0, 0.03  # in `Cooling.unit`
PLANS, ROUNDS, FIRST_MOVES = 4, 24, 1000
REACH = 2  # times the longest step: so far from a disturbed step, others are searched too


def mended(floor: Floor, settings: Settings, before: Schedule) -> Schedule:
    """Return a plan close to `floor.earlier`, which is `before` with the edit made. Raises `NoPlanError`.

    Each lot keeps as much of its safety margin as it had before.
    """
    warm_up()
    for case, wanted in _ways_to_begin(floor, settings, before):
        problem = build_problem(case, settings)
        starts = _first_plans(case, problem, wanted)
        if starts and starts[0].score.overrun == 0:
            best = _searched(problem, starts, layout_of(case, before), settings)
            layout = without_idle_changes(problem, best.layout, layout_of(case, floor.earlier))
            _let_cleans_follow(problem, layout)
            return finish(floor, problem, layout, settings, [])
    raise NoPlanError("The other lots cannot be fitted in around that.")


def fitted(case: Case) -> Schedule:
    """A plan for the lots that are pinned or on a clock. Raises `NoPlanError`, with reasons, if some do not fit."""
    warm_up()
    settings = Settings(time_limit=FITTING_SECONDS, workers=1)
    with ThreadPoolExecutor(1) as pool:
        schedule, urgent = fit_urgent_lots(case, settings, Monitor(settings, pool, lambda: False, lambda _: None))
    kept = [lot for lot in urgent if lot.name in lots_in(schedule)]
    if reasons := {lot.name: rivalry(case, lot, kept) for lot in urgent if lot not in kept}:
        raise NoPlanError(next(iter(reasons.values())), reasons=reasons)
    return schedule


def _ways_to_begin(floor: Floor, settings: Settings, before: Schedule) -> Iterator[tuple[Case, Schedule]]:
    """Yield a case with its margins, and the places that its steps should get. Each pair keeps less of `before`."""
    real = floor.remaining
    with_margins = buffered(real, settings, known=before)
    if settings.variation and any(tool.downtime for tool in real.tools):
        yield stopping_sooner(with_margins, settings), floor.earlier
    yield with_margins, floor.earlier
    if settings.has_margins and (safe := _fitted_if_possible(with_margins)):
        yield with_margins, _among(safe, floor.earlier)
        yield with_margins, safe
    urgent = fitted(real)
    together = _among(urgent, floor.earlier)
    yield buffered(real, settings, known=together), together
    yield real, urgent


def _fitted_if_possible(case: Case) -> Schedule | None:
    try:
        return fitted(case)
    except NoPlanError:
        return None


def _among(urgent: Schedule, earlier: Schedule) -> Schedule:
    """Return the plan for the urgent lots, with all other lots where they were."""
    others = [placed for placed in earlier.placements if placed.lot not in lots_in(urgent)]
    apart = [replace(placed, batch=f"{placed.batch} urgent") for placed in urgent.placements]
    return replace(urgent, placements=(*apart, *others))


def _first_plans(case: Case, problem: Problem, wanted: Schedule) -> list[Plan]:
    """Return plans close to `wanted`, the best first. Pinned lots get their places first, then hot ones."""
    board, layout, order = new_board(problem), layout_of(case, wanted), first_come_order(problem)
    is_free = np.array([not any(step.tool for step in lot.steps) for lot in case.lots])
    is_ordinary = np.array([not lot.is_hot for lot in case.lots])
    order = order[np.lexsort((is_ordinary[order], is_free[order]))]
    plans = (repaired(board, layout, order, delay) for delay in DELAYS)
    return sorted(filter(None, plans), key=lambda plan: plan.score)


def _searched(problem: Problem, starts: list[Plan], before: Layout, settings: Settings) -> Plan:
    """Cools a few plans side by side. Every move begins at a step near the disturbance."""
    cooling, random = Cooling(problem, 1.0), np.random.default_rng(settings.seed)
    layouts = [plan.layout for plan in itertools.islice(itertools.cycle(starts), PLANS)]
    workers, moves = min(settings.thread_count, PLANS), FIRST_MOVES

    whole = _search_seconds(len(problem.steps), workers)

    def temperature(seconds: float) -> float:
        return cooling.unit * HOTTEST * (COLDEST / HOTTEST) ** (seconds / whole)

    with ThreadPoolExecutor(workers, "mending") as pool:
        monitor = Monitor(settings.searching_for(whole), pool, lambda: False, lambda _: None)
        monitor.offer(starts[0])
        search = LocalSearch(problem, int(layouts[0].starts.max()), workers, monitor, random)
        near = _near_disturbance(problem, starts[0].layout, before)
        while not monitor.should_end():
            began, length = monitor.seconds, whole / ROUNDS
            hot, cold = temperature(began), temperature(began + length)
            walks = [Start(layout, near, moves) for layout in layouts]
            ends, best = search.run(walks, moves, True, hot, cold, cooling.costs)
            monitor.offer(best)
            costs = np.array([end.cost for end in ends])
            layouts = resampled([end.plan.layout for end in ends], costs, hot, cold, random)
            moves = max(int(moves * min(length / (monitor.seconds - began), 4)), FIRST_MOVES)
    return monitor.best


def _search_seconds(steps: int, workers: int) -> float:
    """A small plan needs only so many moves. A large one needs its time for the other stages."""
    if steps >= LARGE_STEPS:
        return SECONDS_IF_LARGE
    enough = PLANS * MOVES_PER_PAIR * steps**2 / (MOVES_PER_SECOND * workers)
    return min(max(enough, SHORTEST_SECONDS), SEARCH_SECONDS)


def _let_cleans_follow(problem: Problem, layout: Layout) -> None:
    """Let a clean move for free if its furnace step has been delayed so far that staying put leaves a thin margin."""
    steps = problem.steps
    is_put_back = layout.starts > steps.home_start + problem.home_leeway
    margins = steps.home_start + steps.shortest + steps.qtl - layout.starts[steps.qtl_to]
    steps.move_cost[(steps.qtl_to != NONE) & is_put_back[steps.qtl_to] & (margins < ticks(COMFORTABLE_MINUTES))] = 0


def _near_disturbance(problem: Problem, now: Layout, before: Layout) -> Array:
    """For each step, whether it is close in time to one that has been put back or on another tool."""
    is_disturbed = (now.tools != before.tools) | (now.starts > before.starts + problem.home_leeway)
    is_pinned = problem.steps.release >= problem.steps.start_by
    is_disturbed |= is_pinned & (now.starts != before.starts)
    times = np.sort(np.concatenate([now.starts[is_disturbed], before.starts[is_disturbed]]))
    reach = REACH * problem.steps.shortest.max()
    return np.searchsorted(times, now.starts + reach) > np.searchsorted(times, now.starts - reach)
