"""When a tool can start its next batch. `engine/timing/tool_rules.py` is the compiled twin of this."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from scheduler.model.case import WEAR_TOLERANCE, Case, Downtime, Tool
from scheduler.model.maintenance import SERVICE, overlaps, services_on
from scheduler.model.schedule import TOLERANCE, PlacedMaintenance, Placement, Schedule

Time = Any  # minutes, or an array of them
LAST_START = 0.02  # minutes before a period without starts, so that a file's rounded time is outside it too


@dataclass(eq=False, slots=True)
class ToolState:
    """A tool between two batches. A batch can start from time `opens`, and a setup or service from time `empty`."""

    case: Case
    tool: Tool
    opens: float
    empty: float
    recipes: Collection[str]  # what it ran last; more than one if that is not known
    wear: float
    level: float
    first_setups: Sequence[tuple[str, float]] = ()

    later: Any = max  # `np.maximum` lets the times be arrays, one for each of many replays

    @classmethod
    def at_start(cls, case: Case, tool: Tool) -> Self:
        """Returns the tool's first state in a case without started steps, such as `Floor.remaining`."""
        if tool.down:
            opens = math.inf
        elif tool.first_setups:  # a setup may have begun before minute 0
            opens = tool.available_at
        else:
            opens = max(tool.available_at, 0.0)
        empty = max(opens, tool.empty_at)
        return cls(case, tool, opens, empty, (tool.last_recipe,), tool.wear, tool.level, tool.first_setups)

    @classmethod
    def after_all(cls, case: Case, tool: Tool, schedule: Schedule, until: float = math.inf) -> "ToolState":
        """Returns the tool's state after the schedule's batches and services that start before `until`."""
        state = cls.before_all(case, tool, schedule)
        for work in work_on(tool, schedule):
            if work.start < until:
                state.take(work, schedule.history.condition_of(tool).time)
        return state

    @classmethod
    def before_all(cls, case: Case, tool: Tool, schedule: Schedule) -> "ToolState":
        """Returns the tool's state before any of the schedule's work, from the tools table and the history."""
        free, known = max(tool.available_at, 0.0), schedule.history.condition_of(tool)
        recipes = schedule.history.last_recipes(tool.name, tool.last_recipe)
        return cls(case, tool, free, free, recipes, known.wear, known.level)

    def copy(self) -> "ToolState":
        times, condition = (self.opens, self.empty), (self.wear, self.level)
        return ToolState(self.case, self.tool, *times, self.recipes, *condition, self.first_setups, self.later)

    def setup(self, recipe: str) -> float:
        usual = self.case.longest_setup(self.recipes, recipe)
        return dict(self.first_setups).get(recipe, usual) if self.first_setups else usual

    def needs_service(self, recipe: str) -> bool:
        if self.tool.name not in self.case.with_condition:
            return False
        rule = self.case.rule(recipe, self.tool.name)
        return self.wear + rule.wear > self.tool.wear_limit + WEAR_TOLERANCE or self.level > rule.level

    def changeover(self, recipe: str) -> float:
        """Returns the minutes of setup before the recipe, or of the service that is needed in its place.

        The result is infinite if the tool needs a service and cannot have one.
        """
        return (self.tool.service or math.inf) if self.needs_service(recipe) else self.setup(recipe)

    def free_for(self, recipe: str, duration: float) -> float:
        """Returns the earliest start of a batch, ignoring downtime and periods without starts.

        A changeover needs the tool empty, and no batch may overtake another.
        """
        changeover = self.changeover(recipe)
        return self.empty + changeover if changeover else self.free_without_changeover(duration)

    def free_without_changeover(self, duration: float) -> Time:
        return self.later(self.opens, self.empty - duration)

    def earliest(self, recipe: str, duration: float, ready: Time) -> Time:
        """Returns the earliest start of a batch at or after `ready`, allowing for its changeover and for stops."""
        start = self.later(ready, self.free_for(recipe, duration))
        clear = clear_of_stops if self.later is max else _all_clear_of_stops
        return clear(self.tool, start, self.changeover(recipe), duration)

    def can_begin(self, recipe: str, duration: float, now: float, start: float) -> bool:
        """Whether the tool can begin any changeover that is needed at `now`, and run the batch from `start`."""
        changeover, end = self.changeover(recipe), start + duration
        if math.isinf(changeover) or self.empty > (now if changeover else end):
            return False
        return _end_of_downtime(self.tool, now, end) is None and _end_of_no_starts(self.tool, start) is None

    def first_service(self, ready: float, others: Iterable[Downtime] = ()) -> float:
        """Returns the earliest start of a service at or after `ready` that avoids downtime and `others`."""
        start, minutes = max(ready, self.empty), self.tool.service or 0.0
        for stop in sorted((*self.tool.downtime, *others), key=lambda stop: stop.start):
            start = stop.end if overlaps([stop], start, start + minutes) else start
        return start

    def run(self, recipe: str, start: Time, end: Time) -> None:
        """Records that the tool runs a batch, even if it is too worn or too contaminated for it."""
        interval = self.case.rule(recipe, self.tool.name).interval
        sooner = min if self.later is max else np.minimum
        self.opens, self.empty = end if interval is None else sooner(start + interval, end), end
        self.recipes, self.first_setups = self.case.recipes_run(self.tool.name, recipe), ()
        if self.tool.name in self.case.with_condition:
            wear, level = self.case.toll_of(recipe, self.tool.name)
            self.wear, self.level = self.wear + wear, max(self.level, level)

    def plan(self, recipe: str, start: float, end: float) -> None:
        """Records that the tool runs a batch, after a service if the recipe needs one."""
        if self.needs_service(recipe):
            self.serve(start)
        self.run(recipe, start, end)

    def serve(self, end: float) -> None:
        self.opens = self.empty = end
        self.recipes, self.wear, self.level, self.first_setups = ("",), 0.0, 0.0, ()

    def take(self, work: Placement | PlacedMaintenance, counted_until: float) -> None:
        """Records a schedule's batch or service. Work that ended by `counted_until` leaves wear and level unchanged."""
        opens, empty, condition = self.opens, self.empty, (self.wear, self.level)
        if isinstance(work, PlacedMaintenance):
            self.serve(work.end)
        else:
            self.run(work.recipe, work.start, work.end)
        self.opens, self.empty = max(opens, self.opens), max(empty, self.empty)
        if work.end <= counted_until:
            self.wear, self.level = condition

    @property
    def left_text(self) -> str:
        """Describes the wear left before a service, and the contamination level. It is empty if neither applies."""
        name, limit, parts = self.tool.name, self.tool.wear_limit, []
        if limit < math.inf:
            counts_runs = all(self.case.rule(recipe, name).wear == 1 for recipe in self.case.offered_on(name))
            parts.append(f"{max(round(limit - self.wear, 3), 0):g} of {limit:g}{' runs' if counts_runs else ''} left")
        return ", ".join([*parts, f"level {self.level:g}"] if self.level else parts)


