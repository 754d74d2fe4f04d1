"""What the floor needs to know at a moment: what each tool runs, what to load next, and which clocks run out first."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass

from scheduler.model.batches import Batch, list_batches
from scheduler.model.case import FAULTY, Case, Downtime, Tool
from scheduler.model.held_clocks import held_clocks
from scheduler.model.kpis import QueueTime, queue_times
from scheduler.model.maintenance import overlaps, services_on, stops
from scheduler.model.result import Result
from scheduler.model.running import aborted_batches, minutes_overdue, overdue_steps
from scheduler.model.schedule import TOLERANCE, Placement, Schedule
from scheduler.model.tool_state import ToolState
from scheduler.model.wording import duration_text, listed, moment_text

SHIFT_MINUTES = 8 * 60
PRESSING_MINUTES = 60
LISTED_MINUTES = 15  # for which a load that no report confirms stays in view after its time
HELD_WARNING_MINUTES = 120  # a held lot needs a release, a new plan and a free tool
EARLY_MINUTES = 30
MOST_STOPS = 3
MOST_REPEATS = 30  # lots named in one sentence
USUAL_OVERRUN = 5  # minutes


@dataclass(frozen=True)
class ToolTurn:
    tool: Tool
    running: list[Batch]
    unplanned: list[Placement]  # what is inside it, of lots that are held or set aside
    stops: list[Downtime]  # the present one, and any more before its next batch
    coming: list[Batch]  # the next one, and any more in this shift
    later_stop: Downtime | None  # the first in this shift that follows its next batch
    condition: str  # its wear left and contamination level once its present batch or service is over
    is_in_repair: bool

    @property
    def inside(self) -> list[str]:
        """The lots of the batch that went in last, whether the plan goes on with them or not."""
        steps = [*(placed for batch in self.running for placed in batch.members), *self.unplanned]
        last_start = max((placed.start for placed in steps), default=0.0)
        return [placed.lot for placed in steps if placed.start == last_start]

    @property
    def is_empty(self) -> bool:
        has_work = self.running or self.unplanned or self.coming
        has_a_stop = self.stops or self.tool.down or self.is_in_repair
        return not (has_work or has_a_stop)


def tool_turns(case: Case, schedule: Schedule, now: float) -> list[ToolTurn]:
    batches, turns = list_batches(case, schedule), []
    for tool in case.tools:
        own = [batch for batch in batches if batch.tool is tool]
        later = [batch for batch in own if batch.start >= now and not batch.running]
        shift_end, ahead = now + SHIFT_MINUTES, [stop for stop in stops(tool, schedule) if stop.end > now]
        until = later[0].start if later else shift_end
        next_stops = [stop for stop in ahead if stop.start < until][:MOST_STOPS]
        later_stop = next((stop for stop in ahead if until <= stop.start < shift_end), None)
        running = [batch for batch in own if (batch.start < now or batch.running) and batch.end > now]
        coming = later[:1] + [batch for batch in later[1:] if batch.start < shift_end]
        unplanned = [run for run in schedule.others_on(tool.name) if run.start <= now < run.end]
        condition = _condition(case, tool, schedule, now)
        turns.append(
            ToolTurn(tool, running, unplanned, next_stops, coming, later_stop, condition, tool.is_in_repair_at(now))
        )
    return turns


def _condition(case: Case, tool: Tool, schedule: Schedule, now: float) -> str:
    if tool.name not in case.with_condition:
        return ""
    begun = [placed.start + TOLERANCE for placed in (*schedule.placements, *schedule.others) if placed.running]
    begun += [service.start + TOLERANCE for service in services_on(tool, schedule) if service.start <= now]
    return ToolState.after_all(case, tool, schedule, max([now, *(time for time in begun if time <= now + 1)])).left_text


def tools_before(case: Case, schedule: Schedule, batch: Batch, now: float) -> list[str]:
    """Returns the tools that have yet to start an earlier step of the batch's lots."""
    earlier = (
        schedule.of_step[member.lot, step.number]
        for member in batch.members
        for step in case.lot_named[member.lot].steps
        if step.number < member.step
    )
    return list(dict.fromkeys(placed.tool for placed in earlier if placed.start >= now and not placed.running))


