"""The shift's sheet, for a wall screen or one printed page."""

from functools import partial

from scheduler.analysis.shift import clocks, tool_turns
from scheduler.analysis.views import remark
from scheduler.model.result import Result
from scheduler.model.wording import duration_text, listed, moment_text
from scheduler.reports.html import template

MOST_CLOCKS = 14
MOST_ROOMY_TOOLS = 24


def shift_sheet(result: Result, now: float, title: str = "") -> str:
    """HTML to go into a page, or with a `title`, a whole page."""
    case, today = result.case, result.case.date_at(now)

    def clock(minutes: float) -> str:
        date = case.date_at(minutes)
        return (
            date.strftime("%H:%M" if today and date.date() == today.date() else "%a %H:%M")
            if date
            else moment_text(case, minutes)
        )

    turns = [
        turn
        for turn in tool_turns(case, result.schedule, now)
        if turn.running or turn.coming or turn.stop or turn.tool.down
    ]
    running_out = clocks(case, result.schedule, now)
    words = {"clock": clock, "duration": duration_text, "remark": remark, "listed": partial(listed, most=6)}
    return template("shift").render(
        title=title,
        now=now,
        when=moment_text(case, now),
        turns=turns,
        idle=len(case.tools) - len(turns),
        clocks=running_out[:MOST_CLOCKS],
        more_clocks=max(len(running_out) - MOST_CLOCKS, 0),
        dense=len(turns) > MOST_ROOMY_TOOLS,
        **words,
    )
