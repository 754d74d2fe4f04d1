"""Plans the rest of a case from `now`."""

import threading
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial

from scheduler.engine.depth import Depth
from scheduler.engine.first_plan.conflicts import hopeless_lots
from scheduler.engine.first_plan.late import require_unpinned
from scheduler.engine.solve import solve_floor
from scheduler.model.algorithms import WARM_STARTING
from scheduler.model.case import Case
from scheduler.model.errors import InputError, LostPinError, NoPlanError
from scheduler.model.floor import FEW_CHANGES
from scheduler.model.limits import MOST_NUMBER
from scheduler.model.maintenance import overlaps, placed_jobs
from scheduler.model.result import Progress, Result
from scheduler.model.schedule import TOLERANCE, Schedule
from scheduler.model.settings import Settings
from scheduler.model.wording import listed, moment_text
from scheduler.planning.giving_way import holding_what_can, with_delayed_pins_named, with_lost_pins_named
from scheduler.planning.holding import holding
from scheduler.planning.past.second_chance import with_spared_lots_named, without_needless_recleans
from scheduler.planning.past.started import floor_at


def replan(
    case: Case,
    schedule: Schedule,
    now: float,
    settings: Settings | None = None,
    progress: Callable[[Progress], None] | None = None,
    stop: threading.Event | None = None,
    *,
    pinned: Collection[str] = (),
    few_changes: bool = False,
    fresh: bool = False,
    _depth: Depth = Depth.COMPARED,
    _pins_give_way: bool = False,
) -> Result:
    """Plan again from `now`, in minutes from the case's start. Raises `InputError` or `NoPlanError`, as `solve` does.

    Steps of `schedule` that started before `now` stay unless the case says otherwise, and no other starts before it.
    `pinned` names batches that stay too, unless that costs a lot its QTL; a note then says so. With `few_changes`, a
    step moves only where that pays. `fresh` says that the case's WIP report is as of `now`; without it, that is
    assumed once the report shows any progress. A fresh report that is older than the last, or lacks many lots, is an
    `InputError`.
    """
    settings, schedule = settings or Settings(), schedule.counted_from(case.start)
    if not 0 <= now <= MOST_NUMBER:
        raise InputError(f"The time now cannot be {now}. Use the minutes since the plan's start.")
    if few_changes and settings.algorithm != "dbsa+":
        raise InputError("Only dbsa+ can keep changes few. Use it, or allow any change.")
    followed = without_needless_recleans(case, schedule, now, fresh) if _depth is not Depth.QUICK else schedule
    floor, notes = floor_at(case, followed, now, fresh)
    floor = replace(floor, move_cost=FEW_CHANGES if few_changes else 0.0)
    # A quick run is the simulation's, where the dispatch rule too may keep its plan.
    initial = schedule if settings.algorithm in WARM_STARTING or _depth is Depth.QUICK else None
    solve = partial(solve_floor, settings=settings, progress=progress, stop=stop, initial=initial, depth=_depth)
    held = replace(floor, pinned_batches=pinned)
    if pinned and _pins_give_way:
        held = holding(floor, pinned)
    elif pinned:
        _require_pins(case, schedule, now, pinned)
        # A pin is refused only if its lot could not keep it even with the tools to itself.
        require_unpinned(held, set(hopeless_lots(held.remaining)) - set(floor.lost))
    result = with_notes(notes, partial(holding_what_can, floor, held, solve, settings))
    if followed is not schedule:
        result = with_spared_lots_named(result, schedule)
    pins = schedule.pins_in(pinned)
    return with_delayed_pins_named(with_lost_pins_named(result, pins), pins)


def with_notes(notes: list[str], plan: Callable[[], Result]) -> Result:
    """Calls `plan`, and puts `notes` before the notes of its result or the message of its `NoPlanError`."""
    try:
        result = plan()
    except NoPlanError as error:
        raise NoPlanError("\n".join([*notes, str(error)]), error.impossible, error.set_aside, error.reasons) from error
    return replace(result, notes=(*notes, *_overdue_maintenance(result), *result.notes))


def _overdue_maintenance(result: Result) -> list[str]:
    case, now, notes = result.case, result.now or 0.0, []
    for tool in case.tools:
        for job, row in zip(tool.maintenance, placed_jobs(tool, result.schedule), strict=True):
            if row and row.end > max(job.end + TOLERANCE, now):
                due = f"{job.reason or 'Maintenance'} on {tool.name} was due by {moment_text(case, job.end)}"
                notes.append(f"{due}, and is overdue. It is planned for {moment_text(case, row.start)}.")
    return notes


def _require_pins(case: Case, schedule: Schedule, now: float, pinned: Collection[str]) -> None:
    upcoming = [placed for placed in schedule.placements if placed.start >= now]
    if unknown := sorted(set(pinned) - {placed.batch for placed in upcoming}):
        raise InputError(
            f"Only batches that start from {moment_text(case, now)} on can be pinned, not {listed(unknown)}."
        )
    steps = {(lot.name, step.number): (lot, step) for lot in case.lots for step in lot.steps}
    for placed in schedule.pins_in(pinned):
        if (placed.lot, placed.step) in steps:
            duration = case.usable(*steps[placed.lot, placed.step]).get(placed.tool)
            refusal = f"Batch {placed.batch} cannot stay pinned: {placed.tool}"
            if duration is None:
                raise LostPinError(f"{refusal} can no longer run it.", placed.batch)
            if overlaps(case.tool_named[placed.tool].downtime, placed.start, placed.start + duration):
                raise LostPinError(f"{refusal} is down then.", placed.batch)
