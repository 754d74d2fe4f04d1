"""Takes back re-cleans that have not begun, where their cause may be gone: a hold has ended, or downtime was a mistake.

A fresh report does that by itself, since it shows each lot where it still is.
"""

from dataclasses import replace

from scheduler.engine.first_plan.conflicts import hopeless_lots
from scheduler.model.case import Case
from scheduler.model.lot import Lot
from scheduler.model.result import Result
from scheduler.model.schedule import Placement, Schedule
from scheduler.model.wording import listed
from scheduler.planning.past.started import floor_at, is_fresh


def without_needless_recleans(case: Case, old: Schedule, now: float, fresh: bool) -> Schedule:
    """Returns the old plan without the steps ahead of each lot that could hold its QTL, were it alone."""
    repeats = [placed for placed in old.placements if placed.reclean and not placed.running and placed.start >= now]
    settled = {placed.lot for placed in old.placements if placed.pinned or (placed.reclean and placed.start < now)}
    lots = {
        placed.lot
        for placed in repeats
        if placed.lot in case.lot_named and _is_known_where(case.lot_named[placed.lot], placed, old)
    }
    if not (lots := lots - settled) or is_fresh(case, old, now, fresh):
        return old
    floor, _ = floor_at(case, _as_if_not_sent_back(old, lots, now), now, fresh)
    lots -= {*floor.lost, *floor.recleans, *hopeless_lots(floor.remaining)}
    return _as_if_not_sent_back(old, lots, now) if lots else old


def _is_known_where(lot: Lot, repeat: Placement, old: Schedule) -> bool:
    """Whether the report, or a started step, tells where the lot was and when its QTL ends before it was sent back."""
    is_done = any(step.number == repeat.step for step in lot.done) and lot.steps[0].start_by is not None
    has_begun = any((run.lot, run.step) == (lot.name, repeat.step) for run in old.others)
    is_reported_inside = lot.running is not None and repeat.step <= lot.steps[0].number
    return is_reported_inside or is_done or has_begun


def _as_if_not_sent_back(old: Schedule, lots: set[str], now: float) -> Schedule:
    """The lots are then like held ones, which come back to the steps that they had started."""
    begun = tuple(placed for placed in old.placements if placed.lot in lots and placed.start < now)
    kept = tuple(placed for placed in old.placements if placed.lot not in lots)
    return replace(old, placements=kept, others=(*old.others, *begun))


def with_spared_lots_named(result: Result, old: Schedule) -> Result:
    repeating = {placed.lot for placed in result.schedule.placements if placed.reclean}
    lost = repeating | result.missing_a_qtl
    spared = sorted(lot for lot in old.lots_to_reclean if lot in result.case.lot_named and lot not in lost)
    return replace(result, notes=(*result.notes, f"No longer sent back: {listed(spared)}.")) if spared else result
