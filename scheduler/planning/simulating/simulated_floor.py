"""A floor on which durations vary, tools break down and arrival estimates are wrong. It gives WIP reports.

A breakdown ends the tool's batches, which must run again. When a QTL clock runs out, that is a miss: the lot goes back
to its clean, or if it has been in a furnace since, waits for an engineer.
"""

import math
from collections.abc import Collection
from itertools import zip_longest

import numpy as np

from scheduler.engine.dispatching.shop import LotState, Shop, Station
from scheduler.model.benches import are_cleans, find_benches
from scheduler.model.case import Case, Tool
from scheduler.model.copying import replace
from scheduler.model.lot import Lot, qtl_spans, with_qtls
from scheduler.model.running import failure_under, running_steps
from scheduler.model.schedule import TOLERANCE, Placement, Schedule
from scheduler.planning.simulating.chance import Chance, Conditions, Drawn

MOST_MISSES_PER_LOT = 20  # after that its limits are dropped, so that a run ends even where they can never be held
ENGINEER_MINUTES = 120


class SimulatedFloor(Shop):
    """`upsets` counts the times that a lot went back or came off hold, and `tool_events` the breakdowns and repairs."""

    def __init__(self, case: Case, conditions: Conditions, seed: tuple[int, int], chance: Chance | None = None) -> None:
        super().__init__(replace(case, lots=tuple(replace(lot, running=None) for lot in case.lots)))
        self.conditions, self.upsets, self.tool_events = conditions, 0, 0
        self.misses = dict.fromkeys(self.lots, 0)
        self.held_until: dict[str, float] = {}
        self.broken: dict[Station, float] = {}  # by broken tool: when any maintenance on it ends
        self._repeated: dict[str, int] = {}
        self._chance = chance or Drawn(dict.fromkeys(self.tools, conditions), seed)
        self._failures = {tool: self._chance.failures(name, case.now) for name, tool in self.tools.items()}
        self.failure = {tool: next(failures) for tool, failures in self._failures.items()}  # the present or next one
        self._next_tool_event = -math.inf  # no tool breaks down or is mended before this time
        errors = np.random.default_rng([*seed, len(self.tools)]).normal(0, conditions.arrival_error, len(self.lots))
        self._errors = dict(zip(self.lots, errors.tolist(), strict=True))
        self._deadlines: dict[str, float] = {}
        self.advance_to(case.now)
        self._start_running(case)
        self.advance_to(case.now)  # a QTL that has run out already is a miss under every policy

    def _start_running(self, case: Case) -> None:
        for batch in (batch for row in Schedule(running_steps(case)).batches.values() for batch in row):
            tool, lots = self.tools[batch[0].tool], [self.lots[p.lot] for p in batch if case.runs_own_step(p.lot)]
            was, tool.empty = replace(tool), max((other[0].end for other in tool.ran), default=self.now)
            if lots:
                self.start(tool, lots, batch[0].start)
            elif tool.tool.name in case.with_condition:
                tool.run(batch[0].recipe, batch[0].start, batch[0].end)
            tool.block_until(was.opens if lots else batch[0].end)
            self.wake_at(tool.opens)
            if lots and (failure := failure_under(case, batch[0])):
                self.set_failure(tool, failure.start, failure.start)  # its downtime covers the repair
        self.short_runs, self._running_at_first = 0, {(p.lot, p.step, p.start) for p in running_steps(case)}
        for state in self.lots.values():
            self._watch(state)

    @property
    def is_done(self) -> bool:
        return not self._deadlines and all(
            lot.next_step is None and lot.route[-1].end <= self.now for lot in self.lots.values()
        )

    @property
    def next_chance(self) -> float:
        """When the next tool breaks down or is mended, or the next clock runs out."""
        return min([self._next_tool_event, *self._deadlines.values(), *self.held_until.values()])

    def true_end(self, state: Station, recipe: str, start: float, duration: float) -> float:
        drawn = start + self._chance.run_time(state.tool.name, recipe, start, duration)
        return drawn if drawn > self.now else self.now + 1

    def start(self, state: Station, lots: list[LotState], start: float) -> None:
        super().start(state, lots, start)
        for lot in lots:
            self._watch(lot)

    def advance_to(self, time: float) -> None:
        super().advance_to(time)
        while self._next_tool_event <= self.now:
            self._break_and_mend()
        for tool in self.broken:
            tool.expected = self.now + self.conditions.mttr
        for name in [name for name, deadline in self._deadlines.items() if deadline <= self.now]:
            self.miss(self.lots[name])
        for name in [name for name, until in self.held_until.items() if until <= self.now]:
            del self.held_until[name]
            self.upsets += 1
        for name, state in self.lots.items() if self.conditions.arrival_error else ():
            # A lot with a clock running is in the area's sight already.
            if state.lot.arrival > self.now and not state.route and name not in self._deadlines:
                error = self._errors[name] * math.sqrt((state.lot.arrival - self.now) / 60)
                state.expected = max(state.ready + error, self.now + 1)
                self.changed[state] = None

    def _break_and_mend(self) -> None:
        for tool, (begins, ends) in self.failure.items():
            if tool in self.broken and ends <= self.now:
                self._mend(tool)
            elif tool not in self.broken and begins <= self.now:
                self._break(tool)
        changes = (ends if tool in self.broken else begins for tool, (begins, ends) in self.failure.items())
        self._next_tool_event = min(changes)

    def break_down(self, tool: str, minutes: float) -> None:
        """Breaks the tool down now for `minutes`, unless it is broken already."""
        if (state := self.tools[tool]) not in self.broken:
            self.set_failure(state, self.now, self.now + minutes)
            self.advance_to(self.now)

    def set_failure(self, tool: Station, begins: float, ends: float) -> None:
        """Replaces the tool's next failure with one from `begins` to `ends`."""
        self.failure[tool] = begins, ends
        self._next_tool_event = min(self._next_tool_event, begins)

    @property
    def waited(self) -> float:
        """The minutes that all lots together have waited so far. A run that had to be repeated counts as waiting."""
        benches = find_benches(self.case)
        return sum(self._waited_by(state, benches) for state in self.lots.values())

    def _waited_by(self, state: LotState, benches: Collection[str]) -> float:
        """A clean's usual time is taken off the wait for the next step, whether the clean has run or not.

        Otherwise cleaning early would look like progress.
        """
        first_steps = {step.number for step in self.case.lot_named[state.lot.name].steps}
        total, ready = 0.0, max(state.lot.arrival, self.case.now)
        for step, placed in zip_longest(state.lot.steps, state.route):
            durations = self.case.durations(step)
            if step is not state.lot.steps[-1] and all(tool in benches for tool in durations):
                ready += min(durations.values()) + step.transfer if step.number in first_steps else 0.0
            elif placed is None:
                return total + max(self.now - ready, 0.0)
            else:
                total, ready = total + max(placed.start - ready, 0.0), placed.end + step.transfer
        return total

    def hold(self, state: LotState, until: float) -> None:
        self.held_until[state.lot.name], self.upsets = until, self.upsets + 1
        self.expect(state, max(state.ready, until))

    def miss(self, state: LotState) -> None:
        lot, name = state.lot, state.lot.name
        self.misses[name], self.upsets = self.misses[name] + 1, self.upsets + 1
        whole, position = lot.done + lot.steps, len(lot.done) + len(state.route)
        origins = [origin for origin, target, _ in qtl_spans(whole) if origin < position <= target]
        again = list(whole[min(origins, default=position) : position])
        if again and are_cleans(self.case, again) and self.misses[name] < MOST_MISSES_PER_LOT:
            lot, self._repeated[name] = lot.restarted_at(again[0].number), again[0].number
            state.route = [placed for placed in state.route if placed.step < again[0].number]
            state.lot = replace(lot, steps=tuple(replace(step, start_by=None) for step in lot.steps))
            self.expect(state, self.now)
        else:  # the engineer lets it go on without the clocks that were running
            unclocked = [replace(step, start_by=None) for step in whole]
            freed = with_qtls(unclocked, [span for span in qtl_spans(whole) if not span[0] < position <= span[1]])
            state.lot = replace(lot, done=freed[: len(lot.done)], steps=freed[len(lot.done) :])
            self.hold(state, self.now + ENGINEER_MINUTES)
        self._watch(state)

    def _watch(self, state: LotState) -> None:
        """Notes when the lot will miss its next QTL. If it is in a tool then, the miss is handled when it comes out."""
        self._deadlines.pop(state.lot.name, None)
        if times := [time for _, time in state.deadlines()]:
            self._deadlines[state.lot.name] = max([min(times) + TOLERANCE, *(p.end for p in state.route[-1:])])

    def _break(self, tool: Station) -> None:
        cut_short = []
        while tool.ran and tool.ran[-1][0].end > self.now:
            cut_short += tool.ran.pop()
        self.broken[tool] = self.now if cut_short else tool.opens
        self.tool_events += 1
        tool.opens = math.inf
        if cut_short:
            tool.empty = self.now
        for placed in cut_short:
            state = self.lots[placed.lot]
            self.upsets += 1
            while state.route[-1].step > placed.step:
                self._withdraw(state.route.pop())
            state.route.pop()
            was_running_at_first = (placed.lot, placed.step, placed.start) in self._running_at_first
            with_its_clock = state.lot.aborted({}) if was_running_at_first else None
            state.lot = with_its_clock or replace(state.lot)  # to a dispatcher it is then a new lot
            self.expect(state, max([self.now, *(before.end for before in state.route[-1:])]))
            self._watch(state)
            if was_running_at_first:
                self._repeated[placed.lot] = placed.step
                if not with_its_clock and any(index == 0 for _, index, _ in state.lot.running_qtls()):
                    self.miss(state)  # no report says when its clock began

    def _withdraw(self, placed: Placement) -> None:
        """Takes a step out of a batch whose setup has begun. With its last step, the batch frees its tool."""
        tool = self.tools[placed.tool]
        batch = next(batch for batch in reversed(tool.ran) if placed in batch)
        least = self.case.rule(placed.recipe, placed.tool).min_wafers

        def is_short() -> bool:
            return 0 < sum(self.lots[member.lot].lot.wafers for member in batch) < least

        self.short_runs -= is_short()
        batch.remove(placed)
        self.short_runs += is_short()
        if not batch:
            tool.ran.remove(batch)
            tool.opens = tool.empty = tool.expected = placed.start  # the setup is finished all the same
            self.wake_at(placed.start)

    def _mend(self, tool: Station) -> None:
        tool.opens = tool.expected = max(self.broken.pop(tool), self.now, tool.empty)
        tool.empty = tool.opens
        self.failure[tool], self.tool_events = next(self._failures[tool]), self.tool_events + 1
        self.wake_at(tool.opens)

    def executed(self) -> Schedule:
        steps = (
            replace(
                p,
                reclean=self._repeated.get(p.lot) == p.step,
                running=(p.lot, p.step, p.start) in self._running_at_first,
            )
            for p in super().executed().placements
        )
        return Schedule(tuple(steps), tuple(self.maintenance))

    def report(self) -> Case:
        """Returns the WIP report that the fab's systems would give now. It reveals no future random draw."""
        lots = (self._reported(state) for name, state in self.lots.items() if name not in self.held_until)
        still_there = tuple(placed for placed in self.case.occupied if placed.end > self.now)
        case = replace(self.case, lots=tuple(filter(None, lots)), tools=self._reported_tools(), now=self.now)
        taken_at = None if case.taken_at is None else self.now
        return replace(case, on_hold=(*self.case.on_hold, *self.held_until), occupied=still_there, taken_at=taken_at)

    def _reported_tools(self) -> tuple[Tool, ...]:
        tools = []
        for state in self.tools.values():
            is_running = bool(state.ran) and state.ran[-1][0].end > self.now
            is_blocked = state.opens > self.now and not is_running and not state.tool.down
            free = max(state.expected, state.empty) if is_blocked else state.tool.available_at
            tool = replace(state.tool, available_at=free, in_repair=state.tool.in_repair and free > self.now)
            runs = (*(batch[0] for batch in state.ran), *(run for run in self.case.occupied if run.tool == tool.name))
            inside = {run.start: self.case.toll_of(run.recipe, tool.name)[0] for run in runs if run.end > self.now}
            wear = round(state.wear - sum(inside.values()), 6) if tool.name in self.case.with_condition else tool.wear
            tool = replace(tool, last_recipe=min(state.recipes), wear=max(wear, 0.0), level=state.level)
            tools.append(replace(tool, maintenance=tuple(state.jobs)))
        return tuple(tools)

    def _reported(self, state: LotState) -> Lot | None:
        lot, ended = state.lot.keeping(state.lot.steps), [p for p in state.route if p.end <= self.now]
        if len(ended) == len(lot.steps):
            return None
        steps, running = list(lot.steps[len(ended) :]), None
        if len(ended) < len(state.route):
            steps[0], running = replace(steps[0], start_by=None), (state.route[-1].tool, state.route[-1].start)
        arrival = state.expected if lot.arrival > self.now and not state.route else lot.arrival
        lot = replace(lot, steps=tuple(steps), done=lot.done + lot.steps[: len(ended)], running=running)
        lot = replace(lot, arrival=arrival, has_arrival=True, tracked=True)
        return lot.with_ends({placed.step: placed.end for placed in ended})
