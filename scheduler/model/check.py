"""The rules of a valid schedule, in plain Python. Shares no code with the search, so it can catch its mistakes."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from scheduler.model.case import WEAR_TOLERANCE, Case, Maintenance, Tool
from scheduler.model.lot import Lot
from scheduler.model.maintenance import placed_jobs, services_on, stops
from scheduler.model.schedule import TOLERANCE, Placement, Schedule


def check(case: Case, schedule: Schedule) -> list[str]:
    """Return a sentence for each broken rule. An empty list means that the schedule is valid."""
    return _broken_rules(case, schedule, excuse_late=False)


def undeclared_faults(case: Case, schedule: Schedule) -> list[str]:
    """Return what `check` does, but excuse the broken limits of steps that the schedule itself marks as late."""
    return _broken_rules(case, schedule, excuse_late=True)


def _broken_rules(case: Case, schedule: Schedule, excuse_late: bool) -> list[str]:
    schedule = schedule.counted_from(case.start)
    case = case.under(schedule)
    broken = list(_check_coverage(case, schedule))
    if broken:
        return broken  # the other rules presume one placement per step, on a known tool
    for lot in case.lots:
        route = [schedule.of_step[lot.name, step.number] for step in lot.steps]
        broken += _check_route(case, lot, route)
        broken += [text for placed, text in broken_limits(lot, route) if not (excuse_late and placed.late)]
    for tool in case.tools:
        for members in schedule.batches.get(tool.name, []):
            if not all(is_running(case, placed) for placed in members):  # what is running is a fact
                broken += _check_batch(case, tool, members)
        broken += _check_sequence(case, tool, schedule)
        broken += _check_maintenance(tool, schedule)
        if tool.name in case.with_condition:
            broken += [*_check_services(tool, schedule), *_check_condition(case, tool, schedule)]
    return broken


def _check_coverage(case: Case, schedule: Schedule) -> Iterator[str]:
    times_placed = Counter((placed.lot, placed.step) for placed in schedule.placements)
    for lot in case.lots:
        for step in lot.steps:
            where, count = f"Lot {lot.name} step {step.number}", times_placed.pop((lot.name, step.number), 0)
            if count == 0:
                yield f"{where} is missing from the schedule."
            elif count > 1:
                yield f"{where} is scheduled {count} times."
            elif (tool := schedule.of_step[lot.name, step.number].tool) not in case.durations(step):
                yield f"{where} is on {tool}, which is not qualified for it."
    for name, number in times_placed:
        yield f"Lot {name} step {number} is not in the case."


def _check_route(case: Case, lot: Lot, route: list[Placement]) -> Iterator[str]:
    ready = lot.running[1] if lot.running else lot.arrival
    if lot.running and (route[0].tool != lot.running[0] or abs(route[0].start - ready) > TOLERANCE):
        yield f"Lot {lot.name} has been running on {lot.running[0]} since {ready:g}, but the schedule moves it."
    for step, placed in zip(lot.steps, route, strict=True):
        where, duration = f"Lot {lot.name} step {step.number}", case.durations(step)[placed.tool]
        overrun = placed.end - placed.start - duration
        if not -TOLERANCE <= overrun <= (math.inf if is_running(case, placed) else TOLERANCE):  # NaN fails too
            yield f"{where} runs for {placed.end - placed.start:g} min, but takes {duration:g} min on {placed.tool}."
        ready = max(ready, step.not_before) if step.not_before else ready
        if placed.start < ready - TOLERANCE:
            yield f"{where} starts at {placed.start:g}, before the lot is ready at {ready:g}."
        if lot.hold and lot.hold[0] <= placed.start < lot.hold[1] - TOLERANCE and not is_running(case, placed):
            yield f"{where} starts at {placed.start:g}, while the lot is on hold until {lot.hold[1]:g}."
        ready = placed.end + step.transfer


def broken_limits(lot: Lot, route: list[Placement]) -> Iterator[tuple[Placement, str]]:
    """Each step that starts too late for a QTL or a deadline, with a sentence. `route` may be only the first steps."""
    for step, placed in zip(lot.steps, route, strict=False):
        if step.start_by is not None and placed.start > step.start_by + TOLERANCE:
            where = f"Lot {lot.name} step {step.number}"
            yield placed, f"{where} starts at {placed.start:g}, after its start_by of {step.start_by:g}."
    for origin, target, limit in lot.qtl_spans():
        if target < len(route) and (wait := route[target].start - route[origin].end) > limit + TOLERANCE:
            between = f"from step {route[origin].step} to step {route[target].step}"
            yield route[target], f"Lot {lot.name} waits {wait:g} min {between}, over its QTL of {limit:g} min."


def is_running(case: Case, placed: Placement) -> bool:
    lot = case.lot_named[placed.lot]
    return lot.running is not None and placed.step == lot.steps[0].number


def _check_batch(case: Case, tool: Tool, members: list[Placement]) -> Iterator[str]:
    first, where = members[0], f"Batch {members[0].batch} on {tool.name}"
    steps = [(case.lot_named[placed.lot], case.step(placed.lot, placed.step)) for placed in members]
    wafers, most = sum(lot.wafers for lot, _ in steps), case.max_wafers(steps[0][1].recipe, tool.name)
    if len(members) > tool.capacity:
        yield f"{where} holds {len(members)} lots, over the capacity of {tool.capacity}."
    if wafers > most:
        yield f"{where} holds {wafers} wafers, over the most of {most:g}."
    if len({step.recipe for _, step in steps}) > 1:
        yield f"{where} mixes recipes."
    if len({lot.family_at(step) for lot, step in steps}) > 1:
        yield f"{where} mixes families."
    if any(abs(placed.start - first.start) > TOLERANCE for placed in members):
        yield f"{where} has lots that start at different times."
    if len({is_running(case, placed) for placed in members}) > 1:
        yield f"{where} is running, so no lot can join it."


def tool_sequence(case: Case, schedule: Schedule, tool: Tool) -> Iterator[tuple[Placement, list[Placement]]]:
    """Yield the tool's runs in order, each as (one step with its recipe filled in, the batch's members).

    A run from `schedule.others` has no members.
    """
    others = schedule.others_on(tool.name)
    for members in schedule.batches.get(tool.name, []):
        first = members[0]
        has_begun = schedule.has_started(first) or is_running(case, first)
        others = [run for run in others if not (has_begun and run.batch == first.batch and run.start == first.start)]
        while others and (others[0].end <= first.end or not has_begun):
            yield others.pop(0), []
        yield replace(first, recipe=case.step(first.lot, first.step).recipe), members


def _check_sequence(case: Case, tool: Tool, schedule: Schedule) -> Iterator[str]:
    """A tool's state, last recipe and maintenance describe it from `schedule.now` on. History is not held to them."""
    possible, stopped = schedule.history.last_recipes(tool.name, tool.last_recipe), stops(tool, schedule)
    opens_at = empty_at = last_start = -math.inf
    for run, members in tool_sequence(case, schedule, tool):
        if was_serviced(tool, schedule, last_start, run.start):
            possible = {""}
        last_start = run.start
        is_history = schedule.has_started(run)
        if members and not is_running(case, run):
            where = f"Batch {run.batch} on {tool.name}"
            setup = 0.0 if is_history else case.longest_setup(possible, run.recipe)
            available = -math.inf if is_history else _available_from(tool, schedule)
            earliest = max(empty_at if setup else opens_at, available) + setup
            if tool.down and not is_history:
                yield f"{where} cannot run: the tool is down."
            if run.start < earliest - TOLERANCE:
                yield f"{where} starts at {run.start:g}, before the tool is free and set up at {earliest:g}."
            elif run.end < empty_at - TOLERANCE:
                yield f"{where} ends at {run.end:g}, before the batch ahead of it does at {empty_at:g}."
            for stop in tool.downtime if is_history else stopped:
                if run.start - setup < stop.end - TOLERANCE and run.end > stop.start + TOLERANCE:
                    yield f"{where} or its setup overlaps the downtime from {stop.start:g} to {stop.end:g}."
            for stop in () if is_history else tool.no_starts:
                if stop.start - TOLERANCE <= run.start < stop.end - TOLERANCE:
                    yield f"{where} starts at {run.start:g}, though nothing may from {stop.start:g} to {stop.end:g}."
        possible = case.recipes_run(tool.name, run.recipe)
        if members or run.end > (schedule.now or 0.0):  # another run's past end may be a guess
            opens_at, empty_at = max(opens_at, case.opens_after(run, run.recipe)), max(empty_at, run.end)


