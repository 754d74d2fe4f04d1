"""The rules of a valid schedule, in plain Python. Shares no code with the search, so it can catch its mistakes."""

from collections import Counter
from collections.abc import Iterator

from scheduler.model.case import Case, Lot, Tool
from scheduler.model.schedule import Placement, Schedule

TOLERANCE = 0.005  # minutes: schedule files hold rounded times


def check(case: Case, schedule: Schedule) -> list[str]:
    """Return a sentence for each broken rule. An empty list means that the schedule is valid."""
    broken = list(_check_coverage(case, schedule))
    if broken:
        return broken  # the other rules presume one placement per step, on a known tool
    for lot in case.lots:
        broken += _check_route(case, lot, [schedule.of_step[lot.name, step.number] for step in lot.steps])
    for tool, batches in schedule.batches.items():
        broken += _check_tool(case, case.tool_named[tool], batches)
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
    ready = lot.arrival
    for step, placed in zip(lot.steps, route, strict=True):
        where, duration = f"Lot {lot.name} step {step.number}", case.durations(step)[placed.tool]
        if not abs(placed.end - placed.start - duration) <= TOLERANCE:  # written so that NaN fails too
            yield f"{where} runs for {placed.end - placed.start:g} min, but takes {duration:g} min on {placed.tool}."
        ready = max(ready, step.not_before) if step.not_before else ready
        if placed.start < ready - TOLERANCE:
            yield f"{where} starts at {placed.start:g}, before the lot is ready at {ready:g}."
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


def _check_tool(case: Case, tool: Tool, batches: list[list[Placement]]) -> Iterator[str]:
    free_at, last_recipe = max(tool.available_at, 0.0), tool.last_recipe
    for members in batches:
        first = members[0]
        where, recipe = f"Batch {first.batch} on {tool.name}", case.step(first.lot, first.step).recipe
        if len(members) > tool.capacity:
            yield f"{where} holds {len(members)} lots, over the capacity of {tool.capacity}."
        if any(case.step(placed.lot, placed.step).recipe != recipe for placed in members):
            yield f"{where} mixes recipes."
        if len({case.lot_named[placed.lot].batch_family for placed in members}) > 1:
            yield f"{where} mixes families."
        if any(abs(placed.start - first.start) > TOLERANCE for placed in members):
            yield f"{where} has lots that start at different times."
        setup = case.setup(last_recipe, recipe)
        if first.start - setup < free_at - TOLERANCE:
            yield f"{where} starts at {first.start:g}, before the tool is free and set up at {free_at + setup:g}."
        for down in tool.downtime:
            if first.start - setup < down.end - TOLERANCE and first.end > down.start + TOLERANCE:
                yield f"{where} or its setup overlaps the downtime from {down.start:g} to {down.end:g}."
        free_at, last_recipe = max(free_at, first.end), recipe
