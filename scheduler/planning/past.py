"""Splits a case at `now` into the steps that have started and a smaller case that is left to plan."""

from collections.abc import Collection
from dataclasses import dataclass, replace

from scheduler.model.case import Case, Lot, Step, Tool
from scheduler.model.check import TOLERANCE, broken_limits, check
from scheduler.model.errors import InputError, InputProblem
from scheduler.model.schedule import Placement, Schedule
from scheduler.model.wording import listed, moment_text


@dataclass(frozen=True)
class Past:
    started: Schedule
    notes: tuple[str, ...]  # batches that a breakdown has cut short, and lots that have left the case
    lost: dict[str, str]  # lots whose QTL has already broken, and how


def find_past(case: Case, schedule: Schedule, now: float) -> Past:
    """The steps that started before `now` and stand. One that downtime hits is undone, with the lot's later steps."""
    hit, notes = _hit_by_downtime(case, schedule, now)
    started: list[Placement] = []
    lost = {}
    for lot in case.lots:
        route = []
        for step in lot.steps:
            placed = schedule.of_step.get((lot.name, step.number))
            if placed is None or placed.start >= now or placed in hit:
                break
            route.append(placed)
        started += route
        if reason := next(broken_limits(lot, route), None):
            lost[lot.name] = reason
    past = Past(Schedule(tuple(started)), (*notes, *_absent_lots(case, schedule, now)), lost)
    _require_agreement(case, past.started)
    return past


def remaining_case(
    case: Case,
    schedule: Schedule,
    started: Schedule,
    now: float,
    pinned: Collection[str] = (),
    few_changes: bool = False,
) -> Case:
    """What is left: running QTL clocks become `start_by`, and tools are busy until their started batches end."""
    # A fresh export may list only a lot's remaining steps, while the one before is still running.
    busy_until = {p.lot: p.end for p in schedule.placements if p.start < now < p.end and not _step_of(case, p)}
    lots = []
    for lot in case.lots:
        route = [started.of_step[key] for step in lot.steps if (key := (lot.name, step.number)) in started.of_step]
        steps = [
            _remaining_step(
                lot, index, route, schedule.of_step.get((lot.name, lot.steps[index].number)), now, pinned, few_changes
            )
            for index in range(len(route), len(lot.steps))
        ]
        if steps:
            steps[0] = replace(steps[0], not_before=max(steps[0].not_before, busy_until.get(lot.name, 0.0)))
            lots.append(replace(lot, steps=tuple(steps), family=lot.batch_family))
    return replace(
        case, lots=tuple(lots), tools=tuple(_tool_now(case, tool, schedule, started, now) for tool in case.tools)
    )


def still_open(case: Case, schedule: Schedule, now: float | None) -> Case:
    """The part of a plan that can still change: all of it, unless it is a replan."""
    return case if now is None else remaining_case(case, schedule, find_past(case, schedule, now).started, now)


def _remaining_step(
    lot: Lot,
    index: int,
    route: list[Placement],
    old: Placement | None,
    now: float,
    pinned: Collection[str],
    few_changes: bool,
) -> Step:
    step = lot.steps[index]
    deadlines = [
        route[origin].end + limit
        for origin, target, limit in lot.qtl_spans()
        if target == index and origin < len(route)
    ]
    deadlines += [] if step.start_by is None else [step.start_by]
    ready = max(now, route[-1].end + lot.steps[index - 1].transfer) if route and index == len(route) else now
    if old and old.start >= now and old.batch in pinned:
        return replace(step, tool=old.tool, not_before=max(ready, old.start), start_by=min([old.start, *deadlines]))
    home = (old.tool, old.start) if old and old.start >= now and few_changes else None
    return replace(step, not_before=ready, start_by=min(deadlines, default=None), home=home)


def _tool_now(case: Case, tool: Tool, schedule: Schedule, started: Schedule, now: float) -> Tool:
    recipe = tool.last_recipe
    for members in started.batches.get(tool.name, [])[-1:]:
        recipe = case.step(members[0].lot, members[0].step).recipe
    batches = schedule.batches.get(tool.name, [])
    upcoming = next((members for members in batches if members[0].start >= now), [])
    # When the next batch's setup was to begin, which may be before now.
    planned_setups = [p.start - case.setup(recipe, step.recipe) for p in upcoming if (step := _step_of(case, p))]
    # A lot that has left the case still occupies its tool, unless a breakdown has ended its batch.
    running = [members[0] for members in batches if members[0].start < now]
    ends = [placed.end for placed in running if not overlaps_downtime(tool, placed.start, placed.end)]
    if ends and not any(_step_of(case, placed) for placed in batches[len(running) - 1]):
        # Its recipe has left with it, so allow for the longest setup, or as long as the old plan did.
        own = [name for name, durations in case.recipes.items() if tool.name in durations]
        longest = max((case.setup(before, after) for before in own for after in own), default=0.0)
        ends.append(min([ends[-1] + longest, *planned_setups]))
    return replace(tool, available_at=max(tool.available_at, min([now, *planned_setups]), *ends), last_recipe=recipe)


def _step_of(case: Case, placed: Placement) -> Step | None:
    steps = case.lot_named[placed.lot].steps if placed.lot in case.lot_named else ()
    return next((step for step in steps if step.number == placed.step), None)


def overlaps_downtime(tool: Tool, start: float, end: float) -> bool:
    return any(start < down.end - TOLERANCE and end > down.start + TOLERANCE for down in tool.downtime)


def _absent_lots(case: Case, schedule: Schedule, now: float) -> list[str]:
    """A note on the schedule's unfinished lots that the case lacks. One whose name is only respelt is an error."""
    scheduled = dict.fromkeys(placed.lot for placed in schedule.placements)
    new_lots = {lot.name.lower().lstrip("0"): lot.name for lot in case.lots if lot.name not in scheduled}
    for name in scheduled:
        if name not in case.lot_named and (twin := new_lots.get(name.lower().lstrip("0"))):
            raise InputError(f"The schedule has a lot “{name}” where the case has “{twin}”. Spell them alike.")
    absent = list(dict.fromkeys(p.lot for p in schedule.placements if p.end > now and p.lot not in case.lot_named))
    return [f"Unfinished in the old plan, but no longer in the case: {listed(absent)}."] if absent else []


def _hit_by_downtime(case: Case, schedule: Schedule, now: float) -> tuple[set[Placement], list[str]]:
    hit: set[Placement] = set()
    notes = []
    for tool in case.tools:
        for members in schedule.batches.get(tool.name, []):
            first, known = members[0], [placed.lot for placed in members if _step_of(case, placed)]
            if known and first.start < now and overlaps_downtime(tool, first.start, first.end):
                hit.update(members)
                notes.append(
                    f"Downtime on {tool.name} hits batch {first.batch}, begun at {moment_text(case, first.start)}. "
                    f"That step must run again for {listed(known, len(known))}."
                )
    return hit, notes


def _require_agreement(case: Case, started: Schedule) -> None:
    """The started steps must fit the case. Their limits are left out, since a broken one is news, not bad input."""
    lots = []
    for lot in case.lots:
        steps = [
            replace(step, qtl=None, start_by=None) for step in lot.steps if (lot.name, step.number) in started.of_step
        ]
        lots += [replace(lot, steps=tuple(steps), family=lot.batch_family)] if steps else []
    if broken := check(replace(case, lots=tuple(lots)), started):
        advice = "It has already started, so correct the schedule to what happened, or the case."
        raise InputError(InputProblem(f"{rule} {advice}") for rule in broken)