def was_serviced(tool: Tool, schedule: Schedule, since: float, until: float) -> bool:
    return any(since <= row.start < until for row in services_on(tool, schedule))


def _check_services(tool: Tool, schedule: Schedule) -> Iterator[str]:
    for row in (row for row in services_on(tool, schedule) if not schedule.has_started(row)):
        where = f"The service on {tool.name} at {row.start:g}"
        if abs(row.end - row.start - (tool.service or 0.0)) > TOLERANCE:
            yield f"{where} lasts {row.end - row.start:g} min, but takes {tool.service:g} min."
        if tool.down or row.start < max(tool.available_at, schedule.now or 0.0) - TOLERANCE:
            yield f"{where} starts before the tool is available."
        runs = (run for run in (*schedule.placements, *schedule.others) if run.tool == tool.name)
        busy = {(run.start, run.end) for run in runs} | {(stop.start, stop.end) for stop in tool.downtime}
        for start, end in sorted(busy):
            if row.start < end - TOLERANCE and row.end > start + TOLERANCE:
                yield f"{where} overlaps the batch or downtime from {start:g} to {end:g}."


def _check_condition(case: Case, tool: Tool, schedule: Schedule) -> Iterator[str]:
    """Check wear and contamination. A batch that has already started is accepted even if it is over a limit."""
    known, last_start = schedule.history.condition_of(tool), -math.inf
    wear, level = known.wear, known.level
    services = [row for row in services_on(tool, schedule) if row.end > known.time]
    for run, members in tool_sequence(case, schedule, tool):
        if run.end <= known.time or run.start == last_start:
            continue
        if any(last_start <= row.start < run.start for row in services):
            wear = level = 0.0
        added, needed = case.toll_of(run.recipe, tool.name)
        wear, last_start, where = wear + added, run.start, f"Batch {run.batch} on {tool.name}"
        if members and not (is_running(case, run) or schedule.has_started(run)):
            if wear > tool.wear_limit + WEAR_TOLERANCE:
                yield f"{where} takes the tool's wear to {wear:g}, over its limit of {tool.wear_limit:g}."
            if needed < level:
                yield f"{where} has contamination level {needed:g}, but the tool is at {level:g} until a service."
        level = max(level, needed)


