"""The shift's sheet, for a wall screen or one printed page."""

from collections.abc import Collection
from functools import partial

from scheduler.analysis.shift import PRESSING_MINUTES, needs_a_person, running_clocks, tool_turns
from scheduler.analysis.views import remark
from scheduler.model.result import Result
from scheduler.model.wording import duration_text, listed, moment_text
from scheduler.reports.html import template

MOST_CLOCKS, MOST_MATTERS = 14, 5
SOON_MINUTES = 30
MOST_ROOMY_TOOLS = 24


def shift_sheet(
    result: Result, now: float, groups: Collection[str] = (), title: str = "", time_of_day: float | None = None
) -> str:
    """HTML to go into a page, or with a `title`, a whole page. It is about these tool groups, or all.

    What starts before `now` counts as loaded. On a live floor that is the report's time, and `time_of_day` is later.
    """
    case, today = result.case, result.case.date_at(now)
    time_of_day = now if time_of_day is None else time_of_day

    def clock(minutes: float) -> str:
        date = case.date_at(minutes)
        return (
            date.strftime("%H:%M" if today and date.date() == today.date() else "%a %H:%M")
            if date
            else moment_text(case, minutes)
        )

    tools = {tool.name for tool in case.tools if not groups or tool.group in groups}
    turns = [turn for turn in tool_turns(case, result.schedule, now) if turn.tool.name in tools and not turn.is_empty]
    running_out = [
        (queue, placed) for queue, placed in running_clocks(case, result.schedule, now) if placed.tool in tools
    ]
    matters = needs_a_person(result, now, time_of_day, clock)
    words = {"clock": clock, "duration": duration_text, "remark": remark, "listed": partial(listed, most=6)}
    return template("shift").render(
        title=title,
        now=now,
        soon=time_of_day + SOON_MINUTES,
        pressing=time_of_day + PRESSING_MINUTES,
        matters=matters[:MOST_MATTERS],
        more_matters=matters[MOST_MATTERS:],
        when=moment_text(case, now),
        turns=turns,
        idle=len(tools) - len(turns),
        clocks=running_out[:MOST_CLOCKS],
        more_clocks=max(len(running_out) - MOST_CLOCKS, 0),
        dense=len(turns) > MOST_ROOMY_TOOLS,
        **words,
    )
