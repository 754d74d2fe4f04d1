"""A floor that follows a plan while durations vary and tools break down, and asks its policy for new plans.

A batch starts at its planned time, or as soon after it as it can. A breakdown ends the tool's batches, which must run
again. When a QTL clock runs out, that is a miss, and the lot goes back to its clean.
"""

import math
import threading
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from statistics import mean

import numpy as np

from scheduler.model.case import Case, Lot, Maintenance, Tool
from scheduler.model.errors import NoPlanError
from scheduler.model.floor import Floor, running_steps
from scheduler.model.maintenance import overlaps, placed_jobs
from scheduler.model.schedule import TOLERANCE, PlacedMaintenance, Placement, Schedule
from scheduler.planning.chance import breakdowns, duration_factors
from scheduler.planning.policies import Policy

MOST_MISSES_PER_LOT = 20  # after that its limits are dropped, so that a run ends even where they can never be held


@dataclass(frozen=True)
class Conditions:
    """`spread` is a share of the duration; the others are minutes. `mtbf` may be infinite."""

    spread: float
    mtbf: float
    mttr: float
    every: float


@dataclass
class _Tool:
    source: Tool
    factors: np.random.Generator
    failures: Iterator[tuple[float, float]]
    failure: tuple[float, float]  # the present or the next one
    jobs: list[Maintenance]
    broken: bool = False
    blocked_until: float = -math.inf  # by maintenance or a repair
    ran: list[list[Placement]] = field(default_factory=list)
    queue: deque[list[Placement] | PlacedMaintenance] = field(default_factory=deque)


@dataclass
class _Lot:
    source: Lot  # with the steps that it had ahead at first, or since it was last sent back before those
    route: list[Placement] = field(default_factory=list)
    free_at: float = -math.inf
    misses: int = 0
    clean: int | None = None  # the step that it was last sent back to

    def deadlines(self) -> Iterator[tuple[int, float]]:
        """(index of the step, latest start) for each running clock."""
        started = len(self.route)
        for index, step in enumerate(self.source.steps[started:], started):
            if step.start_by is not None:
                yield index, step.start_by
        for origin, target, limit in self.source.qtl_spans():
            if origin < started <= target:
                yield target, self.route[origin].end + limit


