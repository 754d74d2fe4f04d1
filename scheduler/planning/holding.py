"""Holds batches of the old plan in place for a replan. Each waits until its tool and its lots are ready."""

import math
from collections.abc import Collection
from typing import NamedTuple

from scheduler.engine.first_plan.conflicts import earliest_alone
from scheduler.model.case import Case, Tool
from scheduler.model.copying import replace
from scheduler.model.floor import Floor
from scheduler.model.schedule import TOLERANCE, Placement
from scheduler.model.tool_state import ToolState

LONGEST_WAIT = 30  # minutes for which the lots of a pinned batch wait for one that is late


class Window(NamedTuple):
    """When a step can start."""

    ready: float
    latest: float
    recipe: str


def holding(floor: Floor, pinned: Collection[str], firm_until: float = -math.inf) -> Floor:
    """Returns the floor with the `pinned` batches held, and those that can load by `firm_until`.

    A batch that cannot be held is left free. A lot that cannot stay in a pinned batch leaves it.
    """
    starts, pins = dict[Placement, float](), set(floor.earlier.pins_in(pinned))
    for tool in floor.remaining.tools:
        starts |= _starts_on(floor, tool, pins, firm_until)
    held_batches, steps = {placed.batch for placed in starts}, []
    for placed in floor.earlier.placements:
        if placed in starts:
            placed = replace(placed, start=starts[placed], end=starts[placed] + placed.end - placed.start)
        elif placed.batch in held_batches:
            placed = replace(placed, batch=f"{placed.batch} left", pinned=False)
        steps.append(placed)
    firm = [placed for placed in starts if placed not in pins and placed.start <= firm_until]
    return replace(
        floor,
        earlier=replace(floor.earlier, placements=tuple(steps)),
        pinned_batches=held_batches & set(pinned),
        frozen_steps={(placed.lot, placed.step) for placed in firm},
    )


def _starts_on(floor: Floor, tool: Tool, pins: Collection[Placement], firm_until: float) -> dict[Placement, float]:
    case, starts = floor.remaining, dict[Placement, float]()
    state = ToolState.at_start(case, tool)
    for batch in floor.earlier.batches.get(tool.name, []):
        first, pinned = batch[0], [placed for placed in batch if placed in pins]
        if first.running or not (pinned or first.start <= firm_until):
            continue
        members = _staying_pinned(floor, batch, pinned) if pinned else _staying_firm(floor, batch)
        if not members:
            continue
        recipe = next(iter(members.values())).recipe
        ready = max(first.start, floor.now, *(window.ready for window in members.values()))
        duration = case.recipes[recipe][tool.name]
        start = max(ready, state.free_for(recipe, duration))
        is_in_time = start <= min(window.latest for window in members.values()) + TOLERANCE
        is_soon = pinned or start <= firm_until
        if is_in_time and is_soon and start == state.earliest(recipe, duration, ready) < math.inf:
            joined = _windows(floor, [placed for placed in batch if placed not in members and placed not in pinned])
            on_time = [placed for placed, window in joined.items() if window.ready <= start <= window.latest]
            starts |= dict.fromkeys([*members, *on_time], start)
            state.plan(recipe, start, start + duration)
    return starts


def _staying_pinned(floor: Floor, batch: list[Placement], pinned: list[Placement]) -> dict[Placement, Window]:
    """Returns the steps that a pinned batch waits for: its `pinned` ones that can be there at about its time, or all.

    It waits for lots that have joined it only if it needs them for its minimum.
    """
    if any((placed.lot, placed.step) in floor.started.of_step for placed in pinned):
        return {}  # it was loaded without the others
    waits_until = max(batch[0].start, floor.now) + LONGEST_WAIT
    windows = _windows(floor, batch)
    near = {placed: window for placed, window in windows.items() if window.ready <= waits_until}
    own = {placed: window for placed, window in windows.items() if placed in pinned}
    own_and_near = {placed: window for placed, window in own.items() if placed in near}
    staying = own_and_near or own
    return staying | near if staying and _is_short(floor.remaining, staying) else staying


def _staying_firm(floor: Floor, batch: list[Placement]) -> dict[Placement, Window]:
    """Returns all steps of a batch, or none. A short run stays free, since lots that fill it may now be nearer."""
    windows = _windows(floor, batch)
    return {} if len(windows) < len(batch) or _is_short(floor.remaining, windows) else windows


def _is_short(case: Case, members: dict[Placement, Window]) -> bool:
    first, window = next(iter(members.items()))
    wafers = sum(case.lot_named[placed.lot].wafers for placed in members)
    return wafers < case.rule(window.recipe, first.tool).min_wafers


def _windows(floor: Floor, batch: list[Placement]) -> dict[Placement, Window]:
    moving = [placed for placed in batch if placed.lot not in floor.stuck_mates]
    return {placed: window for placed in moving if (window := _window(floor.remaining, placed))}


def _window(case: Case, placed: Placement) -> Window | None:
    """Returns None unless the step is still ahead and its tool can run it."""
    lot = case.lot_named.get(placed.lot)
    if lot is None or not all(case.usable(lot, step) for step in lot.steps):
        return None
    for step, (ready, _) in zip(lot.steps, earliest_alone(case, lot), strict=True):
        if step.number == placed.step and placed.tool in case.usable(lot, step):
            return Window(ready, math.inf if step.start_by is None or placed.late else step.start_by, step.recipe)
    return None
