"""The floor at a moment: what has started, and from that, the smaller case that is left to plan."""

import itertools
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from scheduler.model.batches import list_batches
from scheduler.model.case import Case, Downtime, Tool
from scheduler.model.check import broken_limits, is_running
from scheduler.model.copying import replace
from scheduler.model.history import History
from scheduler.model.horizon import with_open_end, without_later_steps
from scheduler.model.kpis import lots_value, prices
from scheduler.model.lot import Home, Lot, Step, with_qtls
from scheduler.model.maintenance import placed_jobs, postponed_to, services_on, squeezed_from
from scheduler.model.reported import with_report
from scheduler.model.running import failure_under, running_steps
from scheduler.model.schedule import TOLERANCE, Placement, Schedule
from scheduler.model.settings import Settings
from scheduler.model.tool_state import ToolState
from scheduler.model.wear import with_conditions

NO_WAITING_WITHIN = 120  # minutes: a lot with less time left on its clock waits for no lot that is stuck
FEW_CHANGES = 0.15  # the `move_cost` of a replan that is to change as little as possible
SOLVING, REPLANNING, EDITING = "solving", "replanning", "editing"


@dataclass(frozen=True)
class Floor:
    """`started` has each lot's first steps and the maintenance that has begun. Its `now` is set in a replan.

    `earlier` is the plan that was being followed: batches keep their names from it, and pinned ones their places.
    """

    case: Case
    started: Schedule
    purpose: str = SOLVING  # decides what may happen to a lot that cannot hold its QTL
    earlier: Schedule = field(default_factory=lambda: Schedule(()))
    pinned_batches: Collection[str] = ()  # by name: the planner's pins
    frozen_steps: Collection[tuple[str, int]] = ()  # by (lot, step): fixed too, but not marked as pins
    move_cost: float = 0.0  # for any other step that leaves its place; see `Home`
    closed_until: float = 0.0  # no other step of the earlier plan starts before this
    setups_begun: Mapping[str, tuple[str, float]] = field(default_factory=dict)  # by tool: for which recipe, and since
    recleans: Mapping[str, int] = field(default_factory=dict)  # by lot: the step that it was sent back to
    late: Mapping[str, Mapping[int, float]] = field(default_factory=dict)  # by lot that runs late: its new deadlines
    late_reruns: Collection[str] = ()  # lots that repeat an aborted step without a clean, which breaks their QTL
    lost: Mapping[str, str] = field(default_factory=dict)  # by lot: why a QTL of it is already beyond saving

    @classmethod
    def at_start(cls, case: Case) -> "Floor":
        """Returns the floor on which only the steps that the case reports as running have started."""
        running = running_steps(case)
        own = tuple(placed for placed in running if case.runs_own_step(placed.lot))
        others = tuple(placed for placed in running if not case.runs_own_step(placed.lot))
        history = with_conditions(with_report(History(), case), case, case.now)
        return cls(case, Schedule(own, others=others, history=history))

    @classmethod
    def to_solve(cls, case: Case) -> "Floor":
        """Returns the floor `at_start`, but with the batches that a sudden failure stops aborted, as in a replan."""
        floor = cls.at_start(case)
        failures = {placed: stop for placed in floor.started.placements if (stop := failure_under(case, placed))}
        if not failures:
            return floor
        kept = tuple(placed for placed in floor.started.placements if placed not in failures)
        stopped = tuple(replace(placed, end=stop.start) for placed, stop in failures.items())
        started = replace(floor.started, placements=kept, others=(*floor.started.others, *stopped))
        return cls(case, started, REPLANNING).aborting(stopped)

    @classmethod
    def behind(cls, case: Case, schedule: Schedule) -> "Floor":
        """Returns the floor that a finished schedule was planned from, so that the schedule can be edited."""
        steps = tuple(p for p in schedule.placements if schedule.has_started(p) or is_running(case, p))
        jobs, now = tuple(filter(schedule.has_started, schedule.maintenance)), (schedule.now or 0.0) - TOLERANCE
        batches = list_batches(case, schedule) if schedule.now is not None else []
        begun = {b.tool.name: (b.recipe, b.start - b.setup) for b in batches if b.start - b.setup < now <= b.start}
        recleans = {placed.lot: placed.step for placed in schedule.placements if placed.reclean}
        late: dict[str, dict[int, float]] = {}
        for placed in schedule.placements:
            if placed.late:
                late.setdefault(placed.lot, {})[placed.step] = placed.start
        started = replace(schedule, placements=steps, maintenance=jobs)
        return cls(case, started, EDITING, schedule, setups_begun=begun, recleans=recleans, late=late)

    @property
    def now(self) -> float:
        return max(self.started.now or 0.0, self.case.now)

    @property
    def is_tied(self) -> bool:
        """Whether any step is fixed to its place in the earlier plan, or has a cost for leaving it."""
        return bool(self.pinned_batches or self.frozen_steps or self.move_cost or self.closed_until)

    @cached_property
    def pinned_steps(self) -> set[tuple[str, int]]:
        return {(placed.lot, placed.step) for placed in self.earlier.pins_in(self.pinned_batches)}

    def with_pins(self) -> "Floor":
        """Returns the floor on which the batches that the earlier plan has pinned stay in place."""
        return replace(self, pinned_batches={placed.batch for placed in self.earlier.placements if placed.pinned})

    def untied(self) -> "Floor":
        return replace(self, pinned_batches=(), frozen_steps=(), move_cost=0.0, closed_until=0.0)

    def route(self, lot: Lot) -> list[Placement]:
        """The steps that the lot has started."""
        found = (self.started.of_step.get((lot.name, step.number)) for step in lot.steps)
        return [placed for placed in found if placed]

    def without(self, lots: Collection[str]) -> "Floor":
        """Returns the floor without these lots. Their started steps still occupy the tools."""
        gone = {placed for placed in self.started.placements if placed.lot in lots}
        return replace(self._undoing(gone), case=self.case.without(lots))

    def sending_back(self, lot: Lot, number: int) -> "Floor":
        return self._repeating(self.case.lot_named[lot.name].restarted_at(number), number)

    def _repeating(self, lot: Lot, number: int) -> "Floor":
        lots = tuple(lot if each.name == lot.name else each for each in self.case.lots)
        undone = self._undoing([p for p in self.route(self.case.lot_named[lot.name]) if p.step >= number])
        return replace(undone, case=replace(self.case, lots=lots), recleans={**self.recleans, lot.name: number})

    def aborting(self, steps: Collection[Placement]) -> "Floor":
        """Returns the floor on which these running steps must run again. A QTL with no known start is lost."""
        floor, lost = self, dict(self.lost)
        for placed in steps:
            lot = floor.case.lot_named[placed.lot]
            history = floor.started.history
            if lot.name in history.lots and (waiting := floor.case.after_abort(lot, history)):
                started = replace(floor.started, history=history.with_deadline(lot.name, waiting.steps[0].start_by))
                floor = replace(floor, started=started)._repeating(waiting, placed.step)
            elif any(index == 0 for _, index, _ in replace(lot, running=None).running_qtls()):
                cut = f"Downtime cut step {placed.step} of lot {lot.name} short"
                lost[lot.name] = f"{cut}. No report says when its QTL began, so that counts as missed."
            else:
                floor = floor.sending_back(lot, placed.step)
        return replace(floor, lost=lost)

    def running_late(self, deadlines: Mapping[str, Mapping[int, float]]) -> "Floor":
        """Returns the floor with `deadlines` added to `late`.

        The cached remaining steps of the other lots are reused, which saves time in a large fab.
        """
        floor = replace(self, late={**self.late, **deadlines})
        floor._rest_of.update((name, rest) for name, rest in self._rest_of.items() if name not in deadlines)
        return floor

    def _undoing(self, steps: Collection[Placement]) -> "Floor":
        kept = tuple(placed for placed in self.started.placements if placed not in steps)
        others = (*self.started.others, *(placed for placed in self.started.placements if placed in steps))
        return replace(self, started=replace(self.started, placements=kept, others=others))

    @cached_property
    def remaining(self) -> Case:
        """The case that is left to plan. Running QTLs become `start_by`, and tools are busy with started batches."""
        busy_until = {run.lot: run.end for run in sorted(self.started.others, key=lambda run: run.end)}
        for lot in (lot for lot in self.case.lots if lot.name not in self._rest_of):
            self._rest_of[lot.name] = self._lot(lot, max(busy_until.get(lot.name, 0.0), self.now))
        lots = (self._rest_of[lot.name] for lot in self.case.lots)
        tools = tuple(map(self._tool, self.case.tools))
        rest = replace(self.case, lots=tuple(filter(None, lots)), tools=tools, now=self.now)
        clocked = {lot.name for lot in self.case.lots if self._has_started_a_clock(lot)}
        exempt = {*self.late, *self.recleans, *clocked}
        return rest if self.purpose == EDITING else with_open_end(rest, exempt, self.started.history)

    @cached_property
    def _rest_of(self) -> dict[str, Lot | None]:
        """A cache of each lot's remaining steps, by name. It holds None for a lot that has started them all."""
        return {}

    @cached_property
    def stuck_mates(self) -> list[str]:
        """The stuck lots whose batch could hold a lot with a pressing clock.

        Each report says that they are about to come, so a batch that waited for them would slip until its QTLs broke.
        """
        ahead = [lot for lot in self.case.lots if not (lot.running or self.route(lot))]
        soon = self.now + NO_WAITING_WITHIN
        pressing = [lot for lot in ahead if (due := lot.steps[0].start_by) is not None and self.now <= due < soon]
        kinds = {_first_kind(lot) for lot in pressing if not lot.is_stuck}
        return [lot.name for lot in ahead if lot.is_stuck and _first_kind(lot) in kinds]

    def _has_started_a_clock(self, lot: Lot) -> bool:
        started = len(self.route(lot)) if self.case.horizon is not None else 0
        return started > 0 and any(origin < started <= target for origin, target, _ in lot.qtl_spans())

    def settled_value(self, settings: Settings) -> float:
        """The part of the objective that no plan for the rest can change."""
        finished = [lot for lot in self.case.lots if lot.name not in self.remaining.lot_named]
        return lots_value(finished, self.started, settings.objective) + prices(self.case, self.started, settings)

    def joined(self, rest: Schedule) -> Schedule:
        """What has started, together with a plan for the remaining case."""
        placements = [*self.started.placements, *self._named(without_later_steps(self.remaining, rest))]
        of_step = Schedule(tuple(placements)).of_step
        too_late = set[Placement]()
        for lot in (lot for lot in self.case.lots if lot.name in self.late):
            route = [of_step[key] for step in lot.steps if (key := (lot.name, step.number)) in of_step]
            too_late |= {placed for placed, _ in broken_limits(lot, route)}
        return replace(
            self.started,
            placements=tuple(replace(placed, late=True) if placed in too_late else placed for placed in placements),
            maintenance=self.started.maintenance + rest.maintenance,
            start=self.case.start,
            last_recipes={tool.name: tool.last_recipe for tool in self.case.tools},
        )

    def _named(self, rest: Schedule) -> list[Placement]:
        """Returns the placements with their batch names and marks.

        A batch with the same tool and lots keeps its name.
        """
        old_names = {_content(batch): batch[0].batch for row in self.earlier.batches.values() for batch in row}
        used = {placed.batch for placed in (*self.started.placements, *self.started.others)}
        taken = used | set(old_names.values())
        if not (taken or self.recleans):
            return list(rest.placements)
        fresh = (name for number in itertools.count(1) if (name := f"B{number}") not in taken)
        batches = [batch for tool in self.case.tools for batch in rest.batches.get(tool.name, [])]
        placements = []
        for batch in sorted(batches, key=lambda batch: batch[0].start):
            name = old_names.get(_content(batch), "")
            name = name if name and name not in used else next(fresh)
            for placed in batch:
                is_pinned = (placed.lot, placed.step) in self.pinned_steps
                is_reclean = self.recleans.get(placed.lot) == placed.step
                is_late = placed.late or (is_reclean and self._reruns_late(placed))
                placements.append(replace(placed, batch=name, reclean=is_reclean, pinned=is_pinned, late=is_late))
        return placements

    def _reruns_late(self, placed: Placement) -> bool:
        old = self.earlier.of_step.get((placed.lot, placed.step))
        return placed.lot in self.late_reruns or (old is not None and old.reclean and old.late)

    def runs_on(self, tool: Tool) -> list[Placement]:
        """The steps that the tool has started, in the order in which they end."""
        own = [placed for batch in self.started.batches.get(tool.name, []) for placed in batch]
        return sorted([*self.started.others_on(tool.name), *own], key=lambda run: run.end)

    def possible_recipes(self, tool: Tool) -> set[str]:
        """Returns the recipes that the tool may have run last: several, if that is not known for sure."""
        runs, services = self.runs_on(tool), services_on(tool, self.started)
        if services and not (runs and runs[-1].start > services[-1].start):
            return {""}
        if runs:
            return self.case.recipes_run(tool.name, runs[-1].recipe)
        return self.started.history.last_recipes(tool.name, tool.last_recipe)

    def _lot(self, lot: Lot, ready: float) -> Lot | None:
        route, ready = self.route(lot), max(ready, lot.hold[1] if lot.hold else 0.0)
        if len(route) == len(lot.steps):
            return None
        if not (route or ready or self.earlier.placements or lot.name in self.late or lot.is_stuck):
            return lot
        if route:
            ready = max(ready, route[-1].end + lot.steps[len(route) - 1].transfer)
        steps = [replace(s, not_before=max(s.not_before, ready), family=lot.family_at(s)) for s in lot.steps]
        for origin, target, limit in lot.qtl_spans():
            if origin < len(route):
                steps[target] = steps[target].due_by(route[origin].end + limit)
        if lot.name in self.late:
            possible = [(a, b, max(limit, self.case.least_wait(lot, a, b))) for a, b, limit in lot.qtl_spans()]
            steps = list(with_qtls(steps, possible))
        for index, step in enumerate(steps):
            if step.number in self.late.get(lot.name, ()) and step.start_by is not None:
                deadline = self.late[lot.name][step.number]
                steps[index] = replace(step, start_by=None if math.isinf(deadline) else max(deadline, step.start_by))
        ahead = [self._as_before(lot, step) for step in steps[len(route) :]]
        if lot.is_stuck and lot.name in self.stuck_mates and not any(step.tool for step in ahead):
            ahead[0] = self._apart(lot, ahead[0])
        return replace(lot, steps=tuple(ahead), running=None, hold=None)

    def _apart(self, lot: Lot, step: Step) -> Step:
        """Returns a stuck lot's next step, changed so that lots with pressing clocks do not wait for it.

        The step is delayed. If a delay could break the lot's own QTL, the step gets a separate family instead.
        """
        later = self.now + NO_WAITING_WITHIN
        deadlines = [each.start_by for each in lot.steps if each.start_by is not None]
        if not deadlines or (deadlines == [step.start_by] and deadlines[0] >= later):
            return replace(step, not_before=max(step.not_before, later))
        return replace(step, family=f"\0stuck {lot.family_at(step)}")

    def _as_before(self, lot: Lot, step: Step) -> Step:
        """Returns the step tied to its earlier place: fixed if pinned or frozen, or else by any `move_cost`."""
        old = self.earlier.of_step.get((lot.name, step.number))
        if old is None:
            return step
        start = max(old.start, self.now)
        if (lot.name, step.number) in self.pinned_steps or (lot.name, step.number) in self.frozen_steps:
            return replace(step.due_by(start), tool=old.tool, not_before=max(step.not_before, start))
        if step.not_before < self.closed_until:
            step = replace(step, not_before=self.closed_until)
        return replace(step, home=Home(old.tool, start, self.move_cost)) if self.move_cost else step

    def _tool(self, tool: Tool) -> Tool:
        runs = self.runs_on(tool)
        empty_at = max((run.end for run in runs), default=0.0)
        opens_at = max((self.case.opens_after(run, run.recipe) for run in runs), default=0.0)
        rows = placed_jobs(tool, self.started)
        begun = [Downtime(row.start, row.end, row.reason) for row in (*rows, *services_on(tool, self.started)) if row]
        jobs = [job for job, row in zip(tool.maintenance, rows, strict=True) if row is None]
        free = max([self.now, *(job.end for job in begun)])
        if self.started.now is None:  # outside a replan, the case's windows win over its running batches
            jobs = list(squeezed_from(jobs, max(free, empty_at), free))
        else:
            jobs = list(postponed_to(jobs, max(free, empty_at)))
        state = replace(
            tool,
            available_at=max(tool.available_at, self.now, opens_at),
            empty_at=empty_at,
            downtime=(*tool.downtime, *begun),
            maintenance=tuple(jobs),
        )
        if tool.name in self.case.with_condition:
            worn = ToolState.after_all(self.case, tool, self.started)
            state = replace(state, wear=worn.wear, level=worn.level)
        return self._with_next_setups(state)

    def _with_next_setups(self, tool: Tool) -> Tool:
        possible = self.possible_recipes(tool)
        if len(possible) == 1 and tool.name not in self.setups_begun:
            return replace(tool, last_recipe=possible.pop())
        own = [recipe for recipe, tools in self.case.recipes.items() if tool.name in tools]
        setups = {recipe: self.case.longest_setup(possible, recipe) for recipe in own}
        if tool.name not in self.setups_begun:
            return replace(tool, first_setups=tuple(setups.items()))
        # The time that a setup has run counts for its own recipe. For any other, it starts over now.
        # The setup may have begun before minute 0, since each report can have its own minute 0.
        target, began = self.setups_begun[tool.name]
        for recipe in set(own) - {target}:
            setups[recipe] = self.now - began + max(setups[recipe], self.case.setup(target, recipe))
        return replace(tool, available_at=began, empty_at=began, first_setups=tuple(setups.items()))


def _content(batch: list[Placement]) -> frozenset[tuple[str, str, int]]:
    return frozenset((placed.tool, placed.lot, placed.step) for placed in batch)


def _first_kind(lot: Lot) -> tuple[str, str]:
    return lot.family_at(lot.steps[0]), lot.steps[0].recipe
