"""Times a plan again around its pinned batches, without a search."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from scheduler.engine.first_plan.buffers import buffered
from scheduler.engine.first_plan.completing import adapt
from scheduler.engine.first_plan.conflicts import rivalry
from scheduler.engine.first_plan.triage import fit_urgent_lots, lots_in
from scheduler.engine.monitor import Monitor
from scheduler.engine.pipeline import finish
from scheduler.engine.problem import build_problem
from scheduler.engine.warmup import warm_up
from scheduler.model.case import Case
from scheduler.model.errors import NoPlanError
from scheduler.model.floor import Floor
from scheduler.model.schedule import Schedule
from scheduler.model.settings import Settings

FITTING_SECONDS = 0.6  # of which fitting takes a quarter


def retimed(floor: Floor, settings: Settings, before: Schedule) -> Schedule:
    """`floor.earlier` in its order, with other places for lots that no longer fit. Keeps the margins of `before`."""
    real, wanted = floor.remaining, floor.earlier
    cases = [buffered(real, settings, known=before), real] if settings.has_margins else [real]
    if schedule := _first_that_holds(floor, settings, cases, wanted):
        return schedule
    urgent = fitted(real)
    others = tuple(placed for placed in wanted.placements if placed.lot not in lots_in(urgent))
    apart = tuple(replace(placed, batch=f"{placed.batch} urgent") for placed in urgent.placements)
    for start in (replace(urgent, placements=apart + others), urgent):
        if schedule := _first_that_holds(floor, settings, cases, start):
            return schedule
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


def _first_that_holds(floor: Floor, settings: Settings, cases: list[Case], start: Schedule) -> Schedule | None:
    warm_up()
    for case in cases:
        problem = build_problem(case, settings)
        if (plan := adapt(case, problem, start)) and plan.score.overrun == 0:
            return finish(floor, problem, plan.layout, settings, [])
    return None