def must_not_load_early(case: Case, schedule: Schedule) -> set[str]:
    """Returns the batches that open a QTL with so thin a margin that loading them a little early would break it."""
    thin = (queue for queue in queue_times(case, schedule) if queue.margin < EARLY_MINUTES)
    return {schedule.of_step[queue.lot, queue.from_step].batch for queue in thin if queue.from_step is not None}


def periods_without_starts(case: Case, tools: Collection[str], now: float) -> dict[Downtime, list[str]]:
    """Maps this shift's periods in which no batch may start, in time order, to the tools that they apply to."""
    found: dict[Downtime, list[str]] = {}
    for tool in (tool for tool in case.tools if tool.name in tools):
        for period in tool.no_starts:
            if period.end > now and period.start < now + SHIFT_MINUTES:
                found.setdefault(period, []).append(tool.name)
    return dict(sorted(found.items(), key=lambda pair: pair[0].start))


def held_lots(case: Case, clock: float, when: Callable[[float], str]) -> dict[str, str]:
    """Maps each lot that must not be loaded to its name, with the end of its hold if it has one."""
    texts = {}
    for name, hold in case.holds.items():
        if hold and hold[1] > clock:
            begins = f"{when(hold[0])} to" if hold[0] > clock else "until"
            texts[name] = f"{name} ({begins} {when(hold[1])})"
    return texts | {name: name for name in case.on_hold}


def next_loads_of_hot_lots(case: Case, schedule: Schedule, tools: Collection[str], now: float) -> list[Placement]:
    """Returns each hot lot's next step on one of these tools, the earliest first."""
    found: dict[str, Placement] = {}
    for placed in sorted(schedule.placements, key=lambda placed: placed.start):
        if case.lot_named[placed.lot].is_hot and placed.tool in tools and placed.start >= now and not placed.running:
            found.setdefault(placed.lot, placed)
    return list(found.values())


def newly_held(planned: Case, latest: Case) -> list[str]:
    """Returns the lots that `planned` lets run, and the `latest` case has on hold."""
    holds = [*latest.on_hold, *(lot.name for lot in latest.lots if lot.hold and lot.hold[1] > latest.now)]
    return [name for name in holds if name in planned.lot_named and not planned.lot_named[name].hold]


def news_since(planned: Case, latest: Case) -> list[str]:
    """Returns sentences on the holds and downtime that the `latest` case has, and `planned` lacks."""
    held = newly_held(planned, latest)
    sentences = [f"Now on hold, do not load: {listed(held, len(held))}."] if held else []
    down = []
    for tool in (tool for tool in latest.tools if tool.name in planned.tool_named):
        before = planned.tool_named[tool.name]
        known = {moment_text(planned, end) for end in _returns(before)}  # as text, as the cases' minutes differ
        ends = {moment_text(latest, end) for end in _returns(tool) if end > latest.now}
        if ends - known or (tool.down and not before.down):
            down.append(tool.name)
    return [*sentences, f"New downtime on {listed(down)}."] if down else sentences


def _returns(tool: Tool) -> list[float]:
    """The times at which the tool is back from downtime or a repair."""
    return [*(stop.end for stop in tool.downtime), *([tool.available_at] if tool.in_repair else [])]


def running_clocks(case: Case, schedule: Schedule, now: float, clock: float) -> list[tuple[QueueTime, Placement]]:
    """The QTLs whose clocks have started, the first to run out first, each with the step that ends it."""
    found = [(queue, schedule.of_step[queue.lot, queue.to_step]) for queue in queue_times(case, schedule)]
    ahead = [(queue, placed) for queue, placed in found if _may_be_waiting(placed, now, clock)]
    running = [(queue, placed) for queue, placed in ahead if _has_begun(case, schedule, queue, now, clock)]
    return sorted(running, key=lambda pair: pair[0].closes)


