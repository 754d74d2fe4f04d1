"""What a report has in the tools. It is a fact, so it stands, with a warning, even where the master data forbids it."""

import math
from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise

from scheduler.model.case import Case
from scheduler.model.copying import replace
from scheduler.model.lot import Lot
from scheduler.model.maintenance import overlaps
from scheduler.model.running import LONGEST_LOADING, failure_under, minutes_overdue, running_steps
from scheduler.model.schedule import TOLERANCE, Placement, Schedule
from scheduler.model.wording import failure_warning, listed, moment_text
from scheduler.reading.building.area import Position
from scheduler.reading.cells import Doubt, Row

LONGEST_SILENCE = 7 * 1440  # minutes


def batch_starts(
    floor: Case, now: float, lots: Mapping[str, tuple[Row, Position | None]], doubt: Doubt
) -> dict[str, float]:
    """Return the minute at which each lot's batch started, for lots that are in our tools.

    A batch starts when its last lot is in. A lot without a time joins the latest batch of its tool and recipe.
    """
    by_tool: dict[tuple[str, str], dict[str, float | None]] = {}
    for name, (row, at) in lots.items():
        since = at.since if at else replace(row, problems=[]).moment("since")
        by_tool.setdefault((row.text("tool"), at.route.steps[at.index].recipe if at else ""), {})[name] = since
    starts = {}
    for (tool, recipe), own in by_tool.items():
        duration = floor.recipes.get(recipe, {}).get(tool, math.inf)
        loading = min(LONGEST_LOADING, (floor.rule(recipe, tool).interval or duration) / 4)
        batch_of, start = {}, math.inf
        for since in sorted({since for since in own.values() if since is not None}, reverse=True):
            batch_of[since] = start = start if start - since <= loading else since
        for name, since in own.items():
            starts[name] = max(batch_of, default=now) if since is None else batch_of[since]
            if not batch_of:
                doubt(f"{lots[name][0].source}: running without “since”, and taken to have just begun", name)
    return starts


def occupying(floor: Case, row: Row, at: Position | None, since: float) -> Placement:
    """Return the placement that keeps a tool busy with a lot that is in it, but not in the plan.

    A step of unknown duration takes as long as the tool's longest recipe.
    """
    tool, step = row.text("tool"), at.route.steps[at.index] if at else None
    offered = floor.offered_on(tool)
    recipe = step.recipe if step and step.recipe in offered else ""
    outside = at.route.outside.get(at.index) if at else None
    duration = offered.get(recipe) or (outside and outside.duration) or max(offered.values(), default=0.0)
    return Placement(row.text("lot"), step.number if step else 0, tool, "", since, since + duration, recipe, True)


def standing(lot: Lot, floor: Case, doubt: Callable[[str], None]) -> Lot:
    """Return the lot with its running step made valid: it has no deadline, and its tool counts as qualified."""
    if lot.running is None:
        return lot
    tool, step = lot.running[0], replace(lot.steps[0], start_by=None)
    if tool not in floor.durations(step):
        qualified = floor.recipes.get(step.recipe, {})
        others = [tools[tool] for tools in floor.recipes.values() if tool in tools]
        step = replace(step, extra_tool=(tool, qualified.get(tool) or max(qualified.values() or others or [60.0])))
        doubt(f"{tool} is not qualified for “{step.recipe}”, but the plan lets it finish")
    return replace(lot, steps=(step, *lot.steps[1:]))


def running_warnings(case: Case) -> Iterator[str]:
    running = running_steps(case)
    events = sorted({*(placed.start for placed in running), *(t for lot in case.lots for _, t in lot.ended)})
    if len(events) > 1 and events[-1] - events[-2] > LONGEST_SILENCE and case.taken_at is None:
        alone = f"One time in the WIP report, {moment_text(case, case.now)}, is long after all the others"
        yield f"{alone}, and nothing is planned before it. Check it for a typing error."
    if case.taken_at is not None and case.now > case.taken_at + LONGEST_LOADING:
        yield f"The WIP report tells of {moment_text(case, case.now)}, after its own time. The plan starts then."
    if stuck := [placed.lot for placed in running if _is_stuck(case, placed)]:
        yield f"These lots have been running for over twice their recipe's time: {listed(stuck)}. Check their “since”."
    for name, batches in Schedule(running).batches.items():
        yield from _tool_warnings(case, name, batches)


def _is_stuck(case: Case, placed: Placement) -> bool:
    return (minutes_overdue(case, placed) or 0) > max(_duration(case, placed), 120)


def _duration(case: Case, placed: Placement) -> float:
    return case.recipes.get(placed.recipe, {}).get(placed.tool, placed.end - placed.start)


def _tool_warnings(case: Case, name: str, batches: list[list[Placement]]) -> Iterator[str]:
    tool, own = case.tool_named[name], [placed for batch in batches for placed in batch]
    lots, stands = listed([placed.lot for placed in own]), "The plan lets it finish."
    for members in batches:
        if fault := _batch_fault(case, members):
            yield f"The batch of {listed([placed.lot for placed in members])} on {name} {fault}. {stands}"
    for (one, *_), (other, *_) in pairwise(batches):
        opens = one.start + (case.rule(one.recipe, name).interval or _duration(case, one))
        if other.start < opens - LONGEST_LOADING:
            yield f"{name} runs {one.lot} and {other.lot} since different times, but cannot take both batches. {stands}"
    latest_jobs = [job.end - job.duration for job in tool.maintenance if job.end > case.now]
    stopped = any(overlaps(tool.downtime, max(placed.start, 0), placed.end) for placed in own)
    if any(failure_under(case, placed) for placed in own):
        yield failure_warning(name, [placed.lot for placed in own])
    elif tool.down or stopped or any(start < placed.end - TOLERANCE for start in latest_jobs for placed in own):
        yield f"{name} is down or due for maintenance while it runs {lots}. The plan lets that batch finish."


def _batch_fault(case: Case, members: list[Placement]) -> str:
    lots = [case.lot_named[placed.lot] for placed in members if case.runs_own_step(placed.lot)]
    tool, wafers = case.tool_named[members[0].tool], sum(lot.wafers for lot in lots)
    if len({placed.recipe for placed in members if placed.recipe}) > 1:
        return "mixes recipes"
    if len({lot.family_at(lot.steps[0]) for lot in lots}) > 1:
        return "mixes families"
    if len(members) > tool.capacity:
        return f"is over its capacity of {tool.capacity}"
    most = case.max_wafers(members[0].recipe, tool.name)
    return f"has {wafers} wafers where {most:g} is the most" if wafers > most else ""
