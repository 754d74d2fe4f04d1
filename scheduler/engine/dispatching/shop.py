"""A floor on which time passes: lots arrive, batches start and end. The caller decides what to load."""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from scheduler.model.case import Case, Maintenance
from scheduler.model.lot import Lot, Step
from scheduler.model.maintenance import overlaps
from scheduler.model.schedule import PlacedMaintenance, Placement, Schedule
from scheduler.model.tool_state import ToolState, service_at


@dataclass(eq=False)
class LotState:
    """A lot on the floor. `ready` is when it truly reaches its next step, and `expected` is the floor's estimate."""

    lot: Lot
    ready: float
    expected: float
    route: list[Placement] = field(default_factory=list)

    @property
    def next_step(self) -> Step | None:
        return self.lot.steps[len(self.route)] if len(self.route) < len(self.lot.steps) else None

    def deadlines(self) -> Iterator[tuple[int, float]]:
        """Yield (index of the step, latest start) for each running clock."""
        started = len(self.route)
        for index, step in enumerate(self.lot.steps[started:], started):
            if step.start_by is not None:
                yield index, step.start_by
        for origin, target, limit in self.lot.qtl_spans():
            if origin < started <= target:
                yield target, self.route[origin].end + limit


@dataclass(eq=False)
class Station(ToolState):
    """A tool on this floor. `expected` is the floor's estimate of `opens`."""

    expected: float = 0.0
    jobs: list[Maintenance] = field(default_factory=list)
    ran: list[list[Placement]] = field(default_factory=list)

    def block_until(self, time: float) -> None:
        self.opens, self.empty, self.expected = max(self.opens, time), max(self.empty, time), max(self.expected, time)


class Shop:
    """The state of the floor. `changed` has the lots that have moved since the caller last emptied it."""

    is_open_ended = False  # whether lots keep coming, beyond those in `lots`

    def __init__(self, case: Case) -> None:
        self.case, self.now = case, 0.0
        self.lots: dict[str, LotState] = {}
        self.tools: dict[str, Station] = {}
        self.changed: dict[LotState, None] = {}
        self.maintenance: list[PlacedMaintenance] = []
        self._events: list[tuple[float, str]] = []  # with the lot that becomes ready then, if any
        self._batches = self.short_runs = 0
        self.busy_until = 0.0
        for tool in case.tools:
            station = self.tools[tool.name] = Station.at_start(case, tool)
            station.block_until(max(station.opens, 0.0))
            station.jobs = sorted(tool.maintenance, key=lambda job: job.end - job.duration)
            reopenings = (stop.end for stop in (*tool.downtime, *tool.no_starts))
            for time in (station.opens, tool.empty_at, *reopenings, *(job.start for job in station.jobs)):
                self.wake_at(time)
        for lot in case.lots:
            self.lots[lot.name] = LotState(lot, 0.0, 0.0)
            self.expect(self.lots[lot.name], max(lot.arrival, 0.0))

    @property
    def next_event(self) -> float:
        return self._events[0][0] if self._events else math.inf

    @property
    def is_at_rest(self) -> bool:
        """Whether no lot is on its way anywhere, and no tool is about to come back."""
        if self.is_open_ended or self.busy_until > self.now:
            return False
        states = [state for state in self.tools.values() if not state.tool.down]
        return not any(
            s.opens > self.now or overlaps((*s.tool.downtime, *s.tool.no_starts), self.now, self.now + 1)
            for s in states
        )

    def wake_at(self, time: float, lot: str = "") -> None:
        if self.now < time < math.inf:
            heapq.heappush(self._events, (time, lot))

    def advance_to(self, time: float) -> None:
        self.now = max(self.now, time)
        while self.next_event <= self.now:
            if name := heapq.heappop(self._events)[1]:
                self.changed[self.lots[name]] = None

    def expect(self, state: LotState, ready: float, expected: float | None = None) -> None:
        """Note when the lot reaches its next step: at `ready`, or later if that step or a hold requires it."""
        step, hold = state.next_step, state.lot.hold
        earliest = max(step.not_before if step else 0.0, hold[1] if hold else 0.0)
        state.ready, state.expected = max(ready, earliest), max(ready if expected is None else expected, earliest)
        self.changed[state], self.busy_until = None, max(self.busy_until, state.ready)
        self.wake_at(state.ready, state.lot.name)

    def true_end(self, state: Station, recipe: str, start: float, duration: float) -> float:
        return start + duration

    def start(self, state: Station, lots: list[LotState], start: float) -> None:
        """Start the next step of each of these lots, as one batch."""
        tool, steps = state.tool.name, [lot.lot.steps[len(lot.route)] for lot in lots]
        recipe, self._batches = steps[0].recipe, self._batches + 1
        duration, interval = self.case.durations(steps[0])[tool], self.case.rule(recipe, tool).interval
        end = max(self.true_end(state, recipe, start, duration), state.empty)
        state.ran.append([])
        for lot, step in zip(lots, steps, strict=True):
            lot.route.append(Placement(lot.lot.name, step.number, tool, f"B{self._batches}", start, end, recipe))
            state.ran[-1].append(lot.route[-1])
            self.expect(lot, end + step.transfer, start + duration + step.transfer)
        state.run(recipe, start, end)
        state.expected = start + (interval or duration)
        self.wake_at(state.opens)
        self.wake_at(end)
        self.short_runs += sum(lot.lot.wafers for lot in lots) < self.case.rule(recipe, tool).min_wafers

    def maintain(self, state: Station, job: Maintenance) -> None:
        state.jobs.remove(job)
        state.block_until(self.now + job.duration)
        self.maintenance.append(PlacedMaintenance(state.tool.name, self.now, self.now + job.duration, job.reason))
        self.wake_at(self.now + job.duration)

    def serve(self, state: Station) -> None:
        self.maintenance.append(service := service_at(state.tool, self.now))
        state.serve(service.end)
        state.expected = service.end
        self.wake_at(service.end)

    def executed(self) -> Schedule:
        """Return the schedule of what has run. A step that was repeated appears with its last run."""
        return Schedule(tuple(placed for lot in self.lots.values() for placed in lot.route), tuple(self.maintenance))
