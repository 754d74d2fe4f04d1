"""The floor at a moment, from a case and the plan that was being followed.

The old plan says what should have started. Whatever the case says against that wins: a newer WIP report, a later
arrival, a hold, downtime, or the tools table.
"""

from dataclasses import replace
from itertools import count

from scheduler.model.case import Case, Downtime, Lot, Tool
from scheduler.model.check import check
from scheduler.model.errors import InputError, InputProblem
from scheduler.model.floor import Floor, running_steps
from scheduler.model.maintenance import overlaps, placed_jobs, stops
from scheduler.model.schedule import TOLERANCE, PlacedMaintenance, Placement, Schedule
from scheduler.model.wording import counted, listed, moment_text


def floor_at(case: Case, old: Schedule, now: float, fresh: bool = False) -> tuple[Floor, list[str]]:
    """With notes on where the case overruled the plan. `fresh` says that a WIP report is as of `now`."""
    past = _Past(case, old, now, fresh)
    return past.floor(), [*past.notes(), *_absent_lots(case, old, now, past.fresh)]


class _Past:
    def __init__(self, case: Case, old: Schedule, now: float, fresh: bool) -> None:
        self.old, self.now = old, now
        self.fresh = any(lot.tracked for lot in case.lots) and (fresh or _has_news(case, old, now))
        self.reported = {lot.name for lot in case.lots if lot.tracked and self.fresh}
        self.case = case.with_recleans(placed for placed in old.placements if placed.lot not in self.reported)
        self.maintenance = tuple(row for tool in case.tools for row in _maintenance_begun(tool, old, now))
        begun = Schedule((), self.maintenance)
        self._stops = {tool.name: stops(tool, begun) for tool in case.tools}
        self._running = {placed.lot: placed for placed in running_steps(self.case)}
        self._cut_short: dict[tuple[str, str, float], list[str]] = {}
        self._overdue: list[str] = []
        self._recleans = {placed.lot: placed.step for placed in old.placements if placed.reclean}
        self._old_batches = {(p.tool, round(p.start, 2)): p.batch for p in old.placements}
        self._old_names = {placed.batch for placed in (*old.placements, *old.carried)}
        self._interrupted: list[Lot] = []
        # A lot that was held or set aside comes back to the steps that it had started.
        planned = {placed.lot for placed in old.placements}
        returning = [placed for placed in old.carried if placed.lot not in planned]
        self._expected = {(p.lot, p.step): p for p in sorted(returning, key=lambda p: p.start)} | old.of_step

    def floor(self) -> Floor:
        started = tuple(placed for lot in self.case.lots for placed in self._route(lot))
        state = Schedule(started, self.maintenance, self._carried(started), self.now)
        floor = Floor(self.case, state, recleans=self._recleans, earlier=self.old)
        for lot in self._interrupted:  # the report has it past its clean, whose clock is then unknown
            clean = lot.clean_before(0)
            floor = floor.sending_back(lot, lot.steps[0].number if clean is None else clean)
        _require_agreement(floor)
        setups = {tool.name: begun for tool in self.case.tools if (begun := self._setup_begun(floor, tool))}
        return replace(floor, setups_begun=setups)

    def notes(self) -> list[str]:
        notes = [
            f"Downtime on {tool} hits batch {batch}, begun at {moment_text(self.case, start)}. "
            f"That step must run again for {listed(lots, len(lots))}."
            for (tool, batch, start), lots in self._cut_short.items()
        ]
        if self._overdue:
            lots = f"{counted(len(self._overdue), 'lot')} could not start or did not start as the old plan expected"
            notes.append(f"By the case, {lots}: {listed(self._overdue)}.")
        return notes

    def _route(self, lot: Lot) -> list[Placement]:
        """The lot's steps that have started and stand."""
        route: list[Placement] = []
        ready = lot.arrival
        for step in lot.steps:
            placed, running = (
                self._expected.get((lot.name, step.number)),
                None if route else self._running.get(lot.name),
            )
            if running:
                placed = self._named(running)
                stopped = [stop for stop in self._stops[placed.tool] if stop.start <= self.now]
            elif placed is None or placed.start >= self.now or placed.tool not in self._stops:
                break
            else:
                stopped = self._stops[placed.tool]
                if self._is_overruled(lot, placed, max(ready, step.not_before or ready)):
                    self._overdue.append(lot.name)
                    break
            if self._is_cut_short(placed, stopped, running is not None):
                self._cut_short.setdefault((placed.tool, placed.batch, placed.start), []).append(lot.name)
                self._interrupted += [lot] if running else []
                break
            route.append(replace(placed, recipe=step.recipe, running=running is not None))
            ready = placed.end + step.transfer
        return route

    def _named(self, running: Placement) -> Placement:
        """A running batch keeps its old name if it ran as planned, and otherwise gets one that is free."""
        same = self._old_batches.get((running.tool, round(running.start, 2)))
        name = same or next(name for n in count(1) if (name := f"{running.batch}.{n}") not in self._old_names)
        return replace(running, batch=name, reclean=self._recleans.get(running.lot) == running.step)

    def _is_overruled(self, lot: Lot, placed: Placement, ready: float) -> bool:
        tool = self.case.tool_named[placed.tool]
        held = lot.hold is not None and lot.hold[0] <= placed.start < lot.hold[1] - TOLERANCE
        # A tool that is free just when its batch ends tells of that very batch.
        tool_late = placed.start + TOLERANCE < tool.available_at > 0 and abs(tool.available_at - placed.end) > 1
        too_early = placed.start < ready - TOLERANCE
        return lot.name in self.reported or held or too_early or (tool_late and placed.end > self.now)

    def _is_cut_short(self, placed: Placement, stopped: list[Downtime], running: bool) -> bool:
        if running:  # the report knows of any downtime that began before it was taken
            news = [stop for stop in stopped if stop.start >= max(self.case.now, placed.start)]
            return placed.lot not in self.reported and overlaps(news, placed.start, placed.end)
        down = self.case.tool_named[placed.tool].down and placed.end > self.now
        return down or overlaps(stopped, placed.start, placed.end)

    def _carried(self, started: tuple[Placement, ...]) -> tuple[Placement, ...]:
        """The started steps that the case no longer has, as far as a later plan needs them."""
        steps = {(lot.name, step.number) for lot in self.case.lots for step in lot.steps}
        kept, ended = [], set[str]()
        for placed in sorted((*self.old.carried, *self.old.placements), key=lambda placed: placed.start):
            # One that the lot has since been sent back to is in the case, but as another run.
            is_earlier = self._expected.get((placed.lot, placed.step)) is not placed
            if placed.start >= self.now or placed.tool not in self._stops or placed.lot in ended:
                continue
            if (placed.lot, placed.step) in steps and not is_earlier:
                continue
            if self._is_cut_short(placed, self._stops[placed.tool], placed.running):
                ended |= set() if is_earlier else {placed.lot}  # its later steps never began
            else:
                kept.append(self._as_reported(placed))
        busy = {placed.tool for placed in started if placed.running and self.fresh}
        last = {placed.tool: placed for placed in sorted((*kept, *started), key=lambda placed: placed.start)}
        return tuple(
            self._with_last_recipe(placed) if placed is last[placed.tool] else placed
            for placed in kept
            if placed.tool not in busy
            and (placed.end > self.now or placed.lot in self.case.on_hold or placed is last[placed.tool])
        )

    def _as_reported(self, placed: Placement) -> Placement:
        """A newer WIP report lists all that is running, and a newer tools table says when the tool is free."""
        available = self.case.tool_named[placed.tool].available_at
        told = available > max(placed.start, 0) + TOLERANCE and not placed.running
        return replace(placed, end=min(placed.end, self.now if self.fresh else available if told else placed.end))

    def _with_last_recipe(self, placed: Placement) -> Placement:
        told = self._told_recipe(self.case.tool_named[placed.tool])
        return replace(placed, recipe=told) if told and (placed.end <= self.now or not placed.recipe) else placed

    def _told_recipe(self, tool: Tool) -> str:
        """The tools table's last recipe, unless the old plan was already made from that."""
        return "" if self.old.last_recipes.get(tool.name) == tool.last_recipe else tool.last_recipe

    def _setup_begun(self, floor: Floor, tool: Tool) -> tuple[str, float] | None:
        """The recipe of the old plan's next batch and when its setup began, if that was before now."""
        upcoming = next((row[0] for row in self.old.batches.get(tool.name, []) if row[0].start >= self.now), None)
        if upcoming is None or tool.down:
            return None
        lot, last = self.case.lot_named.get(upcoming.lot), floor.last_batch(tool)
        steps = lot.steps if lot else ()
        recipe = next((step.recipe for step in steps if step.number == upcoming.step), upcoming.recipe)
        setup = self.case.setup(last.recipe if last else tool.last_recipe, recipe) if recipe else 0.0
        began = max(upcoming.start - setup, tool.available_at, last.end if last else 0.0)
        return (recipe, began) if began < self.now and not overlaps(self._stops[tool.name], began, self.now) else None


