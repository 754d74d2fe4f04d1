"""The floor at a moment: what has started, and from that, the smaller case that is left to plan."""

import itertools
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from scheduler.model.batches import list_batches
from scheduler.model.case import Case, Downtime, Lot, Maintenance, Step, Tool
from scheduler.model.check import broken_limits, is_running
from scheduler.model.kpis import lots_value, prices
from scheduler.model.maintenance import earliest_starts, placed_jobs, stops
from scheduler.model.schedule import Placement, Schedule
from scheduler.model.settings import Settings


@dataclass(frozen=True)
class Floor:
    """`started` has each lot's first steps and the maintenance that has begun. Its `now` is set in a replan.

    `setups_begun` has, by tool, the recipe that it is being set up for and since when. `recleans` has, by lot, the step
    that it was sent back to. `earlier` is the plan that was being followed: batches keep their names from it, and those
    in `pinned` their places too.
    """

    case: Case
    started: Schedule
    setups_begun: Mapping[str, tuple[str, float]] = field(default_factory=dict)
    recleans: Mapping[str, int] = field(default_factory=dict)
    earlier: Schedule = field(default_factory=lambda: Schedule(()))
    pinned: Collection[str] = ()
    few_changes: bool = False

    @classmethod
    def at_start(cls, case: Case) -> "Floor":
        """As the case itself describes it."""
        return cls(case, Schedule(running_steps(case)))

    @classmethod
    def behind(cls, case: Case, schedule: Schedule) -> "Floor":
        """What a finished plan took as given."""
        now = -math.inf if schedule.now is None else schedule.now
        steps = tuple(placed for placed in schedule.placements if placed.start < now or is_running(case, placed))
        jobs = tuple(job for job in schedule.maintenance if job.start < now)
        batches = list_batches(case, schedule) if schedule.now is not None else []
        begun = {b.tool.name: (b.recipe, b.start - b.setup) for b in batches if b.start - b.setup < now <= b.start}
        recleans = {placed.lot: placed.step for placed in schedule.placements if placed.reclean}
        return cls(case, replace(schedule, placements=steps, maintenance=jobs), begun, recleans, schedule)

    @property
    def now(self) -> float:
        return max(self.started.now or 0.0, self.case.now)

    def route(self, lot: Lot) -> list[Placement]:
        """The steps that the lot has started."""
        found = (self.started.of_step.get((lot.name, step.number)) for step in lot.steps)
        return [placed for placed in found if placed]

    def without(self, lots: Collection[str]) -> "Floor":
        """Their started steps still occupy the tools."""
        gone = {placed for placed in self.started.placements if placed.lot in lots}
        return replace(self._undoing(gone), case=self.case.without(lots))

    def clean_before(self, lot: Lot) -> int | None:
        """The step to send a lot back to if its running QTL is lost. None if the case does not have that step."""
        route = self.route(lot)
        late = [index for index in range(len(route)) if any(broken_limits(lot, route[: index + 1]))]
        return lot.clean_before(min([len(route), *late]))

    def sending_back(self, lot: Lot, number: int) -> "Floor":
        lots = tuple(each.restarted_at(number) if each is lot else each for each in self.case.lots)
        undone = self._undoing([placed for placed in self.route(lot) if placed.step >= number])
        return replace(undone, case=replace(self.case, lots=lots), recleans={**self.recleans, lot.name: number})

    def _undoing(self, steps: Collection[Placement]) -> "Floor":
        kept = tuple(placed for placed in self.started.placements if placed not in steps)
        carried = (*self.started.carried, *(placed for placed in self.started.placements if placed in steps))
        return replace(self, started=replace(self.started, placements=kept, carried=carried))

    @cached_property
    def remaining(self) -> Case:
        """Running QTL clocks become `start_by`, and tools are busy until their started batches end."""
        busy_until = {p.lot: p.end for p in sorted(self.started.carried, key=lambda placed: placed.end)}
        lots = (self._lot(lot, max(busy_until.get(lot.name, 0.0), self.now)) for lot in self.case.lots)
        return replace(self.case, lots=tuple(filter(None, lots)), tools=tuple(map(self._tool, self.case.tools)))

    def settled_value(self, settings: Settings) -> float:
        """The part of the objective that no plan for the rest can change."""
        finished = [lot for lot in self.case.lots if lot.name not in self.remaining.lot_named]
        return lots_value(finished, self.started, settings.objective) + prices(self.case, self.started, settings)

    def joined(self, rest: Schedule) -> Schedule:
        """With a plan for the remaining case. A batch keeps its old name if it keeps its tool and lots."""
        old_names = {_content(batch): batch[0].batch for row in self.earlier.batches.values() for batch in row}
        used = {placed.batch for placed in (*self.started.placements, *self.started.carried)}
        taken = used | set(old_names.values())
        fresh = (name for number in itertools.count(1) if (name := f"B{number}") not in taken)
        placements = list(self.started.placements)
        batches = [batch for tool in self.case.tools for batch in rest.batches.get(tool.name, [])]
        for batch in sorted(batches, key=lambda batch: batch[0].start) if taken else ():
            name = old_names.get(_content(batch), "")
            name = name if name and name not in used else next(fresh)
            is_pinned = any(self._is_pinned(placed) for placed in batch)
            placements += [
                replace(p, batch=name, reclean=self.recleans.get(p.lot) == p.step, pinned=is_pinned) for p in batch
            ]
        return replace(
            self.started,
            placements=tuple(placements) if taken else rest.placements,
            maintenance=self.started.maintenance + rest.maintenance,
            start=self.case.start,
            last_recipes={tool.name: tool.last_recipe for tool in self.case.tools},
        )

    def _is_pinned(self, placed: Placement) -> bool:
        old = self.earlier.of_step.get((placed.lot, placed.step))
        return old is not None and old.batch in self.pinned

    def last_batch(self, tool: Tool) -> Placement | None:
        """A step of the batch that the tool started last."""
        return max(self._begun.get(tool.name, ()), key=lambda placed: placed.start, default=None)

    @cached_property
    def _begun(self) -> dict[str, list[Placement]]:
        begun: dict[str, list[Placement]] = {}
        for placed in (*self.started.placements, *self.started.carried):
            begun.setdefault(placed.tool, []).append(placed)
        return begun

    def _lot(self, lot: Lot, ready: float) -> Lot | None:
        route, ready = self.route(lot), max(ready, lot.hold[1] if lot.hold else 0.0)
        if len(route) == len(lot.steps):
            return None
        if not (route or ready or self.earlier.placements):
            return lot
        if route:
            ready = max(ready, route[-1].end + lot.steps[len(route) - 1].transfer)
        steps = (self._step(lot, index, route, ready) for index in range(len(route), len(lot.steps)))
        return replace(lot.keeping(steps), running=None, hold=None)

    def _step(self, lot: Lot, index: int, route: list[Placement], ready: float) -> Step:
        step = lot.steps[index]
        deadlines = [
            route[origin].end + qtl for origin, to, qtl in lot.qtl_spans() if to == index and origin < len(route)
        ]
        deadlines += [] if step.start_by is None else [step.start_by]
        step = replace(step, not_before=max(step.not_before, ready), start_by=min(deadlines, default=None))
        old = self.earlier.of_step.get((lot.name, step.number))
        if old is None or old.start < self.now:
            return step
        if old.batch in self.pinned:
            start_by = min([old.start, *deadlines])
            return replace(step, tool=old.tool, not_before=max(step.not_before, old.start), start_by=start_by)
        return replace(step, home=(old.tool, old.start)) if self.few_changes else step

    def _tool(self, tool: Tool) -> Tool:
        last = self.last_batch(tool)
        empty_at = max((placed.end for placed in self._begun.get(tool.name, ())), default=0.0)
        opens_at = self.case.opens_after(last, last.recipe) if last else 0.0
        rows = placed_jobs(tool, self.started)
        left = [job for job, row in zip(tool.maintenance, rows, strict=True) if row is None]
        begun = [Downtime(row.start, row.end, row.reason) for row in rows if row]
        free_for_jobs = max([self.now, *(job.end for job in begun)])
        state = replace(
            tool,
            available_at=max(tool.available_at, self.now, opens_at),
            empty_at=empty_at,
            last_recipe=last.recipe if last else tool.last_recipe,
            downtime=(*tool.downtime, *begun),
            maintenance=_jobs_from(left, max(free_for_jobs, empty_at), free_for_jobs),
        )
        return self._with_first_setups(tool, state) if last or tool.name in self.setups_begun else state

    def _with_first_setups(self, tool: Tool, state: Tool) -> Tool:
        """Where the tool's next setup does not follow from one last recipe."""
        case, listed = self.case, self.started.batches.get(tool.name, [[]])[-1]
        own = [recipe for recipe, durations in case.recipes.items() if tool.name in durations]
        unknown = self.last_batch(tool) and not state.last_recipe
        sources = own if unknown else [state.last_recipe]
        setups = {recipe: max((case.setup(source, recipe) for source in sources), default=0.0) for recipe in own}
        available = state.available_at
        if tool.name in self.setups_begun:  # it counts for its own recipe; for any other, it starts over
            target, available = self.setups_begun[tool.name]
            for recipe in set(own) - {target}:
                setups[recipe] = self.now - available + max(setups[recipe], case.setup(target, recipe))
        # The schedule must also be valid for a reader who sees only the case, and not the carried batches.
        before, free = (listed[0].recipe, listed[0].end) if listed else (tool.last_recipe, max(tool.available_at, 0))
        for recipe in own:
            needed = case.setup(before, recipe)
            stopped = tool.maintenance or any(stop.end > available - needed for stop in stops(tool, self.started))
            if stopped or free + needed > available + setups[recipe]:
                setups[recipe] = max(setups[recipe], needed)
        unusual = tuple(pair for pair in setups.items() if pair[1] != case.setup(state.last_recipe, pair[0]))
        return replace(state, available_at=available, first_setups=unusual)


def running_steps(case: Case) -> tuple[Placement, ...]:
    """The steps that the case reports as running, in batches named R1, R2, ..."""
    running = [(lot, *lot.running) for lot in case.lots if lot.running]
    batches = sorted({(since, tool) for _, tool, since in running})
    names = {batch: f"R{number}" for number, batch in enumerate(batches, 1)}
    placements = []
    for lot, tool, since in running:
        step = lot.steps[0]
        end = since + case.durations(step)[tool]
        placements.append(Placement(lot.name, step.number, tool, names[since, tool], since, end, step.recipe, True))
    return tuple(placements)


def _jobs_from(jobs: list[Maintenance], *wishes: float) -> tuple[Maintenance, ...]:
    """The jobs with their windows cut to begin at the first of these times that leaves them room."""
    for time in wishes:
        cut = tuple(replace(job, start=min(max(job.start, time), job.end - job.duration)) for job in jobs)
        if earliest_starts(cut) is not None:
            return cut
    return tuple(jobs)


def _content(batch: list[Placement]) -> frozenset[tuple[str, str, int]]:
    return frozenset((placed.tool, placed.lot, placed.step) for placed in batch)
