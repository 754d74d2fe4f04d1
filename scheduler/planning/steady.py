"""A replan for a floor that acts on the old plan. Pinned batches stay, and so do those about to be loaded.

Such a batch moves only if it has become impossible, or if it would cost a lot its QTL. Other lots may still join it.
Other work moves for any gain of a few minutes, because a higher price on moving would cost most of a plan's gain.
"""

import math
import threading
from functools import partial

from scheduler.engine.depth import Depth
from scheduler.engine.first_plan.conflicts import earliest_alone
from scheduler.engine.solve import solve_floor
from scheduler.model.algorithms import WARM_STARTING
from scheduler.model.case import Case, Tool
from scheduler.model.copying import replace
from scheduler.model.floor import Floor
from scheduler.model.result import Result
from scheduler.model.schedule import TOLERANCE, Placement, Schedule
from scheduler.model.settings import Settings
from scheduler.model.tool_state import ToolState
from scheduler.planning.giving_way import holding_what_can, with_lost_pins_named
from scheduler.planning.past.doubts import Doubts
from scheduler.planning.past.started import floor_at
from scheduler.planning.replan import with_notes

ABOUT_TO_LOAD = 15  # minutes from now; such a batch waits no longer than that for its tool or its lots
MOVE_COST = 0.02  # enough to keep batches from swapping between equal tools at each report
MOST_COMPARED_STEPS = 300  # beyond it, the bound and the dispatch rule would hold the new list up


def replan_steadily(
    case: Case,
    old: Schedule,
    now: float,
    settings: Settings,
    stop: threading.Event,
    doubts: Doubts,
    depth: Depth = Depth.COMPARED,
) -> Result:
    """Replans from a fresh WIP report. Only a small plan is compared with the dispatch rule and the lower bound."""
    old = old.counted_from(case.start)
    floor, notes = floor_at(case, old, now, True, doubts)
    floor = replace(floor, move_cost=MOVE_COST) if old.placements and settings.algorithm == "dbsa+" else floor
    is_small = sum(len(lot.steps) for lot in floor.case.lots) <= MOST_COMPARED_STEPS
    held, depth = _holding(floor), depth if is_small else Depth.PLAN_ONLY
    initial = held.earlier if settings.algorithm in WARM_STARTING else None
    solve = partial(solve_floor, settings=settings, progress=None, stop=stop, initial=initial, depth=depth)
    result = with_notes(notes, partial(holding_what_can, floor, held, solve))
    return with_lost_pins_named(result, [placed for placed in old.placements if placed.pinned])


def _holding(floor: Floor) -> Floor:
    """Returns the floor with the batches that must stay held in place, each delayed until tool and lots are ready."""
    starts: dict[str, float] = {}
    for tool in floor.remaining.tools:
        starts |= _starts_on(floor, tool)
    steps = [
        replace(p, start=starts[p.batch], end=starts[p.batch] + p.end - p.start) if p.batch in starts else p
        for p in floor.earlier.placements
    ]
    pinned = {placed.batch for placed in steps if placed.pinned and placed.batch in starts}
    kept = {(placed.lot, placed.step) for placed in steps if placed.batch in starts and placed.batch not in pinned}
    return replace(
        floor, earlier=replace(floor.earlier, placements=tuple(steps)), pinned_batches=pinned, frozen_steps=kept
    )


def _starts_on(floor: Floor, tool: Tool) -> dict[str, float]:
    case, starts = floor.remaining, {}
    state = ToolState.at_start(case, tool)
    for batch in floor.earlier.batches.get(tool.name, []):
        first, is_pinned = batch[0], any(placed.pinned for placed in batch)
        if first.running or not (is_pinned or first.start <= floor.now + ABOUT_TO_LOAD):
            continue
        if any(placed.lot in floor.stuck_mates for placed in batch):
            continue
        windows = [window for placed in batch if (window := _window(case, placed))]
        if not windows or (len(windows) < len(batch) and not is_pinned):
            continue
        recipe = windows[0][2]
        wafers = sum(case.lot_named[placed.lot].wafers for placed in batch if placed.lot in case.lot_named)
        if wafers < case.rule(recipe, tool.name).min_wafers and not is_pinned:
            continue  # a short run stays free to move, since lots that could fill it may now be nearer
        duration, ready = case.recipes[recipe][tool.name], max(first.start, floor.now, *(own[0] for own in windows))
        start = max(ready, state.free_for(recipe, duration))
        is_in_time = start <= min(latest for _, latest, _ in windows) + TOLERANCE
        is_soon = is_pinned or start <= floor.now + ABOUT_TO_LOAD
        if is_in_time and is_soon and start == state.earliest(recipe, duration, ready) < math.inf:
            starts[first.batch] = start
            state.plan(recipe, start, start + duration)
    return starts


def _window(case: Case, placed: Placement) -> tuple[float, float, str] | None:
    """The step's earliest and latest start and its recipe, if it is still ahead and its tool can run it."""
    lot = case.lot_named.get(placed.lot)
    if lot is None or not all(case.usable(lot, step) for step in lot.steps):
        return None
    for step, (ready, _) in zip(lot.steps, earliest_alone(case, lot), strict=True):
        if step.number == placed.step and placed.tool in case.usable(lot, step):
            is_open = step.start_by is None or placed.late
            return ready, float("inf") if is_open else step.start_by or 0.0, step.recipe
    return None
