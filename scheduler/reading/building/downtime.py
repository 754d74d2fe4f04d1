"""Rows of the downtime table: fixed or movable, once or repeating, for a tool or a group."""

import math
from dataclasses import replace

from dateutil.relativedelta import relativedelta

from scheduler.model.case import Case, Downtime, Maintenance, Tool
from scheduler.model.clock import date_after, minutes_since
from scheduler.model.maintenance import earliest_starts
from scheduler.reading.building.meanings import vocabulary
from scheduler.reading.building.names import near_name
from scheduler.reading.cells import Doubt, Row
from scheduler.reading.dates import is_time_of_day

DAY, MONTH, YEAR = 1440.0, 43_830.0, 525_600.0  # minutes
MOST_REPEATS = 2_000
ALL_TOOLS = "*", "all", "(all)", "<all>", "all tools", "all equipment", "any", "alle"
ONCE = "", "once", "none", "never", "no", "n", "onetime", "0"


def with_downtime(case: Case, rows: list[Row], doubt: Doubt, until: float | None = None) -> tuple[Tool, ...]:
    """Return the case's tools with the rows' downtime and maintenance added.

    Repeating rows must cover the plan up to minute `until`. By default, that is estimated from the case's lots.
    """
    tools, groups, last_jobs = dict(case.tool_named), {tool.group for tool in case.tools}, {}
    plan_end = 0.0
    if any(row.text("every") for row in rows):
        plan_end = until or busy_until(case)
    for row in rows:
        name = row.text("tool")
        own = [name] if name in tools else [tool.name for tool in case.tools if tool.group == name]
        own = own or (list(tools) if name.lower() in ALL_TOOLS else [])
        if name and not own:
            if near_name(name, [*tools, *groups]):
                row.report("tool", f"“{name}” is not in the tools table.{row.hint(name, tools)}")
            doubt(f"{row.source}: rows are skipped for tools that the tools table lacks", name)
            continue
        period = _period(row, doubt) if row.has("tool", "start") else None
        if period is None:
            continue
        blocks_starts = _blocks_only_starts(row, period)
        if not (row.text("end") or blocks_starts) and period.end - period.start == YEAR and period.start <= case.now:
            tools |= {each: replace(tools[each], down=True) for each in own}
            continue
        for stop in _repeats(row, period, case.now, plan_end):
            for each in own:
                if isinstance(stop, Maintenance):
                    tools[each] = replace(tools[each], maintenance=(*tools[each].maintenance, stop))
                    last_jobs[each] = row
                elif blocks_starts:
                    tools[each] = replace(tools[each], no_starts=(*tools[each].no_starts, stop))
                else:
                    tools[each] = replace(tools[each], downtime=(*tools[each].downtime, stop))
    for name, row in last_jobs.items():
        if earliest_starts(tools[name].maintenance) is None:
            row.report("duration", f"The maintenance jobs on {name} do not all fit their windows. Widen one.")
    return tuple(tools.values())


def _blocks_only_starts(row: Row, period: Downtime | Maintenance) -> bool:
    if row.word("blocks") not in ("", "tool", "wholetool", "all", "starts", "start"):
        row.report("blocks", f"“{row.text('blocks')}” is not known. Write starts, or empty it for the whole tool.")
    if row.word("blocks").startswith("start") and isinstance(period, Maintenance):
        row.report("duration", "A period without starts cannot move. Empty its duration.")
    return row.word("blocks").startswith("start")


def _period(row: Row, doubt: Doubt) -> Downtime | Maintenance | None:
    start, duration, reason = row.moment("start"), row.duration("duration"), row.text("reason")
    where, is_open = f"{row.source}, row {row.number}", not row.text("end") or row.is_never("end")
    end = None if is_open else row.moment("end")
    if start is not None and not row.text("end") and duration:
        return Downtime(start, start + duration, reason)
    if start is not None and is_open:
        if row.text("end") or start > 0:
            doubt(f"{where}: this downtime has no end, and counts as a year", row.text("tool"))
        end = start + YEAR
    if start is None or end is None or (end == start and not duration):
        return None
    if end < start and row.start and is_time_of_day(row.text("start")) and is_time_of_day(row.text("end")):
        end += DAY
    if end <= start:
        row.report("end", f"“{row.text('end')}” must be later than the start, “{row.text('start')}”.")
        return None
    if duration and duration > end - start + 1e-6:
        window = f"the {end - start:g} min between start and end"
        row.report("duration", f"{duration:g} min is longer than {window}. Widen the window, or shorten the job.")
        return None
    if duration and abs(60 * duration - (end - start)) < 1:
        advice = "If it is down all the time, empty the duration"
        doubt(f"{where}: this is read as {duration:g} min of movable maintenance. {advice}", row.text("tool"))
    return Maintenance(start, end, min(duration, end - start), reason) if duration else Downtime(start, end, reason)


def _repeats(row: Row, first: Downtime | Maintenance, now: float, plan_end: float) -> list[Downtime | Maintenance]:
    if row.word("every") in ONCE:
        return [first]
    months = vocabulary()["months"].get(row.word("every"))
    every = months * MONTH if months else vocabulary()["periods"].get(row.word("every"))
    if (every := every or row.duration("every", positive=True)) is None:
        return []
    is_movable = isinstance(first, Maintenance)
    # Every movable job has to be placed, so only those are taken that can meet the plan.
    since, until = (now, plan_end) if is_movable else (now - DAY, 3 * plan_end - 2 * now + 7 * DAY)
    first_turn = -1 if is_time_of_day(row.text("start")) else 0  # last night's may still last
    turns = range(
        max(math.floor((since - first.end) / every), first_turn), max(math.ceil((until - first.start) / every), 0) + 2
    )
    length = first.end - first.start
    leaves_no_gap = every < length if is_movable else every < length + 1e-6
    if leaves_no_gap or len(turns) > MOST_REPEATS:
        advice = "Give the unit, like 24 h, or write daily."
        row.report("every", f"It lasts {length:g} min, and cannot repeat every {every:g} min. {advice}")
        return []
    shifts = [turn * every for turn in turns]
    if months and row.start:
        began = date_after(row.start, first.start)
        shifts = [minutes_since(began, began + relativedelta(months=turn * months)) for turn in turns]
    meeting = [shift for shift in shifts if first.end + shift > since and (first.start + shift < until or not shift)]
    return [replace(first, start=first.start + shift, end=first.end + shift) for shift in meeting]


def busy_until(case: Case) -> float:
    """Estimate the minute at which the plan ends.

    It is the latest end of any lot's route without waiting, plus the busiest tool's work in half-full batches.
    """
    work, longest = dict.fromkeys(case.tool_named, 0.0), 0.0
    for lot in case.lots:
        route = 0.0
        for step in lot.steps:
            options = case.durations(step)
            route += max(options.values(), default=0.0) + step.transfer
            for tool, minutes in options.items():
                work[tool] += minutes / len(options) / max(case.tool_named[tool].capacity / 2, 1)
        longest = max(longest, max(lot.arrival, case.now) + route)
    return max(longest, case.now) + max(work.values(), default=0.0)