def _has_news(case: Case, old: Schedule, now: float) -> bool:
    """Whether the WIP report shows progress since the one that the old plan was made from."""
    case = case.with_recleans(old.placements)
    known = {(placed.lot, placed.step): placed for placed in old.carried} | old.of_step
    for placed in running_steps(case):
        was = known.get((placed.lot, placed.step))
        if (
            not was
            or not (was.running or was.start < 0)
            or was.tool != placed.tool
            or abs(was.start - placed.start) > TOLERANCE
        ):
            return True
    ends = {placed.lot: placed.end for placed in sorted(old.placements, key=lambda placed: placed.end)}
    for placed in old.placements:
        lot = case.lot_named.get(placed.lot)
        if lot is None:
            if ends[placed.lot] <= now and placed.lot not in case.on_hold:
                return True
        elif lot.tracked and (placed.step < lot.steps[0].number or (placed.running and not lot.running)):
            return True
    return old.now is not None and case.now > old.now + TOLERANCE


def _maintenance_begun(tool: Tool, old: Schedule, now: float) -> list[PlacedMaintenance]:
    """A job that the old plan lacks can wait if its window allows. Otherwise it took the first idle time."""
    rows = placed_jobs(tool, old)
    busy = [(row[0].start, row[0].end) for row in old.batches.get(tool.name, []) if row[0].start < now]
    free = max([now, *(end for _, end in busy)])
    begun = [row for row in rows if row and row.start < now]
    for job, row in zip(tool.maintenance, rows, strict=True):
        if row is None and job.end - job.duration < free:
            start = job.start
            for opens, closes in sorted([*busy, *((other.start, other.end) for other in begun)]):
                start = max(start, closes) if start + job.duration > opens else start
            start = min(start, job.end - job.duration)
            begun.append(PlacedMaintenance(tool.name, start, start + job.duration, job.reason))
    return begun


