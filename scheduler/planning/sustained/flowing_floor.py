"""The simulated floor, with lots that come and go. One that leaves a furnace earlier comes back earlier."""

import heapq
import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass

from scheduler.engine.dispatching.shop import LotState, Station
from scheduler.model.case import BEYOND, Case, LeftOut, Tool
from scheduler.model.copying import replace
from scheduler.model.lot import Lot, Step, with_qtls
from scheduler.planning.simulating.chance import Chance, Conditions
from scheduler.planning.simulating.simulated_floor import SimulatedFloor
from scheduler.planning.sustained.fab import Fab
from scheduler.planning.sustained.journeys import Journey, Visit
from scheduler.planning.sustained.tally import Executed
from scheduler.reading.building.area import Area, Position
from scheduler.reading.building.running import standing

BATCHES_KEPT = 30  # of a tool: more than a bench can hold at once
STOPS_REPORTED = 2 * 1440  # minutes beyond the horizon


@dataclass
class _Traveller:
    """A lot that is on its way to the visit with this `number`, or in it. `ends` are by place in the route."""

    journey: Journey
    ends: dict[int, float]
    number: int = -1
    set_out: float = 0.0

    @property
    def visit(self) -> Visit:
        return self.journey.visits[self.number]

    @property
    def due(self) -> float:
        return self.set_out + self.visit.lead