def _may_be_waiting(placed: Placement, now: float, clock: float) -> bool:
    """Whether the step is still to load, or has only just come to count as loaded, as it does after a replan."""
    return placed.start >= now or (not placed.running and placed.start > clock - LISTED_MINUTES)


def _has_begun(case: Case, schedule: Schedule, queue: QueueTime, now: float, clock: float) -> bool:
    """Whether the QTL's clock has started by `now`, or a step that was loaded by then starts it by `clock`.

    For a lot that has yet to arrive, `start_by` may be an estimate. It counts only if the report gives the clock's
    start.
    """
    if queue.from_step is not None:
        opener = schedule.of_step[queue.lot, queue.from_step]
        return (opener.running or opener.start < now) and queue.opens <= max(now, clock)
    lot = case.lot_named[queue.lot]
    is_known = lot.arrival <= now or queue.opens in dict(lot.ended).values()
    return is_known and queue.opens <= now


def _running_on_down_tools(case: Case, schedule: Schedule, now: float) -> dict[str, list[str]]:
    """Maps each tool to the lots that the plan lets finish in it, although it is down before they end."""
    found: dict[str, list[str]] = {}
    for placed in (placed for placed in schedule.placements if placed.running and placed.end > now):
        tool = case.tool_named[placed.tool]
        if tool.down or tool.is_in_repair_at(now) or overlaps(tool.downtime, max(placed.start, case.now), placed.end):
            found.setdefault(placed.tool, []).append(placed.lot)
    return found


def _qtl_matters(
    case: Case, schedule: Schedule, tools: Collection[str], now: float, clock: float, when: Callable[[float], str]
) -> tuple[list[str], list[str]]:
    """Returns sentences on the broken and pressing QTLs at these tools, and the lots that break one at other tools."""
    broken: list[str] = []
    pressing: dict[str, list[str]] = {}  # the lots that share the rest of a sentence
    broken_elsewhere: list[str] = []
    for queue in sorted(queue_times(case, schedule), key=lambda queue: queue.closes):
        placed = schedule.of_step[queue.lot, queue.to_step]
        is_broken, excess = queue.margin < -TOLERANCE, duration_text(abs(queue.margin))
        is_pressing = queue.closes < clock + PRESSING_MINUTES or queue.margin < USUAL_OVERRUN
        if not (_may_be_waiting(placed, now, clock) or (is_broken and placed.end > now)):
            continue
        if placed.tool not in tools:
            broken_elsewhere += [queue.lot] if is_broken else []
        elif is_broken and placed.start < now:
            where = f"It counts as in {placed.tool} until {when(placed.end)}."
            broken.append(f"{queue.lot} broke its QTL by {excess}. {where}")
        elif is_broken:
            broken.append(f"{queue.lot} breaks its QTL by {excess}. It loads on {placed.tool} at {when(placed.start)}.")
        elif _has_begun(case, schedule, queue, now, clock) and is_pressing:
            verb = "ran" if queue.closes < clock else "runs"
            advice = "Check that it went in." if placed.start < max(clock - 1, now) else "See that it is on time."
            rest = f"{verb} out at {when(queue.closes)}. The load is on {placed.tool} at {when(placed.start)}. {advice}"
            pressing.setdefault(rest, []).append(queue.lot)
    running_out = [f"The QTL of {listed(lots, len(lots))} {rest}" for rest, lots in pressing.items()]
    return [*dict.fromkeys(broken), *running_out], broken_elsewhere


def _too_late_to_load(
    case: Case, schedule: Schedule, tools: Collection[str], now: float, clock: float, when: Callable[[float], str]
) -> Iterator[str]:
    """Yields a sentence for each load that is still listed after its time, and would no longer end before downtime."""
    for tool in (tool for tool in case.tools if tool.name in tools):
        for load, *_ in schedule.batches.get(tool.name, []):
            is_overdue = now <= load.start < clock - 1 and not load.running
            if is_overdue and overlaps(tool.downtime, clock, clock + load.end - load.start):
                yield f"If the {when(load.start)} load is not in {tool.name} yet, replan: it would run into downtime."


