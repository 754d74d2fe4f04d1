"""Checks a fresh WIP report against the history.

A report that gives a newer time of its own is believed, and anything odd in it is a warning. Without a time, those
oddities are the only sign of an old file, so the report is refused. A report that has lost many lots is refused until
the next one agrees.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from scheduler.model.case import Case
from scheduler.model.errors import InputError, StaleReportError
from scheduler.model.history import History
from scheduler.model.reported import SAME_MOMENT, vanished_lots
from scheduler.model.running import latest_event, minutes_overdue, running_steps
from scheduler.model.wording import counted, duration_text, listed, moment_text

OLDEST_FRESH_REPORT = 60  # minutes
MOST_VANISHED = 0.25  # of the last report's lots
ADVICE = "The plan stays as it was. Export the report again, or if it is right, start afresh with solve."


@dataclass(frozen=True)
class Doubts:
    """What the caller knows about a report.

    `is_timed` is true if the report's time is known without an `as_of`. `missing` names the lots that an earlier,
    refused report lacked.
    """

    is_timed: bool = False
    missing: frozenset[str] = frozenset()


NO_DOUBTS = Doubts()


class CutShortError(InputError):
    def __init__(self, message: str, missing: list[str]) -> None:
        super().__init__(message)
        self.missing = frozenset(missing)


def require_recent(case: Case, history: History, now: float) -> None:
    """Raises `StaleReportError` if the report gives its own time, and that is too old or before an earlier report."""
    if case.taken_at is None:
        return
    taken = f"The WIP report is stale: it was taken at {moment_text(case, case.taken_at)}"
    if now - case.taken_at > OLDEST_FRESH_REPORT:
        raise StaleReportError(f"{taken}, {duration_text(now - case.taken_at)} ago. {ADVICE}")
    if case.taken_at < min(_latest_event_seen(case, history), history.reported or 0.0) - SAME_MOMENT:
        raise StaleReportError(f"{taken}, before events that an earlier one showed. {ADVICE}")


def judged(case: Case, history: History, doubts: Doubts) -> list[str]:
    """Returns warnings about the report. Raises `InputError` if it seems cut short or stale, or respells a lot."""
    vanished = vanished_lots(history, case)
    if len(set(vanished) - doubts.missing) > max(MOST_VANISHED * len(history.lots), 1):
        lots = f"{len(vanished):,} of the last one's {counted(len(history.lots), 'lot')}"
        lack = f"it lacks {lots} that cannot be done yet: {listed(vanished)}"
        raise CutShortError(f"The WIP report seems cut short: {lack}. {ADVICE}", vanished)
    oddities = list(_oddities(case, history))
    if case.taken_at is None and not doubts.is_timed:
        require_same_spelling(case, history)
        if oddities:
            raise StaleReportError(f"The WIP report is stale: {oddities[0]}. {ADVICE}")
    warnings = [f"Check the WIP report: {oddity}." for oddity in oddities]
    for old, new in _respelt(case, history):
        if old in vanished:
            warnings.append(f"Lot “{old}” has left the WIP report, and “{new}” has come. They count as two lots.")
    names = [
        f"{lot} (it was running on {history.running[lot].tools[0]})" if lot in history.running else lot
        for lot in vanished
    ]
    if names:
        warnings.append(f"No longer in the WIP report, though it is too early to be done: {listed(names, 20)}.")
    return warnings


def require_same_spelling(case: Case, history: History) -> None:
    for old, new in _respelt(case, history):
        raise InputError(f"The schedule has a lot “{old}” where the case has “{new}”. Spell them alike.")


def _respelt(case: Case, history: History) -> Iterator[tuple[str, str]]:
    new_lots = {name.lower().lstrip("0"): name for name in case.listed_lots if name not in history.lots}
    for name in history.lots:
        if name not in case.listed_lots and (twin := new_lots.get(name.lower().lstrip("0"))):
            yield name, twin


def _oddities(case: Case, history: History) -> Iterator[str]:
    behind = _lots_gone_back(case, history)
    if behind and latest_event(case) < _latest_event_seen(case, history) - SAME_MOMENT:
        yield f"an earlier one had {listed(behind)} further on"
    if (frozen := _frozen_since(case)) is not None:
        yield f"it shows nothing after {moment_text(case, frozen)}, and all its batches should have ended long ago"


def _lots_gone_back(case: Case, history: History) -> list[str]:
    """Returns the lots that are further back than in the last report, unless a stopped tool or a QTL explains it."""
    behind = []
    for lot in case.lots:
        seen, run, step = history.lots.get(lot.name), history.running.get(lot.name), lot.steps[0]
        if not (seen and seen.steps and lot.tracked) or (run and _has_stopped(case, run.tools[0], run.track_in)):
            continue
        is_rework = step.qtl is not None and history.ends.get((lot.name, step.number), math.inf) + step.qtl <= case.now
        if (step.number, lot.running is not None) < (seen.steps[0][0], run is not None) and not is_rework:
            behind.append(lot.name)
    return behind


def _has_stopped(case: Case, name: str, since: float) -> bool:
    tool = case.tool_named.get(name)
    if tool is None or tool.down or tool.available_at > max(since, 0.0):
        return True
    return any(stop.end > since and stop.start <= case.now for stop in tool.downtime)


def _latest_event_seen(case: Case, history: History) -> float:
    """Returns the time of the history's last event among the case's lots. The report has no events of other lots."""
    runs = [run for run in history.runs if run.lot in case.lot_named]
    ends = [run.track_out or 0.0 for run in runs if run.end_known]
    return max([*ends, *(run.track_in for run in runs if run.seen)], default=-math.inf)


def _frozen_since(case: Case) -> float | None:
    """Returns the time of the report's last event if all its batches should have ended long ago, or else None."""
    running = running_steps(case)
    if not running:
        return None
    last, longest = latest_event(case), max(case.recipes.get(p.recipe, {}).get(p.tool, 0.0) for p in running)
    is_overdue = all(minutes_overdue(case, placed) is not None for placed in running)
    return last if is_overdue and case.now - last > max(2 * longest, longest + 120) else None
