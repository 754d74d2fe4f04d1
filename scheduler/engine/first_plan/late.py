"""What becomes of lots that cannot hold a QTL: they repeat a step, wait for an engineer, run late or are set aside."""

import math
from collections.abc import Collection, Iterator, Mapping

from scheduler.engine.dispatching.first_come import dispatch
from scheduler.engine.first_plan.completing import adapt
from scheduler.engine.first_plan.conflicts import NO_TOOL, earliest_alone
from scheduler.engine.problem import build_problem
from scheduler.engine.timing.layout import to_schedule
from scheduler.model.batches import list_batches
from scheduler.model.benches import are_cleans
from scheduler.model.case import Case
from scheduler.model.copying import replace
from scheduler.model.errors import LostPinError
from scheduler.model.floor import EDITING, REPLANNING, Floor
from scheduler.model.lot import Lot, Step, qtl_spans
from scheduler.model.schedule import TOLERANCE, Schedule
from scheduler.model.settings import HOLD, REPEAT, RUN, Settings
from scheduler.model.wording import listed

SET_ASIDE, TOOL_DOWN = "set aside", "tool down"
HEADINGS = {
    RUN: "These lots break a QTL, and run as soon as possible",
    REPEAT: "Planned again from the step that opened their QTL, as a re-clean",
    HOLD: "Not in this plan, and to be held for an engineer",
    TOOL_DOWN: "Not in this plan, and waiting for a tool that is down",
    SET_ASIDE: "Not in this plan, and set aside",
}
StepKey = tuple[str, int]  # a lot's name and a step's number
MOST_REASONS = 6
LATE_WEIGHT = 20  # a late lot waits for its batch to fill as if it had this weight
TOOL_WAIT = 200  # the most minutes that its batch may then wait for a tool
ESTIMATE_ERROR = 15  # minutes by which a lot often beats its estimated arrival


class Losses:
    """The lots that cannot keep their limits, what becomes of each and why, and the floor that results."""

    def __init__(self, floor: Floor, settings: Settings) -> None:
        self.floor, self._settings = floor, settings
        self.fates: dict[str, tuple[str, str]] = {}
        self.remark = ""  # says whether the lots set aside are the fewest possible

    @property
    def without_a_rule(self) -> dict[str, str]:
        """The reason for each lot that no rule for late lots covers. A plan may lack these only with `set_aside`."""
        return {name: reason for name, (fate, reason) in self.fates.items() if fate in (SET_ASIDE, TOOL_DOWN)}

    @property
    def left_out(self) -> dict[str, str]:
        openings = {HOLD: "Hold it for an engineer.", TOOL_DOWN: "Waiting for its tool.", SET_ASIDE: "Set aside."}
        return {name: f"{openings[fate]} {reason}" for name, (fate, reason) in self.fates.items() if fate in openings}

    def notes(self) -> list[str]:
        notes = []
        for fate, heading in HEADINGS.items():
            if own := {name: reason for name, (each, reason) in self.fates.items() if each == fate}:
                remark = self.remark if fate == SET_ASIDE else ""
                names = f"{heading}{remark}: {listed(list(own), len(own))}."
                notes.append(" ".join([names, *list(own.values())[:MOST_REASONS]]))
        return notes

    def settle(self, reasons: Mapping[str, str]) -> None:
        require_unpinned(self.floor, reasons)
        for name, reason in reasons.items():
            lot = self.floor.case.lot_named[name]
            fate, origin = (SET_ASIDE, None) if reason.startswith(NO_TOOL) else self._fate(lot)
            if fate == REPEAT and origin:
                self.floor = self.floor.sending_back(lot, origin.number)
            elif fate == RUN:
                if lot.running and not self.floor.route(lot):  # its running step was cut short
                    self.floor = self.floor.sending_back(lot, lot.steps[0].number)
                    self.floor = replace(self.floor, late_reruns={*self.floor.late_reruns, name})
                lifted = dict.fromkeys((step.number for step in lot.steps), math.inf)
                self.floor = self.floor.running_late({name: lifted})
            else:
                self.floor = self.floor.without([name])
            keeps_first_reason = fate != TOOL_DOWN and name in self.fates
            self.fates[name] = fate, (self.fates[name][1] if keeps_first_reason else reason)

    def _fate(self, lot: Lot) -> tuple[str, Step | None]:
        """Return what becomes of the lot and, if it is to repeat steps, the first of them."""
        case, ahead = self.floor.case, lot.steps[len(self.floor.route(lot)) :]
        if not all(case.usable(lot, step) for step in ahead):
            return TOOL_DOWN, None
        if self.floor.purpose == EDITING:
            return SET_ASIDE, None
        again = self._steps_since_clock_began(lot)
        rules = [step.when_late for step in again[:1] or (*lot.done[-1:], *lot.steps) if step.when_late]
        rule = rules[0] if rules else self._settings.when_late
        if rule is None and self.floor.purpose != REPLANNING:
            return SET_ASIDE, None
        if rule == RUN and lot.name not in self.floor.late:
            return RUN, None
        is_ours = all(case.usable(lot, step) for step in again)
        may_repeat = is_ours and (rule == REPEAT or (rule is None and are_cleans(case, again)))
        is_sent_back = again and self.floor.recleans.get(lot.name) == again[0].number and lot.name in self.fates
        if again and may_repeat and not is_sent_back:
            return REPEAT, again[0]
        return HOLD, None

    def _steps_since_clock_began(self, lot: Lot) -> list[Step]:
        """Return the lot's started steps, from the one that opened its most pressing QTL. Empty if none opened one."""
        route, whole = self.floor.route(lot), lot.done + lot.steps
        ends = dict(lot.ended) | {placed.step: placed.end for placed in route}
        position = len(lot.done) + len(route)
        deadlines = [
            (ends.get(whole[origin].number, -math.inf) + limit, origin)
            for origin, target, limit in qtl_spans(whole)
            if origin < position and (target >= position or self._began_late(lot, whole[target]))
        ]
        return list(whole[min(deadlines)[1] : position]) if deadlines else []

    def _began_late(self, lot: Lot, step: Step) -> bool:
        return lot.name in self.floor.lost and (lot.name, step.number) in self.floor.started.of_step


