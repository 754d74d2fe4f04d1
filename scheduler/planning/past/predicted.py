"""The steps that have run, by the old plan: the report that it predicts.

Whatever the case says against a step wins: a later arrival, a hold, downtime, or the tools table.
"""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

from scheduler.model.case import Case
from scheduler.model.lot import Lot
from scheduler.model.maintenance import overlaps
from scheduler.model.running import failure_under, running_steps
from scheduler.model.schedule import TOLERANCE, Placement, Schedule


@dataclass
class Prediction:
    """The steps that have started. `steps` belong to the case's lots, and `others` are as in `Schedule`."""

    steps: list[Placement] = field(default_factory=list)
    others: list[Placement] = field(default_factory=list)
    cut_short: list[Placement] = field(default_factory=list)  # by downtime, so they have to run again
    overruled: list[str] = field(default_factory=list)  # lots that cannot have started a step as planned


def predict(case: Case, old: Schedule, now: float, lots: Collection[Lot]) -> Prediction:
    """Returns the steps that `lots` have started by `now` if they followed the old plan, and any other started runs."""
    found = Prediction()
    planned = {placed.lot for placed in old.placements}
    # A lot that was held or set aside comes back to the steps that it had started.
    returning = sorted((run for run in old.others if run.lot not in planned), key=lambda run: run.start)
    expected = {(run.lot, run.step): run for run in returning} | old.of_step
    running = {placed.lot: placed for placed in running_steps(case)}
    for lot in lots:
        route = [expected.get((lot.name, step.number)) for step in lot.steps]
        _follow(case, lot, now, [running[lot.name], *route[1:]] if lot.running else route, found)
    found.others += [placed for placed in running.values() if not case.runs_own_step(placed.lot)]
    found.others += _runs_outside_the_case(case, old, now, expected, {run.lot for run in case.occupied})
    return found


def _follow(case: Case, lot: Lot, now: float, route: list[Placement | None], found: Prediction) -> None:
    ready = lot.arrival
    for step, placed in zip(lot.steps, route, strict=True):
        is_reported = lot.running is not None and step is lot.steps[0]
        if placed is None or placed.tool not in case.tool_named or (placed.start >= now and not is_reported):
            return
        placed = replace(placed, recipe=step.recipe, running=is_reported)
        if not is_reported and _is_overruled(case, lot, placed, max(ready, step.not_before or ready), now):
            found.overruled.append(lot.name)
            return
        if _is_cut_short(case, placed, now):
            found.cut_short.append(placed)
            return
        found.steps.append(placed)
        ready = placed.end + step.transfer


def _is_overruled(case: Case, lot: Lot, placed: Placement, ready: float, now: float) -> bool:
    is_held = lot.hold is not None and lot.hold[0] <= placed.start < lot.hold[1] - TOLERANCE
    free = case.tool_named[placed.tool].available_at
    tells_of_this_batch = abs(free - placed.end) <= 1
    tool_was_busy = free > max(placed.start + TOLERANCE, 0) and placed.end > now and not tells_of_this_batch
    return is_held or tool_was_busy or placed.start < ready - TOLERANCE


def _is_cut_short(case: Case, placed: Placement, now: float) -> bool:
    tool = case.tool_named[placed.tool]
    if placed.running:  # its report knew of any downtime that had begun by then
        news = [stop for stop in tool.downtime if max(case.now, placed.start) <= stop.start <= now]
        return overlaps(news, placed.start, placed.end) or failure_under(case, placed, now) is not None
    return (tool.down and placed.end > now) or overlaps(tool.downtime, placed.start, placed.end)


def _runs_outside_the_case(
    case: Case, old: Schedule, now: float, expected: dict[tuple[str, int], Placement], reported: set[str]
) -> list[Placement]:
    """Started steps of lots that have left the case, and first runs of steps that a lot was sent back to."""
    in_case = {(lot.name, step.number) for lot in case.lots for step in lot.steps}
    runs, stopped = list[Placement](), set[str]()
    for run in sorted((*old.others, *old.placements), key=lambda run: run.start):
        is_latest = expected.get((run.lot, run.step)) is run
        if run.start >= now or run.tool not in case.tool_named or run.lot in stopped:
            continue
        if (is_latest and (run.lot, run.step) in in_case) or (run.running and run.lot in reported):
            continue
        if _is_cut_short(case, run, now):
            stopped |= {run.lot} if is_latest else set()  # its later steps never began
            continue
        free = case.tool_named[run.tool].available_at
        table_says_when = free > max(run.start, 0) + TOLERANCE and not run.running
        runs.append(replace(run, end=min(run.end, free)) if table_says_when else run)
    return runs