class FlowingFloor(SimulatedFloor):
    """A floor whose `lots` are only those now in the area. A failure delays a batch, and a late lot just runs late."""

    is_open_ended = True

    def __init__(self, fab: Fab, journeys: Iterable[Journey], chance: Chance, conditions: Conditions) -> None:
        self._fab, self._done = fab, list[Executed]()
        self._travellers: dict[str, _Traveller] = {}
        self._moves: list[tuple[float, int, _Traveller]] = []  # when each sets out, enters the area or leaves it
        self._order, self._steps = itertools.count(), dict[object, tuple[Step, ...]]()
        super().__init__(fab.case, conditions, (0, 0), chance)
        running: dict[tuple[str, float], list[str]] = {}
        for journey in (journey for journey in journeys if journey.visits):
            self._expect_move(_Traveller(journey, dict(journey.ends)), journey.begins)
            if journey.running:
                running.setdefault(journey.running, []).append(journey.name)
        self.advance_to(0.0)
        for (tool, start), names in sorted(running.items()):
            self.start(self.tools[tool], [self.lots[name] for name in names], start)

    @property
    def is_done(self) -> bool:
        return False

    @property
    def next_chance(self) -> float:
        return min(super().next_chance, self._moves[0][0] if self._moves else math.inf)

    def advance_to(self, time: float) -> None:
        super().advance_to(time)
        while self._moves and self._moves[0][0] <= self.now:
            moment, _, traveller = heapq.heappop(self._moves)
            if traveller.number >= 0 and traveller.journey.name not in self.lots:
                self._admit(traveller)
            else:
                self._send_on(traveller, moment)

    def _expect_move(self, traveller: _Traveller, time: float) -> None:
        heapq.heappush(self._moves, (time, next(self._order), traveller))

    def _send_on(self, traveller: _Traveller, time: float) -> None:
        name, visits = traveller.journey.name, traveller.journey.visits
        if state := self.lots.pop(name, None):
            self.changed.pop(state, None)
        if traveller.number + 1 == len(visits):
            del self._travellers[name]
            return
        if traveller.number >= 0 and traveller.visit.route is not visits[traveller.number + 1].route:
            traveller.ends.clear()
        traveller.number, traveller.set_out, self._travellers[name] = traveller.number + 1, time, traveller
        origins = traveller.visit.route.limits_from
        traveller.ends |= {leg.place: time + leg.end for leg in traveller.visit.legs if leg.place in origins}
        self._expect_move(traveller, traveller.due)

    def _admit(self, traveller: _Traveller) -> None:
        visit = traveller.visit
        steps = list(self._steps_of(visit))
        for index, place in enumerate(visit.places):
            for origin, limit in visit.route.limits_into.get(place, ()):
                if origin < visit.places.start and origin in traveller.ends:
                    steps[index] = steps[index].due_by(traveller.ends[origin] + limit)
        lot = replace(visit.lot, name=traveller.journey.name, steps=tuple(steps), arrival=traveller.due)
        self.lots[lot.name] = LotState(lot, 0.0, 0.0)
        self.expect(self.lots[lot.name], traveller.due + visit.transfer)

    def _steps_of(self, visit: Visit) -> tuple[Step, ...]:
        """Returns the visit's steps, with only the QTLs that begin and end within the visit."""
        route, places = visit.route, visit.places
        if (route, places) not in self._steps:
            inside = [span for span in route.spans if span[0] in places and span[1] in places]
            spans = [(origin - places.start, target - places.start, limit) for origin, target, limit in inside]
            self._steps[route, places] = with_qtls(route.steps[places.start : places.stop], spans)
        return self._steps[route, places]

    def _watch(self, state: LotState) -> None:
        pass

    def true_end(self, state: Station, recipe: str, start: float, duration: float) -> float:
        end = super().true_end(state, recipe, start, duration)
        while state not in self.broken and (failure := self.failure[state])[0] < end:
            end += max(failure[1] - max(failure[0], start), 0.0) if start >= 0 else 0.0
            self.failure[state] = next(self._failures[state])
        return end

    def start(self, state: Station, lots: list[LotState], start: float) -> None:
        waiting = list(map(self._waiting, lots))
        super().start(state, lots, start)
        del state.ran[:-BATCHES_KEPT]
        for lot, step in zip(lots, waiting, strict=True):
            placed, traveller = lot.route[-1], self._travellers[lot.lot.name]
            self._done.append(step._replace(tool=placed.tool, batch=placed.batch, start=start, end=placed.end))
            traveller.ends[traveller.visit.places[len(lot.route) - 1]] = placed.end
            if lot.next_step is None:
                self._expect_move(traveller, placed.end)

    def expect(self, state: LotState, ready: float, expected: float | None = None) -> None:
        """A lot that has begun its last step here is not woken again: it will have left by then."""
        if state.next_step:
            super().expect(state, ready, expected)
        else:
            self.changed[state] = None

    def _waiting(self, state: LotState) -> Executed:
        lot, index = state.lot, len(state.route)
        ready = state.route[-1].end if state.route else lot.arrival
        deadline = min((time for target, time in state.deadlines() if target == index), default=math.nan)
        step = lot.steps[index]
        return Executed(lot.name, str(step.number), step.recipe, ready, deadline, lot.wafers, lot.weight)

    def steps_so_far(self) -> list[Executed]:
        """Returns the steps that have started, and the steps that lots are waiting for now."""
        waiting = [self._waiting(state) for state in self.lots.values() if state.next_step]
        return [*self._done, *(step for step in waiting if step.ready <= self.now)]

    def report(self) -> Case:
        """Returns a WIP report of the whole fab, cut down to the area in the same way as a real report."""
        horizon = self.now + self._fab.horizon
        area, lots, left_out = Area(self.case, self.now, horizon), [], []
        for name, traveller in self._travellers.items():
            part = self._part(area, traveller)
            if isinstance(part, Lot):
                lots.append(part)
            else:
                left_out.append(part or LeftOut(name, BEYOND, "It is at a step that its route lacks."))
        tools = tuple(self._with_near_stops(tool, horizon + STOPS_REPORTED) for tool in self._reported_tools())
        case = replace(self.case, lots=tuple(lots), tools=tools, left_out=tuple(left_out))
        return replace(case, now=self.now, taken_at=self.now, horizon=horizon, warnings=())

    def _with_near_stops(self, tool: Tool, until: float) -> Tool:
        downtime = tuple(stop for stop in tool.downtime if stop.end > self.now and stop.start < until)
        no_starts = tuple(stop for stop in tool.no_starts if stop.end > self.now and stop.start < until)
        jobs = tuple(job for job in tool.maintenance if job.start < until)
        return replace(tool, downtime=downtime, no_starts=no_starts, maintenance=jobs)

    def _part(self, area: Area, traveller: _Traveller) -> Lot | LeftOut | None:
        visit, state = traveller.visit, self.lots.get(traveller.journey.name)
        at = self._inside(visit, state) if state else self._outside(traveller)
        if at is None:
            return None
        origins = visit.route.clocks_beyond_since(at.index, at.is_running)
        if clocks := [traveller.ends.get(each, math.inf) for each in origins]:
            at = replace(at, qtl_since=min(clocks) if min(clocks) <= self.now else None)
        lot = visit.lot
        if state and at.is_running:
            lot = replace(lot, running=(state.route[-1].tool, state.route[-1].start))
        part = area.part_of(lot, at)
        if isinstance(part, LeftOut):
            return part
        lot, places = part
        if not traveller.journey.comes_back and places[-1] >= visit.places.stop:
            lot = lot.up_to(sum(place < visit.places.stop for place in places))
        return standing(lot, self.case, lambda doubt: None)

    def _inside(self, visit: Visit, state: LotState) -> Position:
        started = len(state.route)
        if started and state.route[-1].end > self.now:
            return Position(visit.route, visit.places[started - 1], True, state.route[-1].start)
        return Position(
            visit.route, visit.places[started], False, state.route[-1].end if started else state.lot.arrival
        )

    def _outside(self, traveller: _Traveller) -> Position | None:
        elapsed, since = self.now - traveller.set_out, traveller.set_out
        for leg in traveller.visit.legs:
            if leg.end > elapsed:
                is_running = leg.start <= elapsed
                since = traveller.set_out + leg.start if is_running else since
                return Position(traveller.visit.route, leg.place, is_running, since)
            since = traveller.set_out + leg.end
        return None