def require_unpinned(floor: Floor, lots: Collection[str]) -> None:
    """Raises `LostPinError` if, in a replan, one of these lots is in a pinned batch."""
    for placed in floor.earlier.placements if floor.purpose == REPLANNING else ():
        if (placed.lot, placed.step) in floor.pinned_steps and placed.lot in lots:
            message = f"Batch {placed.batch} cannot stay pinned: lot {placed.lot} cannot keep that place."
            raise LostPinError(message, placed.batch)


def hurried(floor: Floor, settings: Settings, valid: Schedule) -> tuple[Floor, Schedule]:
    """Return the floor with new deadlines for its late lots, and a plan in which the lots with deadlines keep them.

    A new deadline is the first start that costs no other lot its QTL, plus any wait for a minimum batch. `valid` is a
    plan that was made without the new deadlines.
    """
    clocked = floor.running_late({name: {} for name in floor.late}).remaining
    urgent = [lot for lot in clocked.lots if any(step.start_by is not None for step in lot.steps)]
    schedule = _late_lots_first(floor, replace(clocked, lots=tuple(urgent))) if urgent else None
    if urgent and schedule is None:
        part = replace(floor.remaining, lots=tuple(floor.remaining.lot_named[lot.name] for lot in urgent))
        on_time = replace(valid, placements=tuple(p for p in valid.placements if p.lot not in floor.late))
        plan = adapt(part, problem := build_problem(part), on_time)
        schedule = to_schedule(part, problem, plan.layout) if plan and plan.score.overrun == 0 else None
    schedule, late = schedule or valid, dict[str, dict[int, float]]()
    full_batches = (batch for batch in list_batches(clocked, schedule) if not batch.is_short)
    in_full_batches = {(placed.lot, placed.step) for batch in full_batches for placed in batch.members}
    for lot in (lot for lot in clocked.lots if lot.name in floor.late):
        late[lot.name] = {}
        for step in (step for step in lot.steps if step.start_by is not None):
            start = schedule.of_step[lot.name, step.number].start
            wait = _wait_for_minimum(clocked, lot, step, start, in_full_batches, settings)
            late[lot.name][step.number] = start + wait
    return floor.running_late(late), schedule


def _late_lots_first(floor: Floor, urgent: Case) -> Schedule | None:
    """Book the urgent lots by deadline, which puts the late ones first. Return None if that makes another late."""
    plan = dispatch(problem := build_problem(urgent))
    if plan is None:
        return None
    schedule = to_schedule(urgent, problem, plan.layout)
    for placed in schedule.placements:
        deadline = floor.remaining.step(placed.lot, placed.step).start_by
        if deadline is not None and placed.start > deadline + TOLERANCE:
            return None
    return schedule


def _wait_for_minimum(
    case: Case, lot: Lot, step: Step, start: float, in_full_batches: set[StepKey], settings: Settings
) -> float:
    """Return the minutes past `start` that a late lot may wait for other lots, so as to avoid a short run."""
    if (lot.name, step.number) in in_full_batches:
        return 0.0
    deadline = step.start_by or 0.0
    if case.horizon is not None and case.now < deadline and start < deadline + ESTIMATE_ERROR:
        return 0.0  # it may yet come in time, and should then find a tool waiting
    missing = min(case.rule(step.recipe, tool).min_wafers for tool in case.usable(lot, step)) - lot.wafers
    mates = sorted(_batch_mates(case, lot, step, in_full_batches)) if missing > 0 else []
    is_here = max(lot.arrival, step.not_before) <= case.now  # if not, waiting mates may be gone when it comes
    if sum(wafers for ready, wafers, _ in mates if is_here and ready <= case.now) >= missing:
        return 0.0
    patience, wait = settings.short_run_cost / LATE_WEIGHT, 0.0
    for ready, wafers, leeway in mates:
        if missing > 0 and ready <= start + patience:
            missing, wait = missing - wafers, max(ready - start, 0.0) + leeway
    return min(wait, patience)


def _batch_mates(case: Case, lot: Lot, step: Step, taken: set[StepKey]) -> Iterator[tuple[float, int, float]]:
    """Yield, for each other lot that could share the step's batch, when it can be there, its wafers and its leeway."""
    for other in case.lots:
        if other is not lot and any(each.recipe == step.recipe for each in other.steps):
            for each, (ready, _) in zip(other.steps, earliest_alone(case, other), strict=True):
                is_alike = each.recipe == step.recipe and other.family_at(each) == lot.family_at(step)
                if is_alike and (other.name, each.number) not in taken:
                    yield ready, other.wafers, _leeway(case, other, each)


def _leeway(case: Case, mate: Lot, step: Step) -> float:
    """Return the minutes that a late lot allows past the mate's earliest time at this step.

    With a horizon, lots come from outside, and not when expected. A mate with a deadline may have to go in another
    batch. Any other is delayed by about one batch at each earlier step, and more time would only buy a fuller batch.
    """
    if case.horizon is not None or step.start_by is not None:
        return TOOL_WAIT
    earlier = [each for each in mate.steps if each.number < step.number]
    return min(sum(min(case.usable(mate, each).values()) for each in earlier), TOOL_WAIT)
