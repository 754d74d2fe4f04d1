"""Holds the lots of a case against its tools: their wafers, and the batches that are running."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise

from scheduler.model.case import Case, Lot
from scheduler.model.floor import minutes_overdue, running_steps
from scheduler.model.maintenance import overlaps
from scheduler.model.schedule import TOLERANCE, Placement, Schedule
from scheduler.model.wording import listed, moment_text
from scheduler.reading.cells import Row

LONGEST_SILENCE = 7 * 1440  # minutes


def check_lots(case: Case, rows: Mapping[str, Row]) -> None:
    """Reports on each lot's first row."""
    most: dict[tuple[str, str], float] = {}
    for lot in case.lots:
        for step in lot.steps:
            if (key := (step.recipe, step.tool_group)) not in most:
                most[key] = max(case.max_wafers(step.recipe, tool) for tool in case.durations(step))
            if lot.wafers > most[key]:
                limit = f"no tool takes more than {most[key]:g} for “{step.recipe}”"
                rows[lot.name].report("wafers", f"Lot “{lot.name}” has {lot.wafers} wafers, but {limit}. Split it.")
                break
    unqualified = [lot for lot in case.lots if lot.running and lot.running[0] not in case.durations(lot.steps[0])]
    for lot in unqualified:
        message = f"It is not qualified for “{lot.steps[0].recipe}”. Check the lot's step, or qualify the tool."
        rows[lot.name].report("tool", f"Lot “{lot.name}” cannot be running on {rows[lot.name].text('tool')}. {message}")
    for batches in Schedule(
        running_steps(replace(case.without([lot.name for lot in unqualified]), occupied=(), now=-math.inf))
    ).batches.values():
        for members in batches:
            if fault := _batch_fault(case, members):
                rows[members[-1].lot].report(
                    "tool", f"{_names(members)} one batch, which {fault}. Check tool and since."
                )
        for (one, *_), (other, *_) in pairwise(batches):
            if other.start < case.opens_after(one, one.recipe) - TOLERANCE or other.end < one.end - TOLERANCE:
                both = f"Lots “{one.lot}” and “{other.lot}” run on {one.tool} since different times"
                rows[other.lot].report("since", f"{both}, but cannot share it so. One batch has one “since”.")


def _names(members: list[Placement]) -> str:
    return f"On {members[0].tool}, {listed([placed.lot for placed in members])} are"


def _batch_fault(case: Case, members: list[Placement]) -> str:
    lots: list[Lot] = [case.lot_named[placed.lot] for placed in members]
    tool, wafers = case.tool_named[members[0].tool], sum(lot.wafers for lot in lots)
    if len({placed.recipe for placed in members}) > 1:
        return "mixes recipes"
    if len({lot.family_at(lot.steps[0]) for lot in lots}) > 1:
        return "mixes families"
    if len(lots) > tool.capacity:
        return f"is over its capacity of {tool.capacity}"
    most = case.max_wafers(members[0].recipe, tool.name)
    return f"has {wafers} wafers where {most:g} is the most" if wafers > most else ""


def running_warnings(case: Case) -> Iterator[str]:
    running = running_steps(case)
    events = sorted({0.0, *(placed.start for placed in running), *(t for lot in case.lots for _, t in lot.ended)})
    if len(events) > 2 and events[-1] - events[-2] > LONGEST_SILENCE and events[-2] > 0:
        alone = f"One time in the WIP report, {moment_text(case, case.now)}, is long after all the others"
        yield f"{alone}, and nothing is planned before it. Check it for a typing error."
    if stuck := [p.lot for p in running if (minutes_overdue(case, p) or 0) > max(case.recipes[p.recipe][p.tool], 120)]:
        yield f"These lots have been running for over twice their recipe's time: {listed(stuck)}. Check their “since”."
    for name in dict.fromkeys(placed.tool for placed in running):
        tool, own = case.tool_named[name], [placed for placed in running if placed.tool == name]
        latest_jobs = [job.end - job.duration for job in tool.maintenance if job.end > case.now]
        stopped = any(overlaps(tool.downtime, max(placed.start, 0), placed.end) for placed in own)
        if tool.down or stopped or any(start < placed.end - TOLERANCE for start in latest_jobs for placed in own):
            lots = listed([placed.lot for placed in own])
            yield f"{name} is down or due for maintenance while it runs {lots}. The plan lets that batch finish."