class SimulatedFloor:
    def __init__(self, case: Case, conditions: Conditions, seed: tuple[int, int]) -> None:
        self.case, self.conditions, self.now = case, conditions, case.now
        self.short_runs, self._batches = 0, 0
        self.lots = {lot.name: _Lot(replace(lot, running=None)) for lot in case.lots}
        self.tools: dict[str, _Tool] = {}
        for index, tool in enumerate(case.tools):  # its own streams, so that every policy meets the same draws
            factors, failing = (np.random.default_rng([*seed, index, stream]) for stream in (0, 1))
            failures = breakdowns(failing, self.now, conditions.mtbf, conditions.mttr)
            self.tools[tool.name] = _Tool(tool, factors, failures, next(failures), list(tool.maintenance))
        self._deadlines: dict[str, float] = {}
        for batch in (batch for row in Schedule(running_steps(case)).batches.values() for batch in row):
            self._start(self.tools[batch[0].tool], batch, batch[0].start)
        for name in self.lots:
            self._watch(name)

    @property
    def misses(self) -> int:
        return sum(lot.misses for lot in self.lots.values())

    def executed(self) -> Schedule:
        """Each step's last run."""
        return Schedule(tuple(placed for lot in self.lots.values() for placed in lot.route))

    def run(self, policy: Policy, stop: threading.Event | None = None) -> None:
        plan = self._follow(policy.first(self._state()))
        review = self.now + self.conditions.every if policy.reviews else math.inf
        while (end := self._end()) > self.now:
            if stop and stop.is_set():
                raise NoPlanError("The simulation was stopped.")
            start, name = min((self._next_start(tool), name) for name, tool in self.tools.items())
            change, failing = min((tool.failure[tool.broken], name) for name, tool in self.tools.items())
            deadline = min(self._deadlines.values(), default=math.inf) + TOLERANCE
            self.now = max(self.now, min(start, change, deadline, review, end))
            if start <= self.now:
                self._start_next(self.tools[name])
                continue
            disturbed = change <= self.now and self._break_or_mend(self.tools[failing])
            for late in [lot for lot, time in self._deadlines.items() if time + TOLERANCE <= self.now]:
                self._miss(late)
                disturbed = True
            asks = disturbed or (policy.reviews and min(change, review) <= self.now)
            if asks and math.isinf(self._end()):
                plan = self._follow(policy.again(self._state(), plan))
            review += self.conditions.every * (review <= self.now)

    def _end(self) -> float:
        """Infinite while a step has not started."""
        if any(not isinstance(work, PlacedMaintenance) for tool in self.tools.values() for work in tool.queue):
            return math.inf
        lots = self.lots.values()
        return max(lot.route[-1].end if len(lot.route) == len(lot.source.steps) else math.inf for lot in lots)

    def _follow(self, plan: Schedule) -> Schedule:
        for name, tool in self.tools.items():
            work: list[list[Placement] | PlacedMaintenance] = [job for job in plan.maintenance if job.tool == name]
            work += [batch for batch in plan.batches.get(name, []) if not batch[0].running]
            tool.queue = deque(sorted(work, key=lambda each: each[0].start if isinstance(each, list) else each.start))
        return plan

    def _setup(self, tool: _Tool, recipe: str) -> float:
        return self.case.setup(tool.ran[-1][0].recipe if tool.ran else tool.source.last_recipe, recipe)

    def _next_start(self, tool: _Tool) -> float:
        if not tool.queue or tool.broken:
            return math.inf
        work, last = tool.queue[0], tool.ran[-1][0] if tool.ran else None
        empty = max(last.end if last else -math.inf, tool.blocked_until)
        if isinstance(work, PlacedMaintenance):
            return max(work.start, empty, self.now)
        setup, first = self._setup(tool, work[0].recipe), work[0]
        opens = max(self.case.opens_after(last, last.recipe) if last else -math.inf, tool.blocked_until)
        start = max(first.start, self.now, (empty if setup else opens) + setup)
        for placed in work:
            lot = self.lots[placed.lot]
            if lot.source.steps[len(lot.route)].number != placed.step:
                return math.inf
            transfer = lot.source.steps[len(lot.route) - 1].transfer
            start = max(start, lot.free_at, lot.route[-1].end + transfer if lot.route else -math.inf)
        for down in sorted(tool.source.downtime, key=lambda down: down.start):
            start = down.end + setup if overlaps([down], start - setup, start + first.end - first.start) else start
        return start

    def _start_next(self, tool: _Tool) -> None:
        work = tool.queue.popleft()
        if isinstance(work, list):
            wafers = sum(self.lots[placed.lot].source.wafers for placed in work)
            self.short_runs += wafers < self.case.rule(work[0].recipe, work[0].tool).min_wafers
            self._start(tool, work, self.now)
            return
        tool.blocked_until = self.now + work.end - work.start
        rows = placed_jobs(replace(tool.source, maintenance=tuple(tool.jobs)), Schedule((), (work,)))
        tool.jobs = [job for job, row in zip(tool.jobs, rows, strict=True) if row is None]

    def _start(self, tool: _Tool, batch: list[Placement], start: float) -> None:
        planned, self._batches = batch[0].end - batch[0].start, self._batches + 1
        end = start + planned * float(duration_factors(tool.factors, self.conditions.spread, 1)[0])
        end = (
            max(end, self.now, tool.ran[-1][0].end if tool.ran else end)
            if batch[0].end > self.case.now
            else batch[0].end
        )
        tool.ran.append([])
        for placed in batch:
            lot = self.lots[placed.lot]
            lot.route.append(
                replace(placed, batch=f"B{self._batches}", start=start, end=end, reclean=lot.clean == placed.step)
            )
            tool.ran[-1].append(lot.route[-1])
            self._watch(placed.lot)

    def _watch(self, name: str) -> None:
        self._deadlines.pop(name, None)
        if times := [time for _, time in self.lots[name].deadlines()]:
            self._deadlines[name] = min(times)

    def _break_or_mend(self, tool: _Tool) -> bool:
        """Whether it cut a batch short."""
        tool.broken, hit = not tool.broken, False
        if not tool.broken:
            tool.blocked_until, tool.failure = max(tool.blocked_until, self.now), next(tool.failures)
        while tool.broken and tool.ran and tool.ran[-1][0].end > self.now:
            for placed in tool.ran.pop():
                lot, hit = self.lots[placed.lot], True
                lot.free_at = min(lot.free_at, self.now)
                if lot.route and lot.route[-1] is placed:
                    lot.route.pop()
                    if placed.running and lot.source.clean_before(0) is not None:
                        self._miss(placed.lot)  # its clock began before the report, and has long run out
                    elif placed.running:
                        lot.clean = placed.step
                    self._watch(placed.lot)
        return hit

    def _miss(self, name: str) -> None:
        lot = self.lots[name]
        lot.misses, clean = lot.misses + 1, lot.source.clean_before(len(lot.route))
        lot.free_at = max([self.now, *(placed.end for placed in lot.route)])
        steps = lot.source.steps
        if clean is None:  # the case does not have its clean, so it is away for as long as a usual one takes
            lot.free_at += self._usual_clean()
        else:
            lot.source, lot.clean = lot.source.restarted_at(clean), clean
            lot.route, steps = [placed for placed in lot.route if placed.step < clean], lot.source.steps
        given_up = lot.misses >= MOST_MISSES_PER_LOT
        steps = tuple(replace(step, start_by=None, qtl=None if given_up else step.qtl) for step in steps)
        lot.source = replace(lot.source, steps=steps)
        self._watch(name)

    def _usual_clean(self) -> float:
        firsts = [lot.steps[0] for lot in self.case.lots if len(lot.steps) > 1 and lot.steps[0].qtl is not None]
        return mean(min(self.case.durations(step).values()) for step in firsts) if firsts else 0.0

    def _state(self) -> Floor:
        """What a planner sees now, as a WIP report would tell it: no future draw is in it."""
        since, tools, setups = dict[str, float](), [], {}
        for name, tool in self.tools.items():
            running = [batch[0] for batch in tool.ran if batch[0].end > self.now]
            for number, placed in enumerate(running, 1):  # one that is overdue is expected to end any minute
                since[placed.batch] = max(placed.start, self.now + number - self.case.recipes[placed.recipe][name])
            back = max(tool.source.available_at, tool.blocked_until, self.now + self.conditions.mttr * tool.broken)
            free = max([back, *(since[p.batch] + self.case.recipes[p.recipe][name] for p in running)])
            work = sum(job.duration for job in tool.jobs)
            tool.jobs = [
                replace(job, end=max(job.end, free + work)) if self.now > self.case.now else job for job in tool.jobs
            ]
            recipe = tool.ran[-1][0].recipe if tool.ran else tool.source.last_recipe
            state = replace(tool.source, available_at=back, last_recipe=recipe, maintenance=tuple(tool.jobs))
            if tool.queue and isinstance(ahead := tool.queue[0], list) and not running and back <= self.now:
                began = max(
                    ahead[0].start - self._setup(tool, ahead[0].recipe), tool.blocked_until, tool.source.available_at
                )
                began = max(began, tool.ran[-1][0].end) if tool.ran else began
                if began < min(self.now, ahead[0].start) and not overlaps(tool.source.downtime, began, self.now):
                    setups[name], state = (ahead[0].recipe, began), replace(state, available_at=began)
            if running and all(self.lots[p.lot].route[-1:] != [p] for p in tool.ran[-1]):  # all were sent back
                state = replace(state, available_at=free)
            tools.append(state)
        lots = filter(None, (self._reported(lot, since) for lot in self.lots.values()))
        case = replace(self.case, lots=tuple(lots), tools=tuple(tools), now=self.now, on_hold=())
        return replace(Floor.at_start(case), setups_begun=setups)

    def _reported(self, lot: _Lot, since: dict[str, float]) -> Lot | None:
        last = lot.route[-1] if lot.route else None
        running = last is not None and last.end > self.now
        position, steps = len(lot.route) - running, list(lot.source.steps)
        if position == len(steps):
            return None
        clocks = [
            (to, lot.route[origin].end + qtl) for origin, to, qtl in lot.source.qtl_spans() if origin < position <= to
        ]
        for index, deadline in clocks:
            earlier = steps[index].start_by
            steps[index] = replace(steps[index], start_by=deadline if earlier is None else min(earlier, deadline))
        if last and running:
            steps[position] = replace(steps[position], start_by=None)
        else:
            ready = max(lot.free_at, last.end + steps[position - 1].transfer if last else 0.0)
            steps[position] = replace(steps[position], not_before=max(steps[position].not_before, ready))
        return replace(
            lot.source.keeping(steps[position:]), running=(last.tool, since[last.batch]) if last and running else None
        )
