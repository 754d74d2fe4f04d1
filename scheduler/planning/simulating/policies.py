"""The ways to run a simulated floor: follow a plan that `replan` keeps current, or dispatch at each event."""

import math
import threading
from collections import deque
from dataclasses import replace
from typing import Protocol

from scheduler.engine.depth import Depth
from scheduler.engine.dispatching.dispatcher import Dispatcher, Rule
from scheduler.engine.dispatching.shop import LotState, Station
from scheduler.model.case import Case
from scheduler.model.errors import InputError, NoPlanError
from scheduler.model.maintenance import is_service
from scheduler.model.result import Result
from scheduler.model.schedule import TOLERANCE, PlacedMaintenance, Placement, Schedule
from scheduler.model.settings import RUN, Settings
from scheduler.model.tool_state import service_at
from scheduler.model.wording import listed
from scheduler.planning.past.doubts import Doubts
from scheduler.planning.replan import replan
from scheduler.planning.simulating.simulated_floor import SimulatedFloor
from scheduler.planning.steady import replan_steadily

REPLAN, PLAN_ONCE, DISPATCH = POLICIES = "replan", "plan-once", "dispatch"
MOVES_PER_STEP = 600  # of each replan; a budget of moves makes a seed repeat
LIVE_MOVES_PER_STEP = 250  # about what a third of a second gives in a whole fab
RETRY_MINUTES = 30
LONGEST_STANDSTILL = 60 * 24 * 60  # minutes


class StandstillError(NoPlanError):
    pass


class Policy(Protocol):
    def act(self) -> None:
        """Start whatever is to start now."""


def run(floor: SimulatedFloor, policy: Policy, until: float = math.inf, stop: threading.Event | None = None) -> None:
    """Runs the floor under the policy until every lot is done, or the clock reaches `until`.

    Raises `NoPlanError` if `stop` is set, and `StandstillError` if no lot moves for 60 days.
    """
    while not floor.is_done and floor.now < until:
        if stop and stop.is_set():
            raise NoPlanError("The simulation was stopped.")
        policy.act()
        time = min(floor.next_event, floor.next_chance, until)
        if time > max(floor.busy_until, floor.case.now) + LONGEST_STANDSTILL and not floor.is_open_ended:
            stuck = listed([name for name, state in floor.lots.items() if state.next_step])
            advice = "Try longer QTLs, or fewer failures."
            raise StandstillError(f"The simulated floor came to a standstill: it never finished {stuck}. {advice}")
        floor.advance_to(time)


class ByRule:
    def __init__(self, floor: SimulatedFloor, rule: Rule, objective: str) -> None:
        guard = min(8 * floor.conditions.spread, 0.6)
        self._floor, self._dispatcher = floor, Dispatcher(floor, rule, objective, guard)

    def act(self) -> None:
        floor = self._floor
        for tool in floor.broken:
            self._dispatcher.forget_promises(tool)
        self._dispatcher.act()


