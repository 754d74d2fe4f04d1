"""Plans the rest of a case from `now`, and joins it to what has started."""

import itertools
import threading
from collections.abc import Callable, Collection
from dataclasses import replace

from scheduler.engine.solve import solve
from scheduler.model.algorithms import WARM_STARTING
from scheduler.model.case import Case
from scheduler.model.check import check
from scheduler.model.errors import InputError, NoPlanError
from scheduler.model.kpis import objective_value
from scheduler.model.result import FIRST_PLAN, ConvergencePoint, Progress, Result
from scheduler.model.schedule import Placement, Schedule
from scheduler.model.settings import Settings
from scheduler.model.wording import listed, moment_text, set_aside_text
from scheduler.planning.past import find_past, overlaps_downtime, remaining_case


def replan(
    case: Case,
    schedule: Schedule,
    now: float,
    settings: Settings,
    progress: Callable[[Progress], None] | None = None,
    stop: threading.Event | None = None,
    *,
    pinned: Collection[str] = (),
    few_changes: bool = False,
) -> Result:
    """Steps that started before `now` stay, and no other starts before it. `pinned` names batches that stay too."""
    if few_changes and settings.algorithm != "dbsa+":
        raise InputError("Only dbsa+ can keep changes few. Use it, or allow any change.")
    _require_pins(case, schedule, now, pinned)
    past = find_past(case, schedule, now)
    reasons, impossible = dict.fromkeys(past.lost), bool(past.lost)
    messages = list(past.lost.values())
    # Without the lots that are set aside, a tool's last recipe may differ, so the rest is worked out again.
    while True:
        kept = case.without(reasons)
        started = Schedule(tuple(placed for placed in past.started.placements if placed.lot not in reasons))
        rest = remaining_case(kept, schedule, started, now, pinned, few_changes)
        refusing = bool(reasons) and not settings.set_aside
        try:
            # A run that is going to be refused only has to find the remaining lots that cannot be planned.
            effort, report = (
                (replace(settings, moves=1), None) if refusing else (replace(settings, set_aside=False), progress)
            )
            result = _plan_rest(kept, rest, _Joiner(schedule, started), effort, report, stop) if kept.lots else None
            break
        except NoPlanError as error:
            if not error.reasons:
                raise NoPlanError("\n".join([*past.notes, *messages, str(error)]), impossible) from error
            for placed in schedule.placements:
                if placed.batch in pinned and placed.lot in error.reasons:
                    message = f"Batch {placed.batch} cannot stay pinned: lot {placed.lot} cannot keep that place."
                    raise InputError(message) from error
            impossible |= error.impossible
            reasons |= dict.fromkeys(error.reasons)
            messages += error.reasons.values()

    if reasons and (result is None or not settings.set_aside):
        verdict = (
            "can still hold every lot's limits" if impossible else "that holds every lot's limits was found in time"
        )
        lines = [f"No plan {verdict}.", *past.notes, *messages]
        raise NoPlanError("\n".join(lines), impossible, tuple(reasons) if result else ())
    assert result is not None
    notes = (*past.notes, *([" ".join([set_aside_text(list(reasons)), *messages])] if reasons else []), *result.notes)
    return replace(
        result,
        settings=settings,
        notes=notes,
        set_aside=tuple(reasons),
        now=now,
        optimal=result.optimal and not few_changes,
    )


def _require_pins(case: Case, schedule: Schedule, now: float, pinned: Collection[str]) -> None:
    upcoming = [placed for placed in schedule.placements if placed.start >= now]
    if unknown := sorted(set(pinned) - {placed.batch for placed in upcoming}):
        raise InputError(
            f"Only batches that start from {moment_text(case, now)} on can be pinned, not {listed(unknown)}."
        )
    steps = {(lot.name, step.number): step for lot in case.lots for step in lot.steps}
    for placed in upcoming:
        if placed.batch in pinned and (step := steps.get((placed.lot, placed.step))):
            duration = case.durations(step).get(placed.tool)
            if duration is None:
                raise InputError(f"Batch {placed.batch} cannot stay pinned: {placed.tool} can no longer run it.")
            if overlaps_downtime(case.tool_named[placed.tool], placed.start, placed.start + duration):
                raise InputError(f"Batch {placed.batch} cannot stay pinned: {placed.tool} is down then.")


class _Joiner:
    """Adds the started steps to a plan for the rest. A batch keeps its old name if it keeps its tool and lots."""

    def __init__(self, old: Schedule, started: Schedule) -> None:
        self.old, self.started = old, started
        self._names = {_content(batch): batch[0].batch for row in old.batches.values() for batch in row}

    def __call__(self, rest: Schedule) -> Schedule:
        taken = set(self._names.values())
        fresh = (name for number in itertools.count(1) if (name := f"B{number}") not in taken)
        placements = list(self.started.placements)
        for batch in sorted(
            (batch for row in rest.batches.values() for batch in row), key=lambda batch: batch[0].start
        ):
            name = self._names.get(_content(batch)) or next(fresh)
            placements += [replace(placed, batch=name) for placed in batch]
        return Schedule(tuple(placements))


def _content(batch: list[Placement]) -> frozenset[tuple[str, str, int]]:
    return frozenset((placed.tool, placed.lot, placed.step) for placed in batch)


def _plan_rest(
    case: Case,
    rest: Case,
    join: _Joiner,
    settings: Settings,
    progress: Callable[[Progress], None] | None,
    stop: threading.Event | None,
) -> Result:
    finished = objective_value(case.without(rest.lot_named), join.started, settings.objective)

    def whole(schedule: Schedule) -> Schedule:
        if broken := check(case, joined := join(schedule)):
            raise NoPlanError(f"The new plan does not fit the steps that have started. {broken[0]}")
        return joined

    def shifted(points: tuple[ConvergencePoint, ...]) -> tuple[ConvergencePoint, ...]:
        return tuple(replace(p, best=p.best + finished, mean=p.mean and p.mean + finished) for p in points)

    previews: dict[int, tuple[Schedule, Schedule]] = {}

    def report(state: Progress) -> None:
        if state.schedule and id(state.schedule) not in previews:
            previews.clear()
            previews[id(state.schedule)] = state.schedule, whole(state.schedule)
        if progress:
            schedule = previews[id(state.schedule)][1] if state.schedule else None
            progress(replace(state, schedule=schedule, convergence=shifted(state.convergence)))

    if not rest.lots:
        point = ConvergencePoint(0.0, 0, finished, None, FIRST_PLAN)
        return Result(case, settings, whole(Schedule(())), None, (point,), 0, 0.0, lower_bound=finished, optimal=True)
    result = solve(rest, settings, report, stop, initial=join.old if settings.algorithm in WARM_STARTING else None)
    return replace(
        result,
        case=case,
        schedule=whole(result.schedule),
        baseline=whole(result.baseline) if result.baseline else None,
        convergence=shifted(result.convergence),
        lower_bound=(result.lower_bound or 0) + finished,
    )
