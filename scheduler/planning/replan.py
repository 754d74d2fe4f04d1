"""Plans the rest of a case from `now`. Lots whose QTL cannot be saved go back to their clean."""

import threading
from collections.abc import Callable, Collection
from dataclasses import replace

from scheduler.engine.solve import solve_floor
from scheduler.model.algorithms import WARM_STARTING
from scheduler.model.case import Case
from scheduler.model.check import broken_limits
from scheduler.model.errors import InputError, NoPlanError
from scheduler.model.floor import Floor
from scheduler.model.limits import MOST_NUMBER
from scheduler.model.maintenance import overlaps
from scheduler.model.result import Progress, Result
from scheduler.model.schedule import TOLERANCE, Schedule
from scheduler.model.settings import Settings
from scheduler.model.wording import listed, moment_text, set_aside_text
from scheduler.planning.past import floor_at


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
) -> Result:
    """Plan again from `now`, in minutes from the case's start. Raises `InputError` or `NoPlanError`, as `solve` does.

    Steps of `schedule` that started before `now` stay unless the case says otherwise, and no other starts before it.
    `pinned` names batches that stay too. With `few_changes`, a step moves only where that pays. `fresh` says that the
    case's WIP report is as of `now`; without it, that is assumed once the report shows any progress.
    """
    settings, schedule = settings or Settings(), schedule.counted_from(case.start)
    if not 0 <= now <= MOST_NUMBER:
        raise InputError(f"The time now cannot be {now}. Use the minutes since the plan's start.")
    if now < case.now - TOLERANCE:
        raise InputError(f"The WIP report tells of {moment_text(case, case.now)}. Replan from then or later.")
    if few_changes and settings.algorithm != "dbsa+":
        raise InputError("Only dbsa+ can keep changes few. Use it, or allow any change.")
    _require_pins(case, schedule, now, pinned)
    floor, notes = floor_at(case, schedule, now, fresh)
    floor = replace(floor, pinned=pinned, few_changes=few_changes)
    losses = _Losses(floor)
    broken = {lot.name: next(broken_limits(lot, floor.route(lot)), "") for lot in floor.case.lots}
    losses.add({name: reason for name, reason in broken.items() if reason}, proven=True)
    result = None
    while losses.floor.case.lots and result is None:
        # A run that is going to be refused only has to find the remaining lots that cannot be planned.
        refusing = bool(losses.set_aside) and not settings.set_aside
        effort = replace(settings, set_aside=False, moves=1 if refusing else settings.moves)
        initial = schedule if settings.algorithm in WARM_STARTING else None
        try:
            result = solve_floor(losses.floor, effort, None if refusing else progress, stop, initial)
        except NoPlanError as error:
            if not error.reasons:
                raise NoPlanError("\n".join([*notes, *losses.notes(), str(error)]), losses.proven) from error
            losses.add(error.reasons, error.impossible)
    if losses.set_aside and (result is None or not settings.set_aside):
        verdict = "can still hold every lot's limits" if losses.proven else "that holds every limit was found in time"
        lines = [f"No plan {verdict}.", *notes, *losses.set_aside.values()]
        raise NoPlanError("\n".join(lines), losses.proven, tuple(losses.set_aside) if result else ())
    assert result is not None
    notes = [*notes, *losses.notes(), *result.notes]
    return replace(result, settings=settings, notes=tuple(notes), set_aside=tuple(losses.set_aside))


class _Losses:
    """The lots that cannot keep their limits, each with the reason, and the floor without those limits."""

    def __init__(self, floor: Floor) -> None:
        self.floor, self.proven = floor, False
        self.recleaned: dict[str, str] = {}
        self.set_aside: dict[str, str] = {}

    def add(self, reasons: dict[str, str], proven: bool) -> None:
        for placed in self.floor.earlier.placements:
            if placed.batch in self.floor.pinned and placed.lot in reasons:
                raise InputError(f"Batch {placed.batch} cannot stay pinned: lot {placed.lot} cannot keep that place.")
        self.proven |= proven and bool(reasons)
        for name, reason in reasons.items():
            lot = self.floor.case.lot_named[name]
            clean = None if name in self.recleaned else self.floor.clean_before(lot)
            if clean is None:
                self.set_aside[name] = self.recleaned.pop(name, reason)
                self.floor = self.floor.without([name])
            else:
                self.recleaned[name], self.floor = reason, self.floor.sending_back(lot, clean)

    def notes(self) -> list[str]:
        again = f"Planned again from the clean, as a re-clean: {listed(list(self.recleaned), len(self.recleaned))}."
        lines = [(again, self.recleaned), (set_aside_text(list(self.set_aside)), self.set_aside)]
        return [" ".join([text, *lots.values()]) for text, lots in lines if lots]


def _require_pins(case: Case, schedule: Schedule, now: float, pinned: Collection[str]) -> None:
    upcoming = [placed for placed in schedule.placements if placed.start >= now]
    if unknown := sorted(set(pinned) - {placed.batch for placed in upcoming}):
        raise InputError(
            f"Only batches that start from {moment_text(case, now)} on can be pinned, not {listed(unknown)}."
        )
    steps = {(lot.name, step.number): (lot, step) for lot in case.lots for step in lot.steps}
    for placed in upcoming:
        if placed.batch in pinned and (placed.lot, placed.step) in steps:
            duration = case.usable(*steps[placed.lot, placed.step]).get(placed.tool)
            if duration is None:
                raise InputError(f"Batch {placed.batch} cannot stay pinned: {placed.tool} can no longer run it.")
            if overlaps(case.tool_named[placed.tool].downtime, placed.start, placed.start + duration):
                raise InputError(f"Batch {placed.batch} cannot stay pinned: {placed.tool} is down then.")
