"""Solves variants of a case with equal effort."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from scheduler.model.case import Case
from scheduler.model.errors import NoPlanError
from scheduler.model.result import Progress, Result
from scheduler.model.settings import Settings
from scheduler.planning.tasks import Effort, run_tasks, solve_task


def run_trials(
    variants: Sequence[tuple[Case, Settings]], start: Result, trials: int, effort: Effort, brief: bool = False
) -> list[list[Result | NoPlanError]]:
    """Solve each variant from the same plan with the same seeds. After a Stop, only whole rounds count."""
    tasks = [
        partial(
            solve_task,
            case,
            replace(settings, seed=settings.seed + 1 + trial, set_aside=True),
            start.schedule,
            start.now,
            brief=brief,
        )
        for trial in range(trials)
        for case, settings in variants
    ]
    done: dict[int, Result | NoPlanError] = {}
    effort.progress(Progress(f"Solving: 0 of {len(tasks)} runs done"))
    for index, outcome in run_tasks(tasks, effort.workers, effort.stop):
        done[index] = outcome
        effort.progress(Progress(f"Solving: {len(done)} of {len(tasks)} runs done", len(done) / len(tasks)))
    rounds = [range(first, first + len(variants)) for first in range(0, len(tasks), len(variants))]
    whole = [[done[index] for index in indices] for indices in rounds if all(index in done for index in indices)]
    if not whole:
        raise NoPlanError("Stopped before every side had been solved once, so there is nothing to compare.")
    return [list(outcomes) for outcomes in zip(*whole, strict=True)]


def best_first(outcomes: list[Result | NoPlanError]) -> list[Result]:
    results = [outcome for outcome in outcomes if isinstance(outcome, Result)]
    return sorted(results, key=lambda result: (len(result.set_aside), result.objective_value, result.total_cycle_time))