def _available_from(tool: Tool, schedule: Schedule) -> float:
    """Return when the tool may begin a setup or a batch. In a replan, a setup may have begun before minute 0."""
    return max(tool.available_at, 0.0) if schedule.now is None else tool.available_at or -math.inf


def _check_maintenance(tool: Tool, schedule: Schedule) -> Iterator[str]:
    rows = sorted((row for row in schedule.maintenance if row.tool == tool.name), key=lambda row: row.start)
    for job, row in zip(tool.maintenance, placed_jobs(tool, schedule), strict=True):
        needs = f"{tool.name} needs {job.duration:g} min of maintenance between {job.start:g} and {job.end:g}"
        if row is None:
            yield f"{needs}, which maintenance.csv lacks."
        elif row.end > job.end + TOLERANCE and not _is_overdue(job, tool, schedule):
            yield f"{needs}, but maintenance.csv has it until {row.end:g}."
    if len(rows) > len(tool.maintenance) + len(services_on(tool, schedule)):
        yield f"{tool.name} has more maintenance in the schedule than in the case."
    for one, other in pairwise(rows):
        if one.end > other.start + TOLERANCE:
            yield f"Two maintenance jobs on {tool.name} overlap at {other.start:g}."


def _is_overdue(job: Maintenance, tool: Tool, schedule: Schedule) -> bool:
    """Whether a replan came too late to fit all the tool's maintenance before the end of this job's window."""
    if schedule.now is None:
        return False
    own = [run for run in (*schedule.placements, *schedule.others) if run.tool == tool.name]
    free = max([schedule.now, *(run.end for run in own if run.running or schedule.has_started(run))])
    free = max([free, *(row.end for row in services_on(tool, schedule) if schedule.has_started(row))])
    return max(free, job.start) + sum(each.duration for each in tool.maintenance) > job.end
