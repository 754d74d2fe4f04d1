"""A planner's own changes to a plan. Each gives a checked plan, or is refused with the nearest choice that works.

A batch that the planner has placed is pinned, so that a later search keeps it there.
"""

import contextlib
import itertools
import math
import threading
from collections.abc import Callable, Collection
from dataclasses import replace

from scheduler.engine.depth import Depth
from scheduler.engine.first_plan.buffers import COMFORTABLE_MINUTES, Margins
from scheduler.engine.first_plan.conflicts import IS_PINNED, earliest_alone
from scheduler.engine.mending import fitted, mended
from scheduler.engine.solve import solve_floor
from scheduler.model.batches import Batch, list_batches
from scheduler.model.case import Case
from scheduler.model.check import undeclared_faults
from scheduler.model.errors import InputError, NoPlanError
from scheduler.model.floor import Floor
from scheduler.model.kpis import objective_value
from scheduler.model.limits import MOST_NUMBER
from scheduler.model.lot import Lot
from scheduler.model.maintenance import overlaps
from scheduler.model.result import Progress, Result
from scheduler.model.schedule import TOLERANCE, PlacedMaintenance, Placement, Schedule
from scheduler.model.settings import Settings
from scheduler.model.wording import listed
from scheduler.planning.moves import Key, Move, MoveRules, later_still
from scheduler.planning.past.passed_loads import keeping_passed_loads
from scheduler.planning.past.started import assumed_text

NEAR_TIMES = 0, 15, 30, 60, 120, 240, 480  # minutes
MOVE_COST = 0.04  # low, or what an edit seems to cost would mostly be the cost of keeping the rest in place
MOST_TRIED = 3  # alternatives to a refused move; few, as trying each takes a fraction of a second


class RefusedEditError(InputError):
    def __init__(self, reason: str, nearest: Move | None = None) -> None:
        super().__init__(reason)
        self.nearest = nearest


