"""The rules of a valid schedule, in plain Python. Shares no code with the search, so it can catch its mistakes."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

from scheduler.model.case import Case, Lot, Tool
from scheduler.model.maintenance import placed_jobs, stops
from scheduler.model.schedule import TOLERANCE, Placement, Schedule


def check(case: Case, schedule: Schedule) -> list[str]:
    """Return a sentence for each broken rule. An empty list means that the schedule is valid."""
    case, schedule = case.with_recleans(schedule.placements), schedule.counted_from(case.start)
    broken = list(_check_coverage(case, schedule))
    if broken:
        return broken  # the other rules presume one placement per step, on a known tool
    for lot in case.lots:
        broken += _check_route(case, lot, [schedule.of_step[lot.name, step.number] for step in lot.steps])
    for tool in case.tools:
        for members in schedule.batches.get(tool.name, []):
            broken += _check_batch(case, tool, members)
        broken += _check_sequence(case, tool, schedule)
        broken += _check_maintenance(tool, schedule)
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
        if not abs(placed.end - placed.start - duration) <= TOLERANCE:  # written so that NaN fails too
            yield f"{where} runs for {placed.end - placed.start:g} min, but takes {duration:g} min on {placed.tool}."
        ready = max(ready, step.not_before) if step.not_before else ready
        if placed.start < ready - TOLERANCE:
            yield f"{where} starts at {placed.start:g}, before the lot is ready at {ready:g}."
        if lot.hold and lot.hold[0] <= placed.start < lot.hold[1] - TOLERANCE and not is_running(case, placed):
            yield f"{where} starts at {placed.start:g}, while the lot is on hold until {lot.hold[1]:g}."
        ready = placed.end + step.transfer
    yield from broken_limits(lot, route)


def broken_limits(lot: Lot, route: list[Placement]) -> Iterator[str]:
    """The QTLs and deadlines that a lot's first steps break; `route` need not be whole."""
    for step, placed in zip(lot.steps, route, strict=False):
        if step.start_by is not None and placed.start > step.start_by + TOLERANCE:
            where = f"Lot {lot.name} step {step.number}"
            yield f"{where} starts at {placed.start:g}, after its start_by of {step.start_by:g}."
    for origin, target, limit in lot.qtl_spans():
        if target < len(route) and (wait := route[target].start - route[origin].end) > limit + TOLERANCE:
            yield (
                f"Lot {lot.name} waits {wait:g} min from step {route[origin].step} to step {route[target].step}, "
                f"over its QTL of {limit:g} min."
            )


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


def _check_sequence(case: Case, tool: Tool, schedule: Schedule) -> Iterator[str]:
    """A tool's state and last recipe describe it from `schedule.now` on, so history is not held to them."""
    available, last_recipe, stopped = max(tool.available_at, 0.0), tool.last_recipe, stops(tool, schedule)
    for placed in schedule.carried:
        if placed.tool == tool.name:
            available = max(available, case.opens_after(placed, placed.recipe))
    opens_at = empty_at = -math.inf
    for members in schedule.batches.get(tool.name, []):
        first = members[0]
        where, recipe = f"Batch {first.batch} on {tool.name}", case.step(first.lot, first.step).recipe
        is_history = schedule.now is not None and first.start < schedule.now - TOLERANCE
        setup = 0.0 if is_history else case.setup(last_recipe, recipe)
        free_at = max(empty_at if setup else opens_at, -math.inf if is_history else max(tool.available_at, 0.0))
        earliest = max(free_at + setup, -math.inf if is_history else available)
        if not is_running(case, first):
            if tool.down and not is_history:
                yield f"{where} cannot run: the tool is down."
            if first.start < earliest - TOLERANCE:
                yield f"{where} starts at {first.start:g}, before the tool is free and set up at {earliest:g}."
            elif first.end < empty_at - TOLERANCE:
                yield f"{where} ends at {first.end:g}, before the batch ahead of it does at {empty_at:g}."
            for stop in stopped:
                if first.start - setup < stop.end - TOLERANCE and first.end > stop.start + TOLERANCE:
                    yield f"{where} or its setup overlaps the downtime from {stop.start:g} to {stop.end:g}."
        opens_at, empty_at, last_recipe = case.opens_after(first, recipe), max(empty_at, first.end), recipe


def _check_maintenance(tool: Tool, schedule: Schedule) -> Iterator[str]:
    rows = sorted((row for row in schedule.maintenance if row.tool == tool.name), key=lambda row: row.start)
    for job, row in zip(tool.maintenance, placed_jobs(tool, schedule), strict=True):
        if row is None:
            window = f"between {job.start:g} and {job.end:g}"
            yield f"{tool.name} needs {job.duration:g} min of maintenance {window}, which maintenance.csv lacks."
    if len(rows) > len(tool.maintenance):
        yield f"{tool.name} has more maintenance in the schedule than in the case."
    for one, other in pairwise(rows):
        if one.end > other.start + TOLERANCE:
            yield f"Two maintenance jobs on {tool.name} overlap at {other.start:g}."
