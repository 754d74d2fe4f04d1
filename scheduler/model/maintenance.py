"""Movable maintenance: fitting a tool's jobs into their windows, and telling which row of a plan is which job."""

import math
from collections.abc import Sequence
from dataclasses import replace

from scheduler.model.case import Downtime, Maintenance, Tool
from scheduler.model.schedule import TOLERANCE, PlacedMaintenance, Schedule

MOST_TRIES = 20_000


def earliest_starts(jobs: Sequence[Maintenance]) -> list[float] | None:
    """A start for each job so that none overlap, or None if a bounded search finds none."""
    stack: list[tuple[float, dict[int, float]]] = [(-math.inf, {})]
    for _ in range(MOST_TRIES):
        if not stack:
            break
        free, starts = stack.pop()
        left = {index: max(free, job.start) for index, job in enumerate(jobs) if index not in starts}
        if not left:
            return [starts[index] for index in range(len(jobs))]
        ends = {index: start + jobs[index].duration for index, start in left.items()}
        if all(end <= jobs[index].end + 1e-6 for index, end in ends.items()):
            first_end = min(ends.values())  # a job that starts after this would leave room for another before it
            choices = sorted((index for index in left if left[index] < first_end), key=lambda index: -jobs[index].end)
            stack += [(ends[index], starts | {index: left[index]}) for index in choices]
    return None


def latest_starts(jobs: Sequence[Maintenance]) -> list[float] | None:
    mirrored = earliest_starts([replace(job, start=-job.end, end=-job.start) for job in jobs])
    return mirrored and [-start - job.duration for start, job in zip(mirrored, jobs, strict=True)]


def placed_jobs(tool: Tool, schedule: Schedule) -> list[PlacedMaintenance | None]:
    """For each of the tool's jobs, its row in the schedule. Each row goes to the fitting job that is due first."""
    found: list[PlacedMaintenance | None] = [None] * len(tool.maintenance)
    by_end = sorted(enumerate(tool.maintenance), key=lambda pair: pair[1].end)
    for row in sorted((row for row in schedule.maintenance if row.tool == tool.name), key=lambda row: row.start):
        for index, job in by_end:
            inside = job.start - TOLERANCE <= row.start and row.end <= job.end + TOLERANCE
            if found[index] is None and inside and abs(row.end - row.start - job.duration) <= TOLERANCE:
                found[index] = row
                break
    return found


def stops(tool: Tool, schedule: Schedule) -> list[Downtime]:
    """The tool's downtime and its maintenance where the schedule has it, in time order."""
    placed = [
        Downtime(row.start, row.end, row.reason or "Maintenance")
        for row in schedule.maintenance
        if row.tool == tool.name
    ]
    return sorted([*tool.downtime, *placed], key=lambda stop: stop.start)


def overlaps(periods: Sequence[Downtime], start: float, end: float) -> bool:
    return any(start < period.end - TOLERANCE and end > period.start + TOLERANCE for period in periods)