class Editor:
    """Edits a plan. Loads before `clock` stay, unless the edit is about them or cannot be made otherwise."""

    def __init__(self, result: Result, clock: float = 0.0) -> None:
        self.result, self.case, self.schedule, self.clock = result, result.case, result.schedule, clock
        self.floor = Floor.behind(self.case, self.schedule)
        self.batches = {batch.name: batch for batch in list_batches(self.case, self.schedule)}
        self.rules = MoveRules(self.case, self.schedule, self.floor, self.batches)

    def has_started(self, batch: Batch) -> bool:
        return (batch.members[0].lot, batch.members[0].step) in self.floor.started.of_step

    def usual_downtime_start(self, batch: Batch) -> float:
        """Returns the first time at which the batch's tool can go down without moving any batch before this one."""
        if self.has_started(batch):
            return max(batch.end, self.floor.now)
        margin = Margins(self.case, self.result.settings).before_downtime(batch.tool, batch.end)
        on_tool = [other for other in self.batches.values() if other.tool is batch.tool and not self.has_started(other)]
        cleared = [math.ceil(other.end + margin) for other in on_tool if margin and other.start < batch.start]
        return max(batch.start, self.floor.now, *cleared)

    def clear_of(self, placed: Placement) -> int:
        """Returns the first minute after the step at which its tool can go down, with room for it to run late."""
        if (placed.lot, placed.step) in self.floor.started.of_step:
            return math.ceil(placed.end)
        tool = self.case.tool_named[placed.tool]
        return math.ceil(placed.end + Margins(self.case, self.result.settings).before_downtime(tool, placed.end))

    def pinning(self, batch: str, pinned: bool) -> Result:
        placements = tuple(replace(p, pinned=pinned) if p.batch == batch else p for p in self.schedule.placements)
        return replace(self.result, schedule=replace(self.schedule, placements=placements))

    def moving(self, move: Move) -> Result:
        """Returns the plan with the move made and pinned. Raises `RefusedEditError` if that is not possible."""
        try:
            if fault := self.rules.fault(move):
                raise NoPlanError(fault)
            return self.placing(move)
        except NoPlanError as error:
            raise RefusedEditError(self._refusal_text(move, error), self._nearest(move)) from error

    def placing(self, move: Move, staying: Collection[Key] = ()) -> Result:
        """Makes a move that `rules` allows, and keeps the steps in `staying` where they are. Raises `NoPlanError`."""
        return self._mended(self._floor_with(move, staying))

    def placing_later(self, move: Move, staying: Collection[Key]) -> Result:
        """Like `placing` for one step, but the search may change the move to any place after the step's present one."""
        key, floor = move.steps[0], self._floor_with(move, staying)
        unpinned = (replace(p, pinned=False) if (p.lot, p.step) == key else p for p in floor.earlier.placements)
        case = _not_before(self.case, key, self.schedule.of_step[key].start + 1)
        floor = replace(floor, case=case, earlier=replace(floor.earlier, placements=tuple(unpinned)))
        schedule = self._mended(floor.with_pins()).schedule
        moved = Editor(replace(self.result, schedule=schedule, optimal=False))
        return moved.pinning(schedule.of_step[key].batch, True)

    def _refusal_text(self, move: Move, error: NoPlanError) -> str:
        """The solver takes the move for a pin, and would blame that."""
        if not any(lot in error.reasons for lot, _ in self.rules.members(move)) or IS_PINNED not in str(error):
            return str(error)
        lots = listed([lot for lot, _ in move.steps])
        return f"{lots} cannot go to {move.text(self.case)}. {str(error).replace(IS_PINNED, 'would have')}"

    def changing(self, case: Case, settled_until: float = 0.0) -> Result:
        """Returns the plan mended for a case with a new hot lot or more downtime, or raises `NoPlanError`.

        Steps that end by `settled_until` stay, unless new downtime hits their lot or no plan is found with them in
        place. Downtime removes a pin that is in its way.
        """
        placements = tuple(
            replace(placed, pinned=False) if placed.pinned and _is_down(case, placed) else placed
            for placed in self.schedule.placements
        )
        floor = self._with_new_hot_lots_first(
            Floor.behind(case, replace(self.schedule, placements=placements)).with_pins()
        )
        margins = Margins(case, self.result.settings)
        hit = {p.lot for p in placements if _is_down(case, p, margins.before_downtime(case.tool_named[p.tool], p.end))}
        frozen = {(p.lot, p.step) for p in placements if p.end <= settled_until and p.lot not in hit}
        while True:
            try:
                changed = replace(self._mended(replace(floor, frozen_steps=frozen)), lower_bound=None)
                is_still_valid = case.tools == self.case.tools and not undeclared_faults(case, self.schedule)
                return _unless_in_vain(changed, self.schedule) if is_still_valid else changed
            except NoPlanError as error:
                if not frozen:
                    raise
                freed = {key for key in frozen if key[0] in error.reasons}
                frozen = frozen - freed if freed else set()

    def _with_new_hot_lots_first(self, floor: Floor) -> Floor:
        for lot in floor.remaining.lots:
            has_a_pin = any(step.tool for step in lot.steps)  # an earlier clean would then only use up its QTL
            if lot.is_hot and not (self.case.lot_named[lot.name].is_hot or has_a_pin):
                floor = _in_front(floor, lot)
        return floor

    def redoing(self, job: PlacedMaintenance) -> Result:
        """Returns the plan with a job that counted as begun planned again. Raises `InputError` if no plan is found."""

        def without(schedule: Schedule) -> Schedule:
            return replace(schedule, maintenance=tuple(row for row in schedule.maintenance if row != job))

        floor = replace(self.floor, started=without(self.floor.started), earlier=without(self.schedule))
        notes = tuple(note for note in self.result.notes if note != assumed_text(self.case, job))
        try:
            return replace(self._mended(floor.with_pins()), lower_bound=None, baseline=None, notes=notes)
        except NoPlanError as error:
            raise InputError(f"{error} Record new maintenance on the Replan page, and replan.") from error

    def _mended(self, floor: Floor) -> Result:
        """Returns the result with its schedule mended to fit `floor`.

        The dispatch rule ignores pins, so its plan is kept for as long as it is valid for the case.
        """
        try:
            schedule = self._mended_schedule(replace(floor, move_cost=MOVE_COST))
        except NoPlanError as error:
            if late := {lot: later_still(lot) for lot in error.reasons if lot in floor.late}:
                raise NoPlanError(" ".join(late.values()), reasons=error.reasons | late) from error
            raise
        baseline = self.result.baseline
        if baseline and floor.case is not self.case and undeclared_faults(floor.case, baseline):
            baseline = None
        return replace(self.result, case=floor.case, schedule=schedule, baseline=baseline, optimal=False)

    def _mended_schedule(self, floor: Floor) -> Schedule:
        was = self.schedule.of_step
        edited = {p.lot for p in floor.earlier.placements if p.pinned and p.start != was[p.lot, p.step].start}
        edited |= {p.lot for p in was.values() if not p.running and _is_down(floor.case, p)}
        lots_to_free: list[set[str]] = [set()]  # at first no lot may leave a passed load, then only the edited ones
        if edited:
            lots_to_free.append(edited)
        for freed in lots_to_free:
            if from_now := keeping_passed_loads(floor, self.schedule, self.clock, freed):
                with contextlib.suppress(NoPlanError):
                    return mended(from_now, self.result.settings, self.schedule)
        return mended(floor, self.result.settings, self.schedule)

    def soonest(self, start: float) -> float:
        """Returns the first time to offer in place of `start`. A time to come is not traded for one that has passed."""
        return self.clock if start >= self.clock else 0.0

    def other_batches(self, key: Key) -> list[Move]:
        """Returns a move into each other batch of the step's recipe that has not started, the nearest in time first."""
        placed, recipe = self.schedule.of_step[key], self.case.step(*key).recipe
        others = [
            b
            for b in self.batches.values()
            if b.recipe == recipe and b.name != placed.batch and not self.has_started(b)
        ]
        others = [batch for batch in others if batch.start >= self.soonest(placed.start)]
        others.sort(key=lambda batch: abs(batch.start - placed.start))
        return [Move((key,), batch.tool.name, batch.start, batch.name) for batch in others]

    def batches_with_room(self, key: Key) -> list[Move]:
        """Returns the moves from `other_batches` that break no rule."""
        return [move for move in self.other_batches(key) if not self.rules.fault(move)]

    def why_no_room(self, key: Key) -> str:
        """Says why the step cannot join the batch that is nearest in time."""
        if not (others := self.other_batches(key)):
            return f"No other {self.case.step(*key).recipe} batch is still to load."
        return f"The nearest is {others[0].text(self.case)}. {self.rules.fault(others[0])}"

    def _floor_with(self, move: Move, staying: Collection[Key] = ()) -> Floor:
        moved, name = set(self.rules.members(move)), move.joins or self.schedule.of_step[move.steps[0]].batch
        if len(moved) < len(self.batches[name].members):
            name = next(
                free for number in itertools.count(len(self.batches)) if (free := f"B{number}") not in self.batches
            )
        displaced = {batch.name for batch in self.rules.in_the_way(move) if batch.start <= move.start}
        placements, earlier_steps = [], self._steps_to_bring_forward(move)
        if staying:
            earlier_steps |= self._cleans_to_take_along(move)
        for placed in self.schedule.placements:
            if (placed.lot, placed.step) in moved:
                placed = replace(placed, tool=move.tool, batch=name, start=move.start, pinned=True)
            elif shift := earlier_steps.get((placed.lot, placed.step)):
                start, end = placed.start - shift, placed.end - shift
                placed = replace(placed, batch=f"{placed.batch} by {shift}", start=start, end=end)
            elif placed.batch in displaced:  # it goes directly behind
                placed = replace(placed, start=move.start + 0.01 + (placed.start - move.start) / 1e6)
            placements.append(placed)
        wanted = replace(self.schedule, placements=tuple(placements))
        return replace(self.floor, earlier=wanted, frozen_steps=staying).with_pins()

    def _cleans_to_take_along(self, move: Move) -> dict[Key, float]:
        """The steps whose QTL the move would use up, each with the minutes (below 0) that it must gain.

        They leave their batches, which cannot follow the move while other lots in them stay.
        """
        found = {}
        for name, number in move.steps:
            for step, following in itertools.pairwise(self.floor.remaining.lot_named[name].steps):
                placed = self.schedule.of_step[name, step.number]
                is_too_early = step.qtl is not None and placed.end + step.qtl < move.start + COMFORTABLE_MINUTES
                if following.number == number and is_too_early and not placed.pinned:
                    found[name, step.number] = placed.end + step.transfer - move.start
        return found

    def _steps_to_bring_forward(self, move: Move) -> dict[Key, float]:
        """The steps that lead up to the moved ones and would end too late, each with the minutes that it must gain."""
        found = {}
        for name, number in move.steps:
            following_start = move.start
            for step in reversed([step for step in self.case.lot_named[name].steps if step.number < number]):
                placed = self.schedule.of_step[name, step.number]
                excess = placed.end + step.transfer - following_start
                if excess <= TOLERANCE or placed.pinned:
                    break
                found[name, step.number], following_start = excess, placed.start - excess
        return found

    def _nearest(self, move: Move) -> Move | None:
        if any(key in self.floor.started.of_step for key in move.steps):
            return None
        if move.joins:
            return self.nearest_batch(move.steps[0], move)
        key, present = move.steps[0], self.schedule.of_step[move.steps[0]]
        first, last = math.ceil(self.soonest(present.start)), max(self._last_safe_start(move), present.start)
        times = {first, last} | {move.start + sign * n for n in NEAR_TIMES for sign in (1, -1)}
        choices = [
            replace(move, tool=tool, start=start)
            for tool in self.case.usable(self.case.lot_named[key[0]], self.case.step(*key))
            for start in self.rules.edges(replace(move, tool=tool)) | times
            if first <= start <= last
        ]
        choices.sort(key=move.distance_to)
        allowed = [choice for choice in choices if choice != move and not self.rules.fault(choice)]
        harmless = [choice for choice in allowed if not self.rules.in_the_way(choice)]
        return self.first_that_fits([*allowed[:1], *harmless]) or replace(move, tool=present.tool, start=present.start)

    def _last_safe_start(self, move: Move) -> float:
        """Returns the last start that leaves the lots' running QTLs their safety margins."""
        margins, lasts = Margins(self.case, self.result.settings), [float(MOST_NUMBER)]
        for name, number in move.steps:
            step = self.floor.remaining.step(name, number)
            if step.start_by is not None:
                lasts.append(step.start_by - margins.before(self.floor.remaining.lot_named[name], step))
        return min(lasts)

    def nearest_batch(self, key: Key, refused: Move | None = None) -> Move | None:
        wish = refused.start if refused else self.schedule.of_step[key].start
        choices = sorted(self.batches_with_room(key), key=lambda choice: abs(choice.start - wish))
        return self.first_that_fits([choice for choice in choices if choice != refused])

    def first_that_fits(self, choices: Collection[Move]) -> Move | None:
        for choice in itertools.islice(dict.fromkeys(choices), MOST_TRIED):
            try:
                fitted(self._floor_with(choice).remaining)
                return choice
            except NoPlanError:
                continue
        return None