def _absent_lots(case: Case, old: Schedule, now: float, fresh: bool) -> list[str]:
    """A note on the schedule's unfinished lots that the case lacks. One whose name is only respelt is an error."""
    scheduled, known = dict.fromkeys(placed.lot for placed in old.placements), {*case.lot_named, *case.on_hold}
    new_lots = {name.lower().lstrip("0"): name for name in known if name not in scheduled}
    for name in scheduled:
        if name not in known and (twin := new_lots.get(name.lower().lstrip("0"))):
            raise InputError(f"The schedule has a lot “{name}” where the case has “{twin}”. Spell them alike.")
    unfinished = (p.lot for p in old.placements if (p.start if fresh else p.end) > now and p.lot not in known)
    absent = list(dict.fromkeys(unfinished))
    return [f"Unfinished in the old plan, but no longer in the case: {listed(absent)}."] if absent else []


def _require_agreement(floor: Floor) -> None:
    """The started steps must fit the case. Their limits are left out, since a broken one is news, not bad input."""
    routes = [(lot, lot.steps[: len(floor.route(lot))]) for lot in floor.case.lots]
    lots = tuple(lot.keeping(replace(s, qtl=None, start_by=None) for s in steps) for lot, steps in routes if steps)
    tools = tuple(replace(tool, maintenance=()) for tool in floor.case.tools)
    if broken := check(replace(floor.case, lots=lots, tools=tools), replace(floor.started, maintenance=())):
        advice = "It has already started, so correct the schedule to what happened, or the case."
        raise InputError(InputProblem(f"{rule} {advice}") for rule in broken)
