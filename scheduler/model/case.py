"""A case. Durations are minutes; points in time are minutes from the plan's start."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property

from scheduler.model.clock import as_written, date_after, minutes_since
from scheduler.model.copying import replace
from scheduler.model.history import History, Run
from scheduler.model.lot import Lot, Step
from scheduler.model.schedule import Placement, Schedule
from scheduler.model.stops import Stops

ANY_RECIPE = "*"
WEAR_TOLERANCE = 1e-6
SUDDEN_FAILURE = "Sudden failure"  # the reason of downtime that a planner has entered as a breakdown
HOME_MINUTES = 15  # in a replan, a step that starts within this of its old time has not moved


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
    in_repair: bool = field(default=False, compare=False)  # it is down, and `available_at` is an estimate
    # `Floor.remaining` sets the next two; the tables have no columns for them.
    empty_at: float = 0.0  # a bench can be available while earlier batches are still in it
    first_setups: tuple[tuple[str, float], ...] = ()  # setup minutes by recipe, if `last_recipe` is not enough
    wear_limit: float = math.inf
    wear: float = 0.0  # since its last service, without any batch that is running
    level: float = 0.0  # the highest contamination since then
    service: float | None = None  # the minutes that a service takes; None if the tool cannot be serviced
    no_starts: tuple[Downtime, ...] = ()  # periods in which a batch may run, but not start

    @cached_property
    def downtime_stops(self) -> Stops:
        return Stops((period.start, period.end) for period in self.downtime)

    @cached_property
    def no_start_stops(self) -> Stops:
        return Stops((period.start, period.end) for period in self.no_starts)

    def is_in_repair_at(self, time: float) -> bool:
        return self.in_repair and self.available_at > time

    def as_of(self, time: float) -> "Tool":
        """Returns the tool at `time`. If its repair should have ended by then, it is down with no known return."""
        return replace(self, down=True, available_at=0.0) if self.in_repair and self.available_at <= time else self


@dataclass(frozen=True)
class BatchRule:
    """The limits on a batch of one recipe on one tool.

    With an `interval`, the next batch may start that many minutes after this one started.

    A batch adds `wear` to its tool, and cannot run on one whose contamination is above its `level`.
    """

    min_wafers: float = 0
    max_wafers: float = math.inf
    interval: float | None = None
    wear: float = 1.0
    level: float = 0.0


NO_RULE = BatchRule()


BEYOND, FINISHED, FAULTY, UNFILLED = "beyond the horizon", "finished", "faulty", "waiting for a batch to fill"


@dataclass(frozen=True)
class LeftOut:
    """A reported lot that is not planned, or not to its end. `step` is the number of its current step."""

    lot: str
    kind: str
    reason: str
    step: int | None = None
    hold: tuple[float, float] | None = None  # as in `Lot`
    is_hot: bool = False  # known only for a lot that waits for a batch to fill


@dataclass(frozen=True)
class HeldAt:
    """What the row of a held lot says about where it is."""

    step: int | None
    tool: str
    since: float | None
    deadline: float | None = None  # of a QTL that is running
    qtl_after: float | None = None  # the shortest that begins once `step` is done


@dataclass(frozen=True)
class Case:
    """Everything a plan must respect.

    `recipes` maps a recipe to its duration on each qualified tool, `setups` maps (from, to) recipes to a duration,
    and `start` is the date and time of minute 0 in a case with dates. `rules` is by (recipe, tool). The lots in
    `on_hold` are not among `lots`. `now` is the latest time that a WIP report tells of: nothing new starts before it.
    `occupied` are the steps that run on our tools and are in no lot's `steps`, such as a held lot's or another area's.

    With a `horizon`, a point in time, more lots will come after it. `taken_at` is the report's own time, if it has one.
    `step_ids` has, for each lot whose steps have ids that are not their numbers, those numbers by id.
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
    horizon: float | None = None
    left_out: tuple[LeftOut, ...] = field(default=(), compare=False)
    taken_at: float | None = field(default=None, compare=False)
    step_ids: Mapping[str, Mapping[str, int]] = field(default_factory=dict, compare=False)
    held_at: Mapping[str, HeldAt] = field(default_factory=dict, compare=False)

    @cached_property
    def listed_lots(self) -> set[str]:
        """The names of all lots in the report, whether they are planned or not."""
        return {*self.lot_named, *self.on_hold, *(each.lot for each in self.left_out), *(p.lot for p in self.occupied)}

    @cached_property
    def lot_named(self) -> dict[str, Lot]:
        return {lot.name: lot for lot in self.lots}

    @cached_property
    def tool_named(self) -> dict[str, Tool]:
        return {tool.name: tool for tool in self.tools}

    @cached_property
    def holds(self) -> dict[str, tuple[float, float] | None]:
        """Each lot's timed hold, whether the lot is planned or left out."""
        return {each.lot: each.hold for each in self.left_out} | {lot.name: lot.hold for lot in self.lots}

    def runs_own_step(self, lot: str) -> bool:
        """Whether the lot is running the first of its `steps`. Any other running step is listed in `occupied`."""
        return lot in self.lot_named and self.lot_named[lot].running is not None

    def without(self, lots: Collection[str]) -> "Case":
        return replace(self, lots=tuple(lot for lot in self.lots if lot.name not in lots)) if lots else self

    def step(self, lot: str, number: int) -> Step:
        return next(step for step in self.lot_named[lot].steps if step.number == number)

    def durations(self, step: Step) -> Mapping[str, float]:
        """The step's duration on each tool that may run it."""
        found = self.recipes.get(step.recipe, {})
        if step.tool_group or step.barred:
            if (key := (step.recipe, step.tool_group, step.barred)) not in self._known_durations:
                allowed = [tool for tool in found if step.tool_group in ("", self.tool_named[tool].group)]
                self._known_durations[key] = {tool: found[tool] for tool in allowed if tool not in step.barred}
            found = self._known_durations[key]
        if step.extra_tool:
            found = {**found, step.extra_tool[0]: step.extra_tool[1]}
        return {tool: found[tool] for tool in found if tool == step.tool} if step.tool else found

    def usable(self, lot: Lot, step: Step) -> Mapping[str, float]:
        """The step's duration on each qualified tool that is up, takes the lot's wafers, and is or can be made fit."""
        key = step.tool_choice, lot.wafers
        if key not in self._known_durations:
            self._known_durations[key] = {
                tool: minutes
                for tool, minutes in self.durations(step).items()
                if not self.tool_named[tool].down and lot.wafers <= self.max_wafers(step.recipe, tool)
                if not self.is_spent_for(step.recipe, tool)
            }
        return self._known_durations[key]

    def is_spent_for(self, recipe: str, tool: str) -> bool:
        """Whether the tool is too worn or too contaminated for the recipe, and no service can change that."""
        own, rule = self.tool_named[tool], self.rule(recipe, tool)
        wear, level = (0.0, 0.0) if own.service else (own.wear, own.level)
        return wear + rule.wear > own.wear_limit + WEAR_TOLERANCE or level > rule.level

    @cached_property
    def with_condition(self) -> set[str]:
        """The tools on which wear, contamination or services matter."""
        soiled = {tool for (_, tool), rule in self.rules.items() if rule.level}

        def has_condition(tool: Tool) -> bool:
            return bool(tool.wear_limit < math.inf or tool.level or tool.service or tool.name in soiled)

        return {tool.name for tool in self.tools if has_condition(tool)}

    def toll_of(self, recipe: str, tool: str) -> tuple[float, float]:
        """Returns the wear that a batch adds to the tool, and the batch's contamination level.

        For a recipe that the tool does not have, it returns the highest values among the tool's recipes.
        """
        recipes = [recipe] if tool in self.recipes.get(recipe, ()) else [*self.offered_on(tool)] or [""]
        rules = [self.rule(each, tool) for each in recipes]
        return max(rule.wear for rule in rules), max(rule.level for rule in rules)

    @cached_property
    def _known_durations(self) -> dict[object, Mapping[str, float]]:
        return {}

    @cached_property
    def _with_minimum(self) -> set[str]:
        """The recipes that have a minimum batch size on some tool."""
        return {recipe for (recipe, _), rule in self.rules.items() if rule.min_wafers}

    def least_wait(self, lot: Lot, origin: int, target: int) -> float:
        """Returns the fewest minutes from the end of step `origin` to the start of step `target`, both indices."""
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
        """Returns the case as the schedule saw it: see `remembering`. Steps that wait for later lots are dropped."""
        case = self.remembering(schedule)
        if case.horizon is None:
            return case
        lots, waiting = [], []
        for lot in case.lots:
            placed = next((at for at, s in enumerate(lot.steps) if (lot.name, s.number) not in schedule.of_step), None)
            unfilled = [at for at, first in case.may_wait(lot).items() if first == placed] if placed is not None else []
            if placed is None or not unfilled:
                lots.append(lot)
                continue
            lots += [lot.up_to(placed)] if placed else []
            hold = lot.hold if lot.hold and lot.hold[1] > max(case.now, schedule.now or 0.0) else None
            waiting.append((lot, [lot.steps[index] for index in unfilled], hold))
        wafers = Counter[tuple[str, str]]()
        for lot, steps, _ in waiting:
            wafers.update({(lot.family_at(step), step.recipe): lot.wafers for step in steps})
        left_out = list(case.left_out)
        for lot, steps, hold in waiting:
            why = ("It is on hold for now. " if hold else "") + case._waiting_text(lot, steps, wafers)
            left_out.append(LeftOut(lot.name, UNFILLED, why, lot.steps[0].number, hold, lot.is_hot))
        return replace(case, lots=tuple(lots), left_out=tuple(left_out)) if waiting else case

    @property
    def left_for_later(self) -> list[str]:
        """The lots with steps that wait for later lots to fill their batch."""
        return [each.lot for each in self.left_out if each.kind == UNFILLED]

    @property
    def planned_in_part(self) -> list[str]:
        """Those of `left_for_later` whose first steps are planned."""
        return [name for name in self.left_for_later if name in self.lot_named]

    def may_wait(self, lot: Lot) -> dict[int, int]:
        """Finds the steps with a minimum batch size that may be left until after the horizon.

        It maps the index of each to the index of the first step that must be left with it, because QTLs tie them.
        """
        found = {}
        for index, step in enumerate(lot.steps):
            if self.horizon is None or step.recipe not in self._with_minimum:
                continue
            first = index
            while origins := [origin for origin, target, _ in lot.qtl_spans() if origin < first <= target]:
                first = min(origins)
            is_pressing = any(each.start_by is not None and each.start_by <= self.horizon for each in lot.steps[first:])
            if not (is_pressing or (lot.running and first == 0)):
                found[index] = first
        return found

    def _waiting_text(self, lot: Lot, places: list[Step], wafers: Mapping[tuple[str, str], int]) -> str:
        """`wafers` has those that are left for later, by family and recipe."""

        def can_fill(step: Step) -> bool:
            minimums = [self.rule(step.recipe, tool).min_wafers for tool in self.durations(step)]
            return wafers[lot.family_at(step), step.recipe] >= min(minimums, default=0)

        step, batches = places[0], " or of ".join(f"{each.recipe} at step {each.number}" for each in places)
        tied = " QTLs tie these steps, so it starts none until all have a place." if len(places) > 1 else ""
        text = f"Waits for later lots, to fill a batch of {batches}.{tied}"
        if all(map(can_fill, places)):
            text = f"Enough lots wait for a batch of {batches}, but its turn comes after the horizon.{tied}"
        if step.start_by is None:
            return text
        return f"{text} Its QTL ends {(step.start_by - self.now) / 60:.1f} h after the report, so plan again by then."

    def remembering(self, schedule: Schedule) -> "Case":
        """Returns the case with what the schedule's replan knew beyond the tables.

        That is the time of its report, the QTL clocks that earlier reports showed, and the lots that were sent back.
        """
        if schedule.now is None and not any(placed.reclean for placed in schedule.placements):
            return self
        case = self if schedule.reported is None else self.as_of(schedule.reported)
        ends = schedule.history.ends
        again = {placed.lot: placed.step for placed in schedule.placements if placed.reclean and not placed.running}
        lots = []
        for lot in case.lots:
            if known := {step: ends[lot.name, step] for step in lot.unknown_clocks if (lot.name, step) in ends}:
                lot = lot.with_ends(known)
            if any(step.number == again.get(lot.name) for step in lot.done + lot.steps):
                seen = schedule.history.lots.get(lot.name)
                kept_its_clock = again[lot.name] == lot.steps[0].number and seen and seen.deadline is not None
                rerun = self.after_abort(lot, schedule.history) if kept_its_clock else None
                lot = rerun or lot.restarted_at(again[lot.name])
            lots.append(lot)
        return replace(case, lots=tuple(lots))

    def has_stopped(self, run: Run) -> bool:
        """Whether downtime began on the run's tool before its recipe can have been over."""
        tool = self.tool_named.get(run.tools[0]) if run.seen and run.tools else None
        if tool is None or (run.end_known and not run.aborted):
            return False
        due = run.track_in + self.recipes.get(run.recipe, {}).get(tool.name, 0.0)
        return any(run.track_in < stop.start < due for stop in tool.downtime)

    def after_abort(self, lot: Lot, history: History) -> Lot | None:
        """Returns the lot as `Lot.aborted` does, or None unless downtime has stopped a run of its first step."""
        runs = (run for run in history.runs if (run.lot, run.step) == (lot.name, lot.steps[0].number))
        return lot.aborted(history.ends_of(lot.name)) if any(map(self.has_stopped, runs)) else None

    def as_of(self, time: float) -> "Case":
        """Returns the case as a WIP report taken at `time`. With dates, a tracked lot with no arrival arrives then."""
        undated = [lot.name for lot in self.lots if self.start and lot.tracked and not lot.has_arrival]
        arrived = {name: replace(self.lot_named[name], arrival=time) for name in undated}
        lots, now = tuple(arrived.get(lot.name, lot) for lot in self.lots), max(self.now, time)
        return replace(self, lots=lots, tools=tuple(tool.as_of(now) for tool in self.tools), now=now)

    def recipes_run(self, tool: str, recipe: str) -> set[str]:
        """Returns the recipes that the tool may be set up for after running `recipe`: all its own, if that is empty."""
        return {recipe} if recipe else set(self.offered_on(tool))

    def offered_on(self, tool: str) -> dict[str, float]:
        """The durations of the tool's recipes."""
        return {recipe: tools[tool] for recipe, tools in self.recipes.items() if tool in tools}

    def longest_setup(self, possible: Iterable[str], after: str) -> float:
        longest = 0.0
        for before in possible:
            if (before, after) not in self._known_setups:  # a dispatcher asks at every event
                self._known_setups[before, after] = self.setup(before, after)
            longest = max(longest, self._known_setups[before, after])
        return longest

    @cached_property
    def _known_setups(self) -> dict[tuple[str, str], float]:
        return {}

    def setup(self, before: str, after: str) -> float:
        """The time to change a tool from one recipe to another; `before` is empty if it has run nothing."""
        if not (before and self.setups) or before == after:
            return self.setups.get((before, after), 0.0)
        rows = (before, after), (after, before), (ANY_RECIPE, after), (before, ANY_RECIPE), (ANY_RECIPE, ANY_RECIPE)
        return next((self.setups[row] for row in rows if row in self.setups), 0.0)

    def minutes_at(self, moment: datetime) -> float | None:
        """Converts a date to minutes from the plan's start, or returns None in a case without dates.

        A moment or a case without a time zone is taken to be in this machine's zone.
        """
        if self.start is None:
            return None
        moment = moment.astimezone()
        return minutes_since(self.start, moment if self.start.tzinfo else moment.replace(tzinfo=None))

    def date_at(self, minutes: float) -> datetime | None:
        """The date and time of a point in the plan, to the second; None in a case without dates."""
        return date_after(self.start, minutes) if self.start else None

    def written_at(self, minutes: float) -> datetime | float:
        """A point in time for a file: its date, or the minutes in a case without dates."""
        if minutes not in self._known_times:  # the lots of a batch share theirs, and time zones are slow
            self._known_times[minutes] = as_written(date) if (date := self.date_at(minutes)) else minutes
        return self._known_times[minutes]

    @cached_property
    def _known_times(self) -> dict[float, datetime | float]:
        return {}