def _is_down(case: Case, placed: Placement, margin: float = 0.0) -> bool:
    return overlaps(case.tool_named[placed.tool].downtime, placed.start, placed.end + margin)


def _not_before(case: Case, key: Key, time: float) -> Case:
    lot = case.lot_named[key[0]]
    steps = tuple(replace(step, not_before=time) if step.number == key[1] else step for step in lot.steps)
    return replace(case, lots=tuple(replace(lot, steps=steps) if each is lot else each for each in case.lots))


def _in_front(floor: Floor, lot: Lot) -> Floor:
    """Returns the floor with the lot's steps moved to their earliest starts, ahead of other lots.

    In a large plan, a short search would not find that order by itself.
    """
    earliest = earliest_alone(floor.remaining, lot)
    starts = {(lot.name, step.number): start for step, (_, start) in zip(lot.steps, earliest, strict=True)}
    placements = []
    for placed in floor.earlier.placements:
        start = starts.get((placed.lot, placed.step), placed.start)
        if start < placed.start:
            placed = replace(placed, batch=f"{placed.batch} hot", start=start, end=start + placed.end - placed.start)
        placements.append(placed)
    return replace(floor, earlier=replace(floor.earlier, placements=tuple(placements)))


def improve_around_pins(
    case: Case,
    schedule: Schedule,
    settings: Settings,
    progress: Callable[[Progress], None] | None = None,
    stop: threading.Event | None = None,
    baseline: Schedule | None = None,
    clock: float = 0.0,
) -> Result:
    """Search from a plan, keeping its pins and its loads before `clock`. A `baseline` that is known stays the same."""
    floor, settings = Floor.behind(case, schedule).with_pins(), replace(settings, set_aside=False)
    floor = keeping_passed_loads(floor, schedule, clock) or floor
    depth = Depth.PLAN_ONLY if baseline else Depth.COMPARED
    result = solve_floor(floor, settings, progress, stop, schedule, depth)
    result = replace(result, baseline=baseline or result.baseline)
    return _unless_in_vain(result, schedule) if result.schedule.of_step.keys() == schedule.of_step.keys() else result


def _unless_in_vain(result: Result, old: Schedule) -> Result:
    """Returns the result, but with the old schedule if the new one is no better."""
    goal, cycle_time = result.settings, replace(result.settings, objective="cycle-time")
    for settings in goal, cycle_time:  # cycle time breaks a tie in lateness
        gain = objective_value(result.case, old, settings) - objective_value(result.case, result.schedule, settings)
        if abs(gain) > TOLERANCE:
            break
    return result if gain > TOLERANCE else replace(result, schedule=old)


def pinned_batches(placements: Collection[Placement]) -> list[str]:
    return list(dict.fromkeys(placed.batch for placed in placements if placed.pinned))
