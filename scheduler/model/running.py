"""The steps that a case reports as running, and how long they will take yet."""

import math

from scheduler.model.case import SUDDEN_FAILURE, Case, Downtime, Tool
from scheduler.model.copying import replace
from scheduler.model.schedule import TOLERANCE, Placement, Schedule

OVERDUE_MINUTES = 10  # a batch that should have ended is expected to take this much longer
LONGEST_LOADING = 15  # minutes over which one batch's lots are tracked in, unless the tool takes batches that often


def running_steps(case: Case) -> tuple[Placement, ...]:
    """The steps that the case reports as running, in batches named R1, R2, ... None has ended by the report's time."""
    steps = list(case.occupied)
    for lot in case.lots:
        if lot.running:
            step, (tool, since) = lot.steps[0], lot.running
            end = since + case.durations(step)[tool]
            steps.append(Placement(lot.name, step.number, tool, "", since, end, step.recipe, running=True))
    batches = sorted({(placed.start, placed.tool) for placed in steps})
    names = {batch: f"R{number}" for number, batch in enumerate(batches, 1)}
    found, empty_at = [], dict[str, float]()
    for placed in sorted(steps, key=lambda placed: (placed.start, -placed.end)):
        end = placed.end if placed.end > case.now + TOLERANCE else case.now + OVERDUE_MINUTES
        empty_at[placed.tool] = max(end, empty_at.get(placed.tool, end))  # on a bench, none overtakes
        found.append(replace(placed, batch=names[placed.start, placed.tool], end=empty_at[placed.tool]))
    return tuple(found)


def latest_event(case: Case) -> float:
    """The time of the last track-in or track-out that the report shows."""
    starts = [placed.start for placed in running_steps(case)]
    return max([*starts, *(time for lot in case.lots for _, time in lot.ended)], default=-math.inf)


def failure_under(case: Case, placed: Placement, now: float = math.inf) -> Downtime | None:
    """Returns the sudden failure that aborts the running step by `now`. A report from after it is believed instead."""
    failures = [stop for stop in case.tool_named[placed.tool].downtime if stop.reason == SUDDEN_FAILURE]
    if not failures:
        return None
    reported = latest_event(case) if case.taken_at is None else case.taken_at
    unreported = (stop for stop in failures if reported - 1 < stop.start <= now + TOLERANCE)
    return next((stop for stop in unreported if placed.start < stop.start < placed.end), None)


def aborted_batches(case: Case, tool: Tool, schedule: Schedule) -> dict[tuple[float, float], list[str]]:
    """Returns the lots of each batch that downtime has aborted, by its start and end. The plan has their reruns."""
    found: dict[tuple[float, float], list[str]] = {}
    for run in schedule.history.runs if tool.downtime else ():
        rerun = schedule.of_step.get((run.lot, run.step))
        if not (run.seen and run.tools == (tool.name,) and rerun and rerun.start > run.track_in + TOLERANCE):
            continue
        stop = min((stop.start for stop in tool.downtime if stop.start > run.track_in), default=math.inf)
        was_running_long = not run.end_known and run.track_out is not None and stop <= run.track_out + TOLERANCE
        if was_running_long or case.has_stopped(run):
            found.setdefault((run.track_in, stop), []).append(run.lot)
    return found


def repeating_an_aborted_step(case: Case, schedule: Schedule) -> set[str]:
    """Returns those of `lots_to_reclean` that go back only to a step that downtime has aborted."""
    again = set(schedule.lots_to_reclean)
    repeated = {(placed.lot, placed.step) for placed in schedule.placements if placed.reclean} if again else ()
    runs = (run for run in schedule.history.runs if run.lot in again and (run.lot, run.step) in repeated)
    return {run.lot for run in runs if case.has_stopped(run)}


def minutes_overdue(case: Case, placed: Placement) -> float | None:
    """How long a running step has outlasted its recipe by the report's time, or None if it has not."""
    duration = case.recipes.get(placed.recipe, {}).get(placed.tool, math.inf)
    overrun = case.now - placed.start - duration
    return max(overrun, 0.0) if placed.running and placed.end > case.now and overrun >= -TOLERANCE else None


def overdue_steps(case: Case, schedule: Schedule) -> list[Placement]:
    steps = (*schedule.placements, *schedule.others)
    return [placed for placed in steps if placed.running and minutes_overdue(case, placed) is not None]
