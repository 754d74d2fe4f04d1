"""A case. Durations are minutes; points in time are minutes from the plan's start."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property

from scheduler.model.clock import date_after
from scheduler.model.schedule import Placement, Schedule

ANY_RECIPE = "*"
FULL_LOT = 25  # wafers
HOME_MINUTES = 15  # in a replan, a step that starts within this of its old time has not moved


@dataclass(frozen=True)
class Step:
    """One visit of a lot to a tool. Its QTL runs from its end to the start of `qtl_to_step`, or of the next step."""

    number: int
    recipe: str
    tool_group: str = ""
    qtl: float | None = None
    qtl_to_step: int | None = None
    transfer: float = 0.0
    start_by: float | None = None
    not_before: float = 0.0
    tool: str = ""  # replanning: the only tool that may run it
    home: tuple[str, float] | None = None  # replanning: the tool and start that it should keep unless moving pays
    family: str | None = None  # None: the lot's
    when_late: str = ""  # what happens if its QTL cannot be held; empty leaves it to the settings

    def due_by(self, deadline: float) -> "Step":
        """With this latest start, unless it already has an earlier one."""
        return replace(self, start_by=deadline if self.start_by is None else min(self.start_by, deadline))


@dataclass(frozen=True)
class Lot:
    """A lot with the steps ahead of it, in route order. An empty family stands for its sequence of tool groups."""

    name: str
    steps: tuple[Step, ...]
    arrival: float = 0.0
    priority: float = 1.0
    weight: float = 1.0
    due: float | None = None
    family: str = ""
    wafers: int = FULL_LOT
    running: tuple[str, float] | None = None  # the tool and start of its first step
    hold: tuple[float, float] | None = None  # no step starts in this period
    done: tuple[Step, ...] = ()  # the earlier steps of its route, where the tables give them
    tracked: bool = False  # its row says where it is, as in a WIP report
    ended: tuple[tuple[int, float], ...] = field(default=(), compare=False)  # (number, time) of `done` steps, if known
    unknown_clocks: tuple[int, ...] = field(default=(), compare=False)  # `done` steps whose QTL runs since unknown
    has_arrival: bool = field(default=True, compare=False)

    def family_at(self, step: Step) -> str:
        """Only lots that agree on this may share the step's batch."""
        if step.family is not None:
            return step.family
        return self.family or ">".join(each.tool_group for each in self.steps)

    def keeping(self, steps: Iterable[Step]) -> "Lot":
        """With only these steps, which still batch as they did."""
        return replace(self, steps=tuple(replace(step, family=self.family_at(step)) for step in steps))

    def running_qtls(self) -> Iterator[tuple[Step, int, float]]:
        """The QTLs that finished steps have opened, as (that step, index of the step that ends it, limit)."""
        for origin, target, limit in qtl_spans(self.done + self.steps) if self.done else ():
            index = target - len(self.done)
            if origin < len(self.done) and index >= bool(self.running):
                yield self.done[origin], index, limit

    def with_ends(self, ends: Mapping[int, float]) -> "Lot":
        """`ends` says when finished steps ended, by their number. That starts their transfers and QTL clocks."""
        steps = list(self.steps)
        if self.done and not self.running and self.done[-1].number in ends:
            moved = ends[self.done[-1].number] + self.done[-1].transfer
            steps[0] = replace(steps[0], not_before=max(steps[0].not_before, moved))
        for origin, index, limit in self.running_qtls():
            if origin.number in ends:
                steps[index] = steps[index].due_by(ends[origin.number] + limit)
        unknown = tuple(number for number in self.unknown_clocks if number not in ends)
        return replace(self, steps=tuple(steps), ended=(*{**dict(self.ended), **ends}.items(),), unknown_clocks=unknown)

    def restarted_at(self, number: int) -> "Lot":
        """Sent back to this step. The limits on its start were met by its first run, and no longer count."""
        route = self.done + self.steps
        freed = {
            route[a].number: replace(route[a], qtl=None) for a, b, _ in qtl_spans(route) if route[b].number == number
        }
        done = tuple(freed.get(step.number, step) for step in self.done if step.number < number)
        earlier = tuple(freed.get(step.number, step) for step in self.steps if step.number < number)
        again = [step for step in self.done + self.steps if step.number >= number]
        again[0] = replace(again[0], start_by=None)
        if len(done) == len(self.done):
            return replace(self, done=done, steps=(*earlier, *again), running=self.running if earlier else None)
        unclocked = tuple(replace(step, start_by=None, not_before=0.0) for step in again)
        still_ended = {step: time for step, time in self.ended if step < number}
        unknown = tuple(step for step in self.unknown_clocks if step < number)
        restarted = replace(self, steps=unclocked, done=done, running=None, ended=(), unknown_clocks=unknown)
        return restarted.with_ends(still_ended)

    def weight_in(self, objective: str) -> float:
        return self.weight * (self.priority if objective == "priority" else 1)

    def qtl_spans(self) -> Iterator[tuple[int, int, float]]:
        return qtl_spans(self.steps)


