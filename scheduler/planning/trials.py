"""Solves variants of a case with equal effort."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from scheduler.engine.depth import Depth
from scheduler.model.case import SUDDEN_FAILURE, Case, Downtime
from scheduler.model.check import undeclared_faults
from scheduler.model.errors import NoPlanError
from scheduler.model.result import Progress, Result
from scheduler.model.schedule import TOLERANCE, Schedule
from scheduler.model.settings import Settings
from scheduler.planning.tasks import Effort, run_tasks, solve_task

Variant = tuple[Case, Settings]
Outcomes = list[list[Result | NoPlanError]]  # by variant, one for each trial
Task = Callable[..., Result | NoPlanError]
MOST_STEPS_FOR_TWO_LOOKS = 1000  # in a larger plan, a brief search finds too little to favour one side


def run_trials(
    variants: Sequence[Variant], start: Result, trials: int, effort: Effort, is_first_look: bool = False
) -> Outcomes:
    """Solves each variant `trials` times with the same seeds. After a Stop, only rounds with every variant count.

    Each trial searches for half its time from the plan `start`, and for the other half from the best plan of a
    neighbouring variant. A lucky search would otherwise pass for an effect of the variant.
    """
    now = _replanned_from(variants, start)

    def task(number: int, trial: int, initial: Schedule, depth: Depth) -> Task:
        case, settings = variants[number]
        half = settings.time_limit and settings.time_limit / 2
        settings = replace(settings, seed=settings.seed + 1 + trial, set_aside=True, time_limit=half)
        past = None if now is None else (start.schedule, now)
        return partial(solve_task, case, settings, initial, past, depth=Depth.QUICK if is_first_look else depth)

    numbers = range(len(variants))
    tasks = [[task(number, trial, start.schedule, Depth.COMPARED) for number in numbers] for trial in range(trials)]
    first = _whole_rounds(tasks, effort, 0)
    if not first:
        raise NoPlanError("Stopped before every side had been solved once, so there is nothing to compare.")
    outcomes = [list(own) for own in zip(*first, strict=True)]
    if is_first_look and len(start.schedule.placements) > MOST_STEPS_FOR_TWO_LOOKS:
        return outcomes
    bests = [next(iter(best_first(own)), start).schedule for own in outcomes]
    tasks = [
        [task(n, trial, _neighbour(bests, n, trial), Depth.PLAN_ONLY) for n in numbers] for trial in range(len(first))
    ]
    for trial, again in enumerate(_whole_rounds(tasks, effort, 1)):
        for own, outcome in zip(outcomes, again, strict=True):
            own[trial] = _better(own[trial], outcome)
    return _with_plans_shared(outcomes)


def _with_plans_shared(outcomes: Outcomes) -> Outcomes:
    """Gives each variant any better plan of another that is just as safe for it.

    Looser QTLs can leave room for a safety margin that tighter ones force a plan to drop. They would then look worse.
    """
    bests = [best for own in outcomes for best in best_first(own)[:1]]
    shared = []
    for own in outcomes:
        taken = [plan for best in best_first(own)[:1] for other in bests if (plan := _taken_over(best, other))]
        better = min(taken, key=_value, default=None)
        shared.append([better if better and isinstance(outcome, Result) else outcome for outcome in own])
    return shared


def _taken_over(own: Result, other: Result) -> Result | None:
    """Returns `own` with the other's schedule, if that is better for it and keeps the margins that it had."""
    is_alike = own.case.tools == other.case.tools and replace(other.settings, seed=own.settings.seed) == own.settings
    has_same_steps = own.schedule.of_step.keys() == other.schedule.of_step.keys()
    if not (own.settings.has_margins and is_alike and has_same_steps and _value(other) < _value(own)):
        return None
    if (
        other.kpis.broken_qtls
        or own.missing_a_qtl != other.missing_a_qtl
        or undeclared_faults(own.case, other.schedule)
    ):
        return None
    plan = replace(own, schedule=other.schedule, convergence=other.convergence, lower_bound=None, optimal=False)
    is_as_safe = (plan.kpis.thinnest_margin or 0.0) >= (other.kpis.thinnest_margin or 0.0) - TOLERANCE
    return plan if is_as_safe and plan.objective_value < own.objective_value else None


def _replanned_from(variants: Sequence[Variant], start: Result) -> float | None:
    """Returns the time from which the variants are replanned, or None if they are solved from the start.

    If new downtime comes without warning, or under a running batch, the floor follows the plan until it begins.
    """
    running_until = {placed.tool: placed.end for placed in start.schedule.placements if placed.running}
    breakdowns = []
    for case, _ in variants:
        for tool, stop in new_downtime(case, start.case):
            hits_running_batch = stop.start < running_until.get(tool, -math.inf) - TOLERANCE
            is_unforeseen = stop.reason == SUDDEN_FAILURE or hits_running_batch
            if is_unforeseen and stop.end > start.case.now:
                breakdowns.append(stop.start)
    return max(start.now or 0.0, start.case.now, *breakdowns) if breakdowns else start.now


def new_downtime(case: Case, base: Case) -> list[tuple[str, Downtime]]:
    """Returns the downtime that the case has and the base lacks, each with its tool's name."""
    tools = [tool for tool in case.tools if tool.name in base.tool_named]
    return [(t.name, stop) for t in tools for stop in t.downtime if stop not in base.tool_named[t.name].downtime]


def _neighbour(plans: list[Schedule], number: int, trial: int) -> Schedule:
    beside = [plans[other] for other in (number - 1, number + 1) if 0 <= other < len(plans)] or plans
    return beside[trial % len(beside)]


def _better(first: Result | NoPlanError, second: Result | NoPlanError) -> Result | NoPlanError:
    """Returns the better outcome, or `first` if either failed.

    The second search has no baseline or lower bound, so it takes those of the first if their cases are the same.
    """
    if isinstance(first, NoPlanError) or isinstance(second, NoPlanError) or best_first([first, second])[0] is first:
        return first
    if second.case != first.case:
        return second
    return replace(second, baseline=first.baseline, lower_bound=first.lower_bound, quickest_rule=first.quickest_rule)


def _whole_rounds(rounds: list[list[Task]], effort: Effort, half: int) -> Outcomes:
    """Runs the tasks, and returns the outcomes of the rounds that finished. `half` is 0 or 1, for the progress bar."""
    tasks, done = [task for own in rounds for task in own], dict[int, Result | NoPlanError]()

    def report() -> None:
        count, total = half * len(tasks) + len(done), 2 * len(tasks)
        effort.progress(Progress(f"Solving: {count} of {total} runs done", count / total))

    report()
    for index, outcome in run_tasks(tasks, effort.workers, effort.stop):
        done[index] = outcome
        report()
    size = len(rounds[0])
    indices = [range(first, first + size) for first in range(0, len(tasks), size)]
    return [[done[index] for index in own] for own in indices if all(index in done for index in own)]


def best_first(outcomes: list[Result | NoPlanError]) -> list[Result]:
    results = [outcome for outcome in outcomes if isinstance(outcome, Result)]
    return sorted(results, key=lambda result: (len(result.set_aside), _value(result), result.total_cycle_time))


def _value(result: Result) -> float:
    """With a horizon, only the search's own value counts the steps that a plan leaves for later."""
    return result.objective_value if result.case.horizon is None else result.convergence[-1].best


def lots_in_all(results: Sequence[Result]) -> set[str]:
    """Returns the lots that every result plans, and plans equally far."""
    extents = ({(lot.name, lot.steps[-1].number) for lot in result.case.lots} for result in results)
    return {name for name, _ in set.intersection(*extents)}