def _held_lots_running_out(clocks: dict[str, float], clock: float, when: Callable[[float], str]) -> list[str]:
    pressing = [f"{lot} ({when(end)})" for lot, end in clocks.items() if clock <= end < clock + HELD_WARNING_MINUTES]
    over = [f"{lot} ({when(end)})" for lot, end in clocks.items() if end < clock]
    texts = [f"On hold, with a QTL about to run out: {listed(pressing)}. Ask for a release."] if pressing else []
    return [*texts, f"On hold, and past their QTL: {listed(over)}."] if over else texts


def _aborted(case: Case, schedule: Schedule, repeating: Collection[str], when: Callable[[float], str]) -> Iterator[str]:
    """Yields a sentence for each aborted batch with lots in `repeating`."""
    for tool in case.tools:
        for (_, stop), members in aborted_batches(case, tool, schedule).items():
            if lots := sorted(lot for lot in members if lot in repeating):
                advice = f"Unload and check {listed(lots, MOST_REPEATS)} before the rerun."
                yield f"Downtime aborted the batch in {tool.name} at {when(stop)}. {advice}"


def needs_a_person(
    result: Result, tools: Collection[str], now: float, clock: float, when: Callable[[float], str]
) -> list[str]:
    """Returns a sentence for each problem at these tools, the most pressing first.

    Lots that are left out, and broken QTLs, are named whatever their tools. `clock` is the time of day in the case's
    minutes, and `when` turns such a time into text.
    """
    case, schedule = result.case, result.schedule
    found, broken_elsewhere = _qtl_matters(case, schedule, tools, now, clock, when)
    found += _too_late_to_load(case, schedule, tools, now, clock, when)
    found += _held_lots_running_out(held_clocks(case, schedule), clock, when)
    ahead = [placed for placed in schedule.placements if placed.start >= now]
    coming_here = {placed.lot for placed in ahead if placed.tool in tools}
    repeats = [placed for placed in ahead if placed.reclean and placed.lot in coming_here]
    again = sorted(placed.lot for placed in repeats if not placed.late)
    if late := sorted(placed.lot for placed in repeats if placed.late):
        found.append(f"To run again without a clean, which breaks their QTL: {listed(late, MOST_REPEATS)}.")
    if for_a_qtl := [lot for lot in again if lot in result.recleaned_for_a_qtl]:
        found.append(f"To be cleaned again, as their QTL cannot be held: {listed(for_a_qtl, MOST_REPEATS)}.")
    found += _aborted(case, schedule, {placed.lot for placed in repeats}, when)
    overdue: dict[str, list[Placement]] = {}
    for placed in overdue_steps(case, schedule):
        if placed.tool in tools and placed.end > now and (minutes_overdue(case, placed) or 0.0) >= USUAL_OVERRUN:
            overdue.setdefault(placed.tool, []).append(placed)
    for tool, steps in overdue.items():
        due = case.now - (minutes_overdue(case, steps[0]) or 0.0)
        found.append(f"{tool} is overdue: {listed([placed.lot for placed in steps])} should have left at {when(due)}.")
    for tool, lots in _running_on_down_tools(case, schedule, now).items():
        if tool in tools:
            found.append(f"{tool} is down while it runs {listed(lots)}. The plan counts on that batch: check it.")
    found += [f"{lot} is left out. {result.left_out[lot]}" for lot in result.set_aside]
    if broken_elsewhere:  # a broken QTL is never hidden, but those of other groups share one line
        found.append(f"In other tool groups, a QTL breaks for {listed(broken_elsewhere)}.")
    if hot := [each.lot for each in case.left_out if each.is_hot and not each.hold]:
        found.append(f"Hot, but waiting for more lots to fill a batch: {listed(hot)}. Decide whether to run it short.")
    faulty = [each.lot for each in case.left_out if each.kind == FAULTY]
    if faulty:
        found.append(f"Left out for faulty data: {listed(faulty)}. The Data page says why.")
    return found
