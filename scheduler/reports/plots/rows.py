"""A row of the Gantt chart, and what takes up its tool besides the planned batches."""

from collections.abc import Iterator
from typing import NamedTuple

import plotly.graph_objects as go

from scheduler.model.case import Case, Downtime, Tool
from scheduler.model.maintenance import services_on, stops
from scheduler.model.running import aborted_batches
from scheduler.model.schedule import Schedule
from scheduler.model.tool_state import ToolState
from scheduler.model.wording import listed, moment_text
from scheduler.reports.plots.bars import period_text
from scheduler.reports.plots.style import (
    FAINT,
    GREY,
    OLIVE,
    RED,
    WINE,
    Span,
    add_spans,
    literal,
)

BAR = 0.74  # of a row


class Row(NamedTuple):
    """A row of the chart. `tools` holds one tool, or all the tools of a folded group."""

    label: str
    tools: list[Tool]
    case: Case
    schedule: Schedule
    opacity: float = 1.0

    @property
    def is_folded(self) -> bool:
        return len(self.tools) > 1


def add_unavailable(figure: go.Figure, case: Case, rows: list[Row], until: float) -> None:
    busy, down, services, closed = (list[Span]() for _ in range(4))
    for number, row in enumerate(rows):
        if not row.is_folded:
            busy += [(number, *period) for period in _taken_periods(case, row.tools[0], row.schedule)]
            down += [(number, *period) for period in _down_periods(case, row.tools[0], row.schedule, until)]
            services += [(number, *period) for period in _services(row.case, row.tools[0], row.schedule)]
            closed += [
                (number, each.start, each.end, f"{_stop_text(case, each, 'No starts')}<br>No batch starts")
                for each in row.tools[0].no_starts
                if each.end > row.schedule.begins and each.start < until
            ]
    hatched = {
        "color": FAINT,
        "line": {"color": GREY, "width": 1},
        "pattern": {"shape": "x", "fgcolor": GREY, "size": 6},
    }
    add_spans(figure, case, busy, BAR, name="Not yet free", marker={"color": FAINT})
    add_spans(figure, case, down, BAR, name="Downtime", marker=hatched)
    striped = {
        "color": FAINT,
        "line": {"color": WINE, "width": 1},
        "pattern": {"shape": "/", "fgcolor": WINE, "size": 6},
    }
    add_spans(figure, case, services, BAR, name="Service", marker=striped)
    add_spans(figure, case, closed, 1.0, name="No starts", marker_color=OLIVE, opacity=0.45)


def add_past(figure: go.Figure, case: Case, rows: list[Row], since: float) -> None:
    """Draws what reports have shown and the plan no longer holds: batches that are finished, or were cut short."""
    striped = {"color": RED, "pattern": {"shape": "/", "size": 6}}
    for name, batches_on, marker in ("Finished", _finished, {"color": FAINT}), ("Cut short", aborted_batches, striped):
        spans: list[Span] = []
        for number, row in enumerate(rows):
            batches = {} if row.is_folded else batches_on(row.case, row.tools[0], row.schedule)
            for (start, end), lots in batches.items():
                if end > since:
                    spans.append((number, start, end, f"<b>{name}</b><br>{literal(listed(lots, 12))}"))
        add_spans(figure, case, spans, BAR, name=name, marker=marker)


def _finished(case: Case, tool: Tool, schedule: Schedule) -> dict[tuple[float, float], list[str]]:
    """Returns the lots of each batch that was over before the plan begins, by its start and end."""
    aborted = {start for start, _ in aborted_batches(case, tool, schedule)}
    found: dict[tuple[float, float], list[str]] = {}
    for run in (run for run in schedule.history.runs if run.seen and run.tools == (tool.name,)):
        is_cut_short = run.track_in in aborted or case.has_stopped(run)
        if run.track_out is not None and run.track_out <= schedule.begins and not is_cut_short:
            found.setdefault((run.track_in, run.track_out), []).append(run.lot)
    return found


def _taken_periods(case: Case, tool: Tool, schedule: Schedule) -> list[tuple[float, float, str]]:
    """Returns (start, end, hover text) for each period in which work outside the plan takes up the tool."""
    own, now = {members[0].start for members in schedule.batches.get(tool.name, [])}, schedule.now or 0.0
    earlier = [p for p in schedule.others_on(tool.name) if p.end > schedule.begins and p.start not in own]
    periods = {(placed.start, placed.end, f"Earlier batch {literal(placed.batch)}") for placed in earlier}
    if tool.available_at > now and not tool.in_repair:
        periods.add((now, tool.available_at, f"Free from {moment_text(case, tool.available_at)}"))
    return sorted(periods)


def _stop_text(case: Case, stop: Downtime, otherwise: str) -> str:
    return f"<b>{literal(stop.reason or otherwise)}</b><br>{period_text(case, stop.start, stop.end)}"


def _services(case: Case, tool: Tool, schedule: Schedule) -> Iterator[tuple[float, float, str]]:
    for row in services_on(tool, schedule):
        left = ToolState.after_all(case, tool, schedule, row.start).left_text
        text = _stop_text(case, Downtime(row.start, row.end), "Service")
        yield row.start, row.end, f"{text}<br>Before it: {left}" if left else text


def _down_periods(case: Case, tool: Tool, schedule: Schedule, until: float) -> list[tuple[float, float, str]]:
    services = {(row.start, row.end) for row in services_on(tool, schedule)}
    others = (stop for stop in stops(tool, schedule) if (stop.start, stop.end) not in services)
    periods = [(stop.start, stop.end, _stop_text(case, stop, "Down")) for stop in others]
    if tool.down:
        emptied = max((batch[0].end for batch in schedule.batches.get(tool.name, [])), default=schedule.now or 0.0)
        periods.append((emptied, max(until, emptied), "<b>Down</b> until further notice"))
    elif tool.is_in_repair_at(now := schedule.now or 0.0):
        periods.append((now, tool.available_at, f"<b>Down</b> until {moment_text(case, tool.available_at)}"))
    return periods
