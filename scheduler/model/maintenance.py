"""Movable maintenance: fitting a tool's jobs into their windows, and telling which row of a plan is which job."""

import math
from collections.abc import Sequence
from dataclasses import replace

from scheduler.model.case import Downtime, Maintenance, Tool
from scheduler.model.schedule import TOLERANCE, PlacedMaintenance, Schedule

SERVICE = "service"  # the `reason` that marks a plan's maintenance row as a service
MOST_TRIES = 20_000
OVERDUE_WINDOW = 8 * 60  # minutes: room to put overdue maintenance where it costs no QTL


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
    """For each of the tool's jobs, its row in the schedule.

    Each row goes to the fitting job that is due first. A row that is left over may be that of a job which runs late.
    """
    found: list[PlacedMaintenance | None] = [None] * len(tool.maintenance)
    by_end = sorted(enumerate(tool.maintenance), key=lambda pair: pair[1].end)
    rows = sorted(
        (row for row in schedule.maintenance if row.tool == tool.name and not is_service(tool, row)),
        key=lambda row: row.start,
    )
    for lateness in (TOLERANCE, math.inf):
        for row in [row for row in rows if row not in found]:
            for index, job in by_end:
                inside = job.start - TOLERANCE <= row.start and row.end <= job.end + lateness
                if found[index] is None and inside and abs(row.end - row.start - job.duration) <= TOLERANCE:
                    found[index] = row
                    break
    return found


def is_service(tool: Tool, row: PlacedMaintenance) -> bool:
    return row.reason == SERVICE and tool.service is not None


def services_on(tool: Tool, schedule: Schedule) -> list[PlacedMaintenance]:
    """Returns the tool's services in the schedule, in time order."""
    rows = (row for row in schedule.maintenance if row.tool == tool.name and is_service(tool, row))
    return sorted(rows, key=lambda row: row.start) if tool.service else []


def reason_of(row: PlacedMaintenance) -> str:
    """Returns the row's reason as it is shown to users."""
    return "Service" if row.reason == SERVICE else row.reason or "Maintenance"


def squeezed_from(jobs: Sequence[Maintenance], *wishes: float) -> tuple[Maintenance, ...]:
    """Returns the jobs with their windows cut to begin at the first time in `wishes` at which all still fit.

    No window becomes shorter than its job. If no time works, the jobs are returned unchanged.
    """
    for time in wishes:
        cut = tuple(replace(job, start=min(max(job.start, time), job.end - job.duration)) for job in jobs)
        if earliest_starts(cut) is not None:
            return cut
    return tuple(jobs)


def postponed_to(jobs: Sequence[Maintenance], free: float) -> tuple[Maintenance, ...]:
    """Returns the jobs with no start before `free`. If they no longer fit, the earliest deadlines are extended."""
    cut = tuple(replace(job, start=max(job.start, free)) for job in jobs)
    until = free
    while earliest_starts(cut) is None:
        until += OVERDUE_WINDOW + sum(job.duration for job in jobs)
        cut = tuple(replace(job, end=max(job.end, until)) for job in cut)
    return cut


def stops(tool: Tool, schedule: Schedule) -> list[Downtime]:
    """The tool's downtime and its maintenance where the schedule has it, in time order."""
    placed = [Downtime(row.start, row.end, reason_of(row)) for row in schedule.maintenance if row.tool == tool.name]
    return sorted([*tool.downtime, *placed], key=lambda stop: stop.start)


def overlaps(periods: Sequence[Downtime], start: float, end: float) -> bool:
    return any(start < period.end - TOLERANCE and end > period.start + TOLERANCE for period in periods)