def qtl_spans(steps: Sequence[Step]) -> Iterator[tuple[int, int, float]]:
    """Each QTL as (index of the step it follows, index of the step it runs to, limit)."""
    numbers = [step.number for step in steps]
    for index, step in enumerate(steps[:-1]):
        if step.qtl is not None:
            yield index, index + 1 if step.qtl_to_step is None else numbers.index(step.qtl_to_step), step.qtl


@dataclass(frozen=True)
class Downtime:
    start: float
    end: float
    reason: str = ""


@dataclass(frozen=True)
class Maintenance:
    """A job of `duration` minutes that the plan places anywhere between `start` and `end`."""

    start: float
    end: float
    duration: float
    reason: str = ""


@dataclass(frozen=True)
class Tool:
    """A wet bench or furnace that runs up to `capacity` lots at once. One that is `down` has no known return."""

    name: str
    group: str
    capacity: int
    available_at: float = 0.0
    last_recipe: str = ""
    downtime: tuple[Downtime, ...] = ()
    max_wafers: float = math.inf
    down: bool = False
    maintenance: tuple[Maintenance, ...] = ()
    # `Floor.remaining` sets these two; the tables have no columns for them.
    empty_at: float = 0.0  # a bench can be available while earlier batches are still in it
    first_setups: tuple[tuple[str, float], ...] = ()  # by recipe, where `last_recipe` does not tell


@dataclass(frozen=True)
class BatchRule:
    """For a recipe on a tool. With an `interval`, the next batch may start that long after this one started."""

    min_wafers: float = 0
    max_wafers: float = math.inf
    interval: float | None = None


NO_RULE = BatchRule()


