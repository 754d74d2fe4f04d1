"""Which maintenance has begun. No report tells of it, so the old plan counts, unless a batch ran in its place."""

from collections.abc import Collection, Iterator
from dataclasses import replace

from scheduler.model.case import Tool
from scheduler.model.maintenance import latest_starts, placed_jobs, services_on
from scheduler.model.schedule import TOLERANCE, PlacedMaintenance, Placement, Schedule

Key = tuple[str, int]  # a lot and its step


def maintenance_begun(
    tool: Tool, old: Schedule, runs: list[Placement], ahead: Collection[Key], now: float
) -> Iterator[PlacedMaintenance]:
    """Yields the tool's maintenance and services that are taken to have begun by `now`.

    `runs` are the steps that have started, on any tool, and `ahead` are the steps that have not.
    """
    if not (tool.maintenance or tool.service):
        return
    own = [run for run in runs if run.tool == tool.name]
    to_run = [p for batch in old.batches.get(tool.name, []) for p in batch if (p.lot, p.step) in ahead]
    # A batch that was on the tool, and must run again, was cut short at a time that no report tells.
    unfinished = [placed for placed in to_run if not placed.running or placed.end > (old.now or 0.0)]
    rows = placed_jobs(tool, old)
    free = -float("inf")
    for row in sorted((*filter(None, rows), *services_on(tool, old)), key=lambda row: row.start):
        # It waits for the batch ahead of it, and for the job ahead of it.
        start = max([row.start, free, *(run.end for run in own if run.start < row.start - TOLERANCE)])
        end = start + row.end - row.start
        is_displaced = any(row.start - TOLERANCE <= run.start < end - TOLERANCE for run in own)
        is_its_turn = not any(placed.start < row.start for placed in unfinished)
        if start < now - TOLERANCE and is_its_turn and not is_displaced:
            free = end
            yield replace(row, start=start, end=end)
    # A job that no plan has had, and whose window has closed, is a record of the past.
    past = [job for job, row in zip(tool.maintenance, rows, strict=True) if row is None and job.end <= now]
    for job, start in zip(past, latest_starts(past) or [], strict=False):
        yield PlacedMaintenance(tool.name, start, start + job.duration, job.reason)
