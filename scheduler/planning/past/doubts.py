"""Holds a fresh WIP report against the one before it. One that is older, or has lost its end, is refused."""

import math

from scheduler.model.case import Case
from scheduler.model.errors import InputError, StaleReportError
from scheduler.model.floor import minutes_overdue, running_steps
from scheduler.model.schedule import Schedule
from scheduler.model.wording import counted, duration_text, listed, moment_text
from scheduler.planning.past.reported import SAME_MOMENT, vanished_lots

OLDEST_FRESH_REPORT = 60  # minutes
MOST_VANISHED = 0.25  # of the old plan's lots
ADVICE = "The plan stays as it was. Export the report again, or if it is right, start afresh with solve."


def require_recent(case: Case, old: Schedule, now: float) -> None:
    """For a report that gives its own time."""
    if case.taken_at is None:
        return
    taken = f"The WIP report is stale: it was taken at {moment_text(case, case.taken_at)}"
    if now - case.taken_at > OLDEST_FRESH_REPORT:
        raise StaleReportError(f"{taken}, {duration_text(now - case.taken_at)} ago. {ADVICE}")
    if case.taken_at < _latest_event_seen(case, old) - SAME_MOMENT:
        raise StaleReportError(f"{taken}, before events that an earlier one showed. {ADVICE}")


def require_plausible(case: Case, old: Schedule) -> list[str]:
    """Raises `InputError`, or returns warnings."""
    vanished, planned = vanished_lots(case, old), {placed.lot for placed in old.placements}
    if len(vanished) > max(MOST_VANISHED * len(planned), 1):
        lots = f"{len(vanished):,} of the plan's {counted(len(planned), 'lot')}"
        raise InputError(
            f"The WIP report seems cut short: it lacks {lots} that cannot be done yet: {listed(vanished)}. {ADVICE}"
        )
    if (behind := _lots_gone_back(case, old)) and _latest_event(case) < _latest_event_seen(case, old) - SAME_MOMENT:
        raise StaleReportError(f"The WIP report is stale: an earlier one had {listed(behind)} further on. {ADVICE}")
    if (frozen := _frozen_since(case)) is not None:
        silence = f"it shows nothing after {moment_text(case, frozen)}, and all its batches should have ended long ago"
        raise StaleReportError(f"The WIP report is stale: {silence}. {ADVICE}")
    running = {placed.lot: placed.tool for placed in old.placements if placed.running}
    names = [f"{lot} (it was running on {running[lot]})" if lot in running else lot for lot in vanished]
    return [f"No longer in the WIP report, though it is too early to be done: {listed(names, 20)}."] * bool(names)


def require_same_spelling(case: Case, old: Schedule) -> None:
    scheduled, known = dict.fromkeys(placed.lot for placed in old.placements), case.listed_lots
    new_lots = {name.lower().lstrip("0"): name for name in known if name not in scheduled}
    for name in scheduled:
        if name not in known and (twin := new_lots.get(name.lower().lstrip("0"))):
            raise InputError(f"The schedule has a lot “{name}” where the case has “{twin}”. Spell them alike.")


def _lots_gone_back(case: Case, old: Schedule) -> list[str]:
    """A lot whose tool has stopped under it is rightly waiting again, and so is one whose QTL has run out."""
    ended = {(run.lot, run.step): run.end for run in sorted((*old.carried, *old.placements), key=lambda run: run.end)}
    first = {placed.lot: placed for placed in sorted(old.placements, key=lambda placed: -placed.step)}
    behind = []
    for lot in case.lots:
        was = first.get(lot.name)
        if was is None or not lot.tracked or (was.running and _has_stopped(case, was.tool, was.start)):
            continue
        step = lot.steps[0]
        is_rework = step.qtl is not None and ended.get((lot.name, step.number), math.inf) + step.qtl <= case.now
        if (step.number, lot.running is not None) < (was.step, was.running) and not is_rework:
            behind.append(lot.name)
    return behind


def _has_stopped(case: Case, name: str, since: float) -> bool:
    tool = case.tool_named.get(name)
    if tool is None or tool.down or tool.available_at > max(since, 0.0):
        return True
    return any(stop.end > since and stop.start <= case.now for stop in tool.downtime)


def _latest_event(case: Case) -> float:
    starts = [placed.start for placed in running_steps(case)]
    return max([*starts, *(time for lot in case.lots for _, time in lot.ended)], default=-math.inf)


def _latest_event_seen(case: Case, old: Schedule) -> float:
    """Among the lots that are still there, since those that have left took their events with them."""
    runs = [run for run in (*old.placements, *old.carried) if run.running and run.lot in case.lot_named]
    return max((run.start for run in runs if run.batch or not run.tool), default=-math.inf)


def _frozen_since(case: Case) -> float | None:
    """The report's last event, if every batch in it has since had time to run twice."""
    running = running_steps(case)
    if not running:
        return None
    last, longest = _latest_event(case), max(case.recipes.get(p.recipe, {}).get(p.tool, 0.0) for p in running)
    is_overdue = all(minutes_overdue(case, placed) is not None for placed in running)
    return last if is_overdue and case.now - last > max(2 * longest, longest + 120) else None
