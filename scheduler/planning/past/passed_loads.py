"""Keeps an edit out of the part of a plan that the clock has passed. No report has confirmed that part yet."""

from collections.abc import Collection
from dataclasses import replace
from datetime import datetime

from scheduler.model.floor import Floor
from scheduler.model.result import Result
from scheduler.model.schedule import Schedule


def clock_in(result: Result, moment: datetime) -> float:
    """Returns the moment in the plan's minutes, or 0 if the plan is not under way then, as a sample's is not."""
    minutes = result.case.minutes_at(moment) or 0.0
    return minutes if (result.now or result.case.now) < minutes < result.schedule.ends else 0.0


def keeping_passed_loads(floor: Floor, followed: Schedule, clock: float, freed: Collection[str] = ()) -> Floor | None:
    """Returns the floor on which the loads of `followed` before `clock` stay, and no other comes before it.

    The `freed` lots leave those loads. Returns None if there is no clock, or if the planner has pinned a step into that
    time or out of it.
    """
    if not clock:
        return None
    placements, passed = [], set()
    for placed in floor.earlier.placements:
        old = followed.of_step[placed.lot, placed.step]
        is_moved = (placed.tool, placed.start) != (old.tool, old.start)
        if placed.pinned and is_moved and min(placed.start, old.start) < clock:
            return None
        stays = old.start < clock and placed.lot not in freed
        if stays:
            passed.add((placed.lot, placed.step))
        placements.append(old if stays else placed)
    earlier = replace(floor.earlier, placements=tuple(placements))
    return replace(floor, earlier=earlier, frozen_steps={*floor.frozen_steps, *passed}, closed_until=clock)