def clear_of_stops(tool: Tool, start: float, changeover: float, duration: float) -> float:
    """Returns the first allowed start from `start` on at which a batch and its changeover avoid all downtime."""
    while True:
        if (back_up := _end_of_downtime(tool, start - changeover, start + duration)) is not None:
            start = back_up + changeover
        elif (may_start := _end_of_no_starts(tool, start)) is not None:
            start = may_start
        else:
            return start


def _end_of_downtime(tool: Tool, begin: float, end: float) -> float | None:
    return tool.downtime_stops.end_of_first_between(begin + TOLERANCE, end - TOLERANCE)


def _end_of_no_starts(tool: Tool, start: float) -> float | None:
    return tool.no_start_stops.end_of_first_between(start + TOLERANCE, start + LAST_START)


def _all_clear_of_stops(tool: Tool, starts: Time, changeover: float, duration: float) -> Time:
    """`clear_of_stops` for an array of starts."""
    # A start between the two times is too late to go before the stop, and too early to follow it.
    barred = [(stop.start - duration + TOLERANCE, stop.end + changeover) for stop in tool.downtime]
    barred += [(stop.start - LAST_START, stop.end) for stop in tool.no_starts]
    for first, last in sorted(barred):
        starts = np.where((first < starts) & (starts < last - TOLERANCE), last, starts)
    return starts


def work_on(tool: Tool, schedule: Schedule) -> Iterator[Placement | PlacedMaintenance]:
    """Returns the tool's services and one step of each of its batches, in the plan or outside it, in time order."""
    runs = (*schedule.others_on(tool.name), *(batch[0] for batch in schedule.batches.get(tool.name, [])))
    work: list[Placement | PlacedMaintenance] = [*{run.start: run for run in runs}.values()]
    return iter(sorted([*work, *services_on(tool, schedule)], key=lambda each: each.start))


def service_at(tool: Tool, start: float) -> PlacedMaintenance:
    return PlacedMaintenance(tool.name, start, start + (tool.service or 0.0), SERVICE)
