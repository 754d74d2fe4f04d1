"""A replan for a floor that acts on the old plan. Pinned batches stay, and so do those about to be loaded.

Such a batch moves only if it has become impossible, or if it would cost a lot its QTL. Other lots may still join it.
Other work moves for any gain of a few minutes, because a higher price on moving would cost most of a plan's gain.
"""

import threading
from functools import partial

from scheduler.engine.depth import Depth
from scheduler.engine.solve import solve_floor
from scheduler.model.algorithms import WARM_STARTING
from scheduler.model.case import Case
from scheduler.model.copying import replace
from scheduler.model.result import Result
from scheduler.model.schedule import Schedule
from scheduler.model.settings import Settings
from scheduler.planning.giving_way import holding_what_can, with_lost_pins_named
from scheduler.planning.holding import holding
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
    pins = [placed for placed in old.placements if placed.pinned]
    held = holding(floor, {placed.batch for placed in pins}, floor.now + ABOUT_TO_LOAD)
    depth = depth if is_small else Depth.PLAN_ONLY
    initial = held.earlier if settings.algorithm in WARM_STARTING else None
    solve = partial(solve_floor, settings=settings, progress=None, stop=stop, initial=initial, depth=depth)
    result = with_notes(notes, partial(holding_what_can, floor, held, solve, settings))
    return with_lost_pins_named(result, pins)