class Following:
    """Starts each batch at its planned time, or as soon after as it can. It replans whenever a lot has gone back.

    With a finite `every`, it also does so after that many minutes, and at each breakdown and repair.
    """

    def __init__(self, floor: SimulatedFloor, plan: Schedule, settings: Settings, every: float = math.inf) -> None:
        self.floor, self._settings, self._every = floor, replace(settings, set_aside=True), every
        self._review, self._news = floor.now + every, self._news_count()
        self.follow(plan)

    def follow(self, plan: Schedule) -> None:
        self.plan, self.queues = plan, dict[Station, deque[list[Placement] | PlacedMaintenance]]()
        for name, tool in self.floor.tools.items():
            batches = [batch for batch in plan.batches.get(name, []) if not batch[0].running]
            jobs = [job for job in plan.maintenance if job.tool == name and not plan.has_started(job)]
            work: list[list[Placement] | PlacedMaintenance] = [*jobs, *batches]
            self.queues[tool] = deque(
                sorted(work, key=lambda each: (each[0] if isinstance(each, list) else each).start)
            )

    def replanned(self, report: Case) -> Result:
        settings = replace(self._settings, moves=MOVES_PER_STEP * sum(len(lot.steps) for lot in report.lots) + 1)
        return replan(report, self.uncounted_plan, self.floor.now, settings, fresh=True, _depth=Depth.QUICK)

    @property
    def uncounted_plan(self) -> Schedule:
        """The plan without its count of wear.

        This floor's reports always give the true wear, even if it is unchanged.
        """
        return replace(self.plan, history=replace(self.plan.history, conditions={}))

    def review(self) -> None:
        floor = self.floor
        if self._news_count() != self._news or floor.now >= self._review:
            self._news, self._review = self._news_count(), floor.now + self._every
            try:
                self.follow(self.replanned(floor.report()).schedule)
            except (InputError, NoPlanError):  # the last good plan stays, as it would in a fab
                self._review = min(self._review, floor.now + RETRY_MINUTES)

    def act(self) -> None:
        floor = self.floor
        self.review()
        for tool, queue in self.queues.items():
            while queue and (start := self._next_start(tool, queue)) <= floor.now:
                self.load(tool, queue.popleft())
            if queue:
                floor.wake_at(start)
        # With no event ahead, the floor is waiting for a lot that the plan left out.
        if math.isinf(floor.next_event) and not floor.broken and not floor.is_open_ended:
            self._review = min(self._review, floor.now + RETRY_MINUTES)
        floor.wake_at(self._review)

    def load(self, tool: Station, work: list[Placement] | PlacedMaintenance) -> None:
        floor = self.floor
        if isinstance(work, PlacedMaintenance) and is_service(tool.tool, work):
            floor.serve(tool)
            return
        if isinstance(work, PlacedMaintenance):
            fitting = [job for job in tool.jobs if abs(job.duration - work.end + work.start) <= TOLERANCE]
            for job in [job for job in fitting if job.start <= work.start + TOLERANCE][:1]:
                floor.maintain(tool, job)
            return
        for placed in work:
            if not self._is_at(floor.lots[placed.lot], placed):  # the plan has given its QTL up
                floor.miss(floor.lots[placed.lot])
        if lots := [floor.lots[placed.lot] for placed in work if self._is_at(floor.lots[placed.lot], placed)]:
            floor.start(tool, lots, floor.now)
            self._news = self._news_count() if len(lots) == len(work) else self._news

    def _not_before(self, batch: list[Placement]) -> float:
        return batch[0].start

    def _news_count(self) -> int:
        tool_events = self.floor.tool_events if math.isfinite(self._every) else 0
        return self.floor.upsets + tool_events

    @staticmethod
    def _is_at(lot: LotState, placed: Placement) -> bool:
        return lot.next_step is not None and lot.next_step.number == placed.step

    def _next_start(self, tool: Station, queue: deque[list[Placement] | PlacedMaintenance]) -> float:
        """Returns when the first work in the queue can start, after putting a service first if the batch needs one.

        A batch that had to run again may have worn the tool more than the plan knows.
        """
        if isinstance(queue[0], list) and tool.tool.service and tool.needs_service(queue[0][0].recipe):
            queue.appendleft(service_at(tool.tool, self.floor.now))
        return self._start_of(tool, queue[0])

    def _start_of(self, tool: Station, work: list[Placement] | PlacedMaintenance) -> float:
        if isinstance(work, PlacedMaintenance):
            ready = max(work.start, tool.empty)
            return tool.first_service(max(ready, self.floor.now)) if is_service(tool.tool, work) else ready
        if any(placed.lot not in self.floor.lots for placed in work):
            return math.inf
        lots, first = [self.floor.lots[placed.lot] for placed in work], work[0]
        if not all(self._is_at(lot, placed) or placed.reclean for lot, placed in zip(lots, work, strict=True)):
            return math.inf
        ready = max(self._not_before(work), self.floor.now, tool.opens, *(lot.ready for lot in lots))
        return float(tool.earliest(first.recipe, first.end - first.start, ready))


class Live(Following):
    """Runs a floor as `live` does: it takes a report every `every` minutes, and makes a steady replan from it.

    A tool takes its next listed batch once those lots are there. Only a batch that starts a QTL waits for its time.
    """

    def __init__(self, floor: SimulatedFloor, settings: Settings, every: float, stop: threading.Event) -> None:
        super().__init__(floor, Schedule(()), replace(settings, when_late=RUN), every)
        self._review, self._stop = floor.now, stop
        self._timed: set[tuple[str, int]] = set()  # the steps that start a QTL to another of the plan's
        self.failed_plans = 0

    def replanned(self, report: Case) -> Result:
        steps = sum(len(lot.steps) for lot in report.lots)
        settings = replace(self._settings, moves=LIVE_MOVES_PER_STEP * steps + 1)
        old, doubts = self.uncounted_plan.forgetting(), Doubts(is_timed=True)
        self.failed_plans += 1
        result = replan_steadily(report, old, report.now, settings, self._stop, doubts, Depth.PLAN_ONLY)
        self.failed_plans -= 1
        self._timed = {(lot.name, lot.steps[origin].number) for lot in report.lots for origin, _, _ in lot.qtl_spans()}
        return result

    def _not_before(self, batch: list[Placement]) -> float:
        return batch[0].start if any((placed.lot, placed.step) in self._timed for placed in batch) else -math.inf

    def _news_count(self) -> int:
        return 0