@dataclass(frozen=True)
class Case:
    """Everything a plan must respect.

    `recipes` maps a recipe to its duration on each qualified tool, `setups` maps (from, to) recipes to a duration,
    and `start` is the date and time of minute 0 in a case with dates. `rules` is by (recipe, tool). The lots in
    `on_hold` are not among `lots`. `now` is the latest time that a WIP report tells of: nothing new starts before it.
    `occupied` are the running steps of lots that are not among `lots`.
    """

    lots: tuple[Lot, ...]
    tools: tuple[Tool, ...]
    recipes: Mapping[str, Mapping[str, float]]
    setups: Mapping[tuple[str, str], float] = field(default_factory=dict)
    start: datetime | None = None
    rules: Mapping[tuple[str, str], BatchRule] = field(default_factory=dict)
    on_hold: tuple[str, ...] = ()
    now: float = 0.0
    warnings: tuple[str, ...] = field(default=(), compare=False)  # doubts about the input
    occupied: tuple[Placement, ...] = field(default=(), compare=False)

    @cached_property
    def lot_named(self) -> dict[str, Lot]:
        return {lot.name: lot for lot in self.lots}

    @cached_property
    def tool_named(self) -> dict[str, Tool]:
        return {tool.name: tool for tool in self.tools}

    def without(self, lots: Collection[str]) -> "Case":
        return replace(self, lots=tuple(lot for lot in self.lots if lot.name not in lots)) if lots else self

    def step(self, lot: str, number: int) -> Step:
        return next(step for step in self.lot_named[lot].steps if step.number == number)

    def durations(self, step: Step) -> Mapping[str, float]:
        """The step's duration on each tool that may run it."""
        qualified = self.recipes.get(step.recipe, {})
        if step.tool:
            return {step.tool: qualified[step.tool]} if step.tool in qualified else {}
        if not step.tool_group:
            return qualified
        return {tool: minutes for tool, minutes in qualified.items() if self.tool_named[tool].group == step.tool_group}

    def usable(self, lot: Lot, step: Step) -> dict[str, float]:
        """The step's duration on each qualified tool that is up and takes the lot's wafers."""
        return {
            tool: minutes
            for tool, minutes in self.durations(step).items()
            if not self.tool_named[tool].down and lot.wafers <= self.max_wafers(step.recipe, tool)
        }

    def least_wait(self, lot: Lot, origin: int, target: int) -> float:
        """From the end of one of the lot's steps to the start of a later one, by their indices, with no queueing."""
        between = sum(min(self.usable(lot, step).values(), default=0.0) for step in lot.steps[origin + 1 : target])
        return between + sum(step.transfer for step in lot.steps[origin:target])

    def rule(self, recipe: str, tool: str) -> BatchRule:
        return self.rules.get((recipe, tool), NO_RULE)

    def max_wafers(self, recipe: str, tool: str) -> float:
        return min(self.rule(recipe, tool).max_wafers, self.tool_named[tool].max_wafers)

    def opens_after(self, placed: Placement, recipe: str) -> float:
        """When the tool can take its next batch, if that needs no setup."""
        interval = self.rule(recipe, placed.tool).interval
        return placed.end if interval is None else min(placed.start + interval, placed.end)

    def under(self, schedule: Schedule) -> "Case":
        """With what a replan knew beyond the tables: the report's time, clocks seen earlier, and lots sent back."""
        if schedule.now is None and not any(placed.reclean for placed in schedule.placements):
            return self
        case = self if schedule.reported is None else self.as_of(schedule.reported)
        seen = sorted((run for run in schedule.carried if run.running), key=lambda run: run.end)
        ends = {(run.lot, run.step): run.end for run in seen}
        again = {placed.lot: placed.step for placed in schedule.placements if placed.reclean and not placed.running}
        lots = []
        for lot in case.lots:
            if known := {step: ends[lot.name, step] for step in lot.unknown_clocks if (lot.name, step) in ends}:
                lot = lot.with_ends(known)
            if any(step.number == again.get(lot.name) for step in lot.done + lot.steps):
                lot = lot.restarted_at(again[lot.name])
            lots.append(lot)
        return replace(case, lots=tuple(lots))

    def as_of(self, time: float) -> "Case":
        """As a WIP report that was taken then. With dates, a lot without an arrival counts from that time."""
        undated = [lot.name for lot in self.lots if self.start and lot.tracked and not lot.has_arrival]
        arrived = {name: replace(self.lot_named[name], arrival=time) for name in undated}
        return replace(self, lots=tuple(arrived.get(lot.name, lot) for lot in self.lots), now=max(self.now, time))

    def recipes_after(self, possible: set[str], run: Placement) -> set[str]:
        """The recipes that a tool may be set up for, given those before this run. See `Schedule.carried`."""
        ran = {run.recipe} if run.recipe else {recipe for recipe, tools in self.recipes.items() if run.tool in tools}
        return ran if run.batch else possible | ran

    def longest_setup(self, possible: Iterable[str], after: str) -> float:
        return max((self.setup(before, after) for before in possible), default=0.0)

    def setup(self, before: str, after: str) -> float:
        """The time to change a tool from one recipe to another; `before` is empty if it has run nothing."""
        if not before or before == after:
            return self.setups.get((before, after), 0.0)
        rows = (before, after), (after, before), (ANY_RECIPE, after), (before, ANY_RECIPE), (ANY_RECIPE, ANY_RECIPE)
        return next((self.setups[row] for row in rows if row in self.setups), 0.0)

    def date_at(self, minutes: float) -> datetime | None:
        """The date and time of a point in the plan, to the second; None in a case without dates."""
        return date_after(self.start, minutes) if self.start else None
