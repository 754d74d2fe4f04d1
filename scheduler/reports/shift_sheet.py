"""The shift's sheet, for a wall screen or one printed page."""

import math
from collections.abc import Collection
from typing import NamedTuple

from scheduler.analysis.shift import (
    PRESSING_MINUTES,
    ToolTurn,
    held_lots,
    must_not_load_early,
    needs_a_person,
    next_loads_of_hot_lots,
    periods_without_starts,
    running_clocks,
    tool_turns,
    tools_before,
)
from scheduler.analysis.views import remark
from scheduler.model.held_clocks import held_clocks
from scheduler.model.result import Result
from scheduler.model.schedule import Placement
from scheduler.model.wording import listed, moment_text
from scheduler.reports.html import template

MOST_CLOCKS, MOST_MATTERS, MOST_LOTS, MOST_HOT_LOTS = 14, 5, 12, 4
SOON_MINUTES = 30
MOST_ROOMY_TOOLS = 24
CAUTION_LINES, STOP_LINES = 1.5, 1.25
LINES_ON_PAPER, LETTERS_PER_LINE = 46, 46  # on a landscape page, in the column of later loads
MOST_ZOOM = 1.25


class Heading(NamedTuple):
    """`source` names the case and the plan. `caution` says why nobody should load from this sheet, if that is so."""

    source: str = ""
    caution: str = ""
    newly_held: Collection[str] = ()  # lots that the plan loads, but that have been put on hold since


def shift_sheet(
    result: Result,
    now: float,
    groups: Collection[str] = (),
    heading: Heading | None = None,
    time_of_day: float | None = None,
    to_print: bool = False,
) -> str:
    """Returns the sheet for these tool groups, or for all, as HTML.

    With `to_print`, it is a whole page. What starts before `now` counts as loaded. On a live floor that is the report's
    time, and `time_of_day` is later.
    """
    case, today = result.case, result.case.date_at(now)
    time_of_day = now if time_of_day is None else time_of_day

    def clock(minutes: float) -> str:
        date = case.date_at(minutes)
        if not date:
            return moment_text(case, minutes)
        is_today = today and date.date() == today.date()
        return date.strftime("%H:%M" if is_today else "%a %H:%M")

    tools = {tool.name for tool in case.tools if not groups or tool.group in groups}
    turns = [turn for turn in tool_turns(case, result.schedule, now) if turn.tool.name in tools and not turn.is_empty]
    clock_rows = _clock_rows(result, tools, now, time_of_day)
    matters, is_dense = needs_a_person(result, tools, now, time_of_day, clock), len(turns) > MOST_ROOMY_TOOLS
    heading, half = heading or Heading(), (len(turns) + 1) // 2
    columns = [turns[:half], turns[half:]] if is_dense and not to_print else [turns]
    height = _height(len(turns), min(len(clock_rows), MOST_CLOCKS), min(len(matters), MOST_MATTERS + 1))
    if not is_dense:
        height += STOP_LINES * sum(len(turn.stops) for turn in turns if turn.running)
    if heading.caution:
        height += CAUTION_LINES
    held = {name: name for name in heading.newly_held} | held_lots(case, time_of_day, clock)
    unfilled = [lot for lot in case.left_for_later if lot not in case.lot_named and lot not in held]
    hot_loads = next_loads_of_hot_lots(case, result.schedule, tools, now)
    hot = [f"{placed.lot} ({clock(placed.start)}, {placed.tool})" for placed in hot_loads]
    lines = _lines_with_later_lots(turns) + len(matters)
    names_later_lots = to_print and lines <= LINES_ON_PAPER
    no_starts = []
    for period, own in periods_without_starts(case, tools, now).items():
        where = f" on {listed(own, 3)}" if len(own) < len(tools) else ""
        no_starts.append(f"No starts {clock(period.start)} to {clock(period.end)}{where}")
    has_assumed_loads = any(not batch.running for turn in turns for batch in turn.running)
    return template("shift").render(
        to_print=to_print,
        heading=heading,
        groups=", ".join(groups),
        now=now,
        time_of_day=moment_text(case, time_of_day),
        present=max(now, time_of_day),
        must_wait=must_not_load_early(case, result.schedule),
        overdue=time_of_day - 1,
        waits_for=lambda batch: listed(tools_before(case, result.schedule, batch, now), 3),
        soon=time_of_day + SOON_MINUTES,
        pressing=time_of_day + PRESSING_MINUTES,
        matters=matters[:MOST_MATTERS],
        more_matters=matters[MOST_MATTERS:],
        columns=columns,
        no_starts=no_starts,
        idle=len(tools) - len(turns),
        clocks=clock_rows[:MOST_CLOCKS],
        has_assumed_loads=has_assumed_loads,
        more_clocks=max(len(clock_rows) - MOST_CLOCKS, 0),
        dense=is_dense,
        names_later_lots=names_later_lots,
        height=height,
        zoom=_zoom_on_paper(max(lines, height)),
        clock=clock,
        remark=remark,
        lots_of=lambda batch: [case.lot_named[name] for name in batch.lots],
        most_lots=MOST_LOTS,
        unfilled=listed(unfilled, 4),
        hot=listed(hot, MOST_HOT_LOTS),
        held=listed(list(held.values()), MOST_LOTS),
    )


def _clock_rows(
    result: Result, tools: Collection[str], now: float, time_of_day: float
) -> list[tuple[float, str, Placement | None]]:
    """Returns each running QTL's end, its lot, and the load that stops it. A held lot has no such load."""
    clocks = running_clocks(result.case, result.schedule, now, time_of_day)
    planned = [(queue.closes, queue.lot, placed) for queue, placed in clocks if placed.tool in tools]
    held = held_clocks(result.case, result.schedule)
    on_hold = [(end, lot, None) for lot, end in held.items() if end >= time_of_day]
    return sorted([*planned, *on_hold], key=lambda row: row[0])


def _lines_with_later_lots(turns: list[ToolTurn]) -> float:
    """Estimates the printed table's height in lines, if each later load has a line of its own that names its lots."""
    total = 0.0
    for turn in turns:
        texts = [f"00:00 {batch.recipe} {', '.join(batch.lots)} {remark(batch)}" for batch in turn.coming[1:]]
        later_lines = sum(math.ceil(len(text) / LETTERS_PER_LINE) for text in texts)
        total += max(later_lines, 3) + 0.5
    return total


def _zoom_on_paper(lines: float) -> float:
    """Returns how much larger a short sheet is printed. Larger text also wraps into more lines."""
    return min(max(math.sqrt(LINES_ON_PAPER / lines), 1), MOST_ZOOM)


def _height(tools: int, clocks: int, matters: int) -> float:
    """Estimates the sheet's height in lines of text. A screen sizes the text by this, so that the sheet fills it."""
    rows = tools * 2.85 if tools <= MOST_ROOMY_TOOLS else math.ceil(tools / 2) * 1.6
    return round(7.8 + max(rows, clocks * 1.9) + (2.6 + 1.35 * matters if matters else 0), 1)
