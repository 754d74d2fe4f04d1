"""The Gantt chart by tool."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import plotly.graph_objects as go

from scheduler.analysis.views import remark
from scheduler.model.batches import Batch, list_batches
from scheduler.model.case import Case, Tool
from scheduler.model.kpis import queue_times
from scheduler.model.maintenance import stops
from scheduler.model.result import Result
from scheduler.model.schedule import TOLERANCE, Schedule
from scheduler.model.wording import duration_text, listed, moment_text, moment_value
from scheduler.reports.plots.bars import Bar, add_bars, period_text, short_names
from scheduler.reports.plots.style import (
    ALERT,
    AMBER,
    BAND,
    BLUE,
    CLEAR,
    FAINT,
    GREY,
    RED,
    SKY,
    Span,
    add_spans,
    literal,
    recipe_colours,
    row_figure,
    set_time_axis,
)

BAR = 0.74  # of a row
RECIPE, MARGIN, FILL = COLOURINGS = "Recipe", "Margin", "Fill"
BROKEN = "#B0003A"
FRAMES = {"Short run": (ALERT, 2.5), "Breaks a QTL": (BROKEN, 4), "Pinned": (GREY, 4), "Selected": ("#7B2FF7", 3)}
# Each class is for values under its limit.
MARGIN_CLASSES = {
    "Broken": (-TOLERANCE, BROKEN),
    "Under 15 min": (15, RED),
    "15 to 60 min": (60, AMBER),
    "1 to 2 h": (120, SKY),
    "2 h or more": (1e12, BLUE),
}
FILL_CLASSES = {"Under half": (0.5, RED), "Half to 75%": (0.75, AMBER), "75% or more": (0.999, SKY), "Full": (2, BLUE)}


@dataclass(frozen=True)
class View:
    """`tools` is None for all. With `highlight`, batches that hold none of those (lot, step) are dimmed."""

    tools: Sequence[Tool] | None = None
    highlight: Collection[tuple[str, int]] | None = None
    selected: str = ""
    folded: Collection[str] = ()  # tool groups that get one row
    colouring: str = RECIPE
    period: tuple[float, float] | None = None
    width: int = 1200  # about, in pixels


WHOLE = View()


class Row(NamedTuple):
    """`tools` has all those of a folded group, or else one."""

    label: str
    tools: list[Tool]
    case: Case
    schedule: Schedule
    opacity: float = 1.0


def tool_rows(case: Case, schedule: Schedule, view: View) -> list[Row]:
    rows = []
    for group, members in groupby(
        in_group_order(case.tools if view.tools is None else view.tools), lambda tool: tool.group
    ):
        tools = list(members)
        if group in view.folded and len(tools) > 1:
            rows.append(Row(f"▸ {group} ({len(tools)})", tools, case, schedule))
        else:
            rows += [Row(tool.name, [tool], case, schedule) for tool in tools]
    return rows


def tool_gantt(case: Case, schedule: Schedule, view: View = WHOLE) -> go.Figure:
    figure = _draw(case, tool_rows(case, schedule, view), view)
    if schedule.now is not None:
        at, line = moment_value(case, schedule.now), {"color": RED, "width": 2, "dash": "dash"}
        figure.add_shape(type="line", x0=at, x1=at, y0=0, y1=1, yref="paper", line=line, name="Now", showlegend=True)
    return figure


def paired_gantt(base: Result, scenario: Result, groups: Collection[str] = ()) -> go.Figure:
    """Two plans on one time axis: each tool's row in the base, and under it the same tool in the scenario."""
    sides = {"base": base, "scenario": scenario}
    tools = in_group_order(list({tool.name: tool for side in sides.values() for tool in side.case.tools}.values()))
    rows = [
        Row(
            f"{tool.name} · {label}",
            [side.case.tool_named[tool.name]],
            side.case,
            side.schedule,
            0.45 if side is base else 1,
        )
        for tool in tools
        for label, side in sides.items()
        if tool.name in side.case.tool_named and (not groups or tool.group in groups)
    ]
    return _draw(scenario.case, rows, WHOLE)


def in_group_order(tools: Sequence[Tool]) -> list[Tool]:
    groups = list(dict.fromkeys(tool.group for tool in tools))
    return sorted(tools, key=lambda tool: groups.index(tool.group))


def _draw(case: Case, rows: list[Row], view: View) -> go.Figure:
    placed = _placed_batches(rows)
    begins = min((row.schedule.begins for row in rows), default=0.0)
    start, end = view.period or (begins, max((batch.end for batch, *_ in placed), default=begins + 60))
    figure, colours = row_figure([row.label for row in rows]), _Colours(case, rows, view.colouring)
    short, bars, frames = short_names(case.recipes), [], dict[str, list[tuple[Span, float]]]()
    for batch, row, middle, height in placed:
        span, fill = (
            (middle, max(batch.start, min(start, begins)), batch.end, _hover(case, batch)),
            "{:g}/{:g}".format(*batch.load[:2]),
        )
        is_folded, name = len(row.tools) > 1, short[batch.recipe]
        is_dimmed = view.highlight is not None and all((p.lot, p.step) not in view.highlight for p in batch.members)
        ident = f"group:{batch.tool.group}" if is_folded else f"batch:{batch.name}"
        labels = f"{batch.recipe} · {fill}", f"{name} · {fill}", name, fill
        bars.append(Bar(*colours.of(batch), span, height, labels, ident, 0.2 if is_dimmed else row.opacity))
        marks = {
            "Short run": batch.is_short,
            "Breaks a QTL": any(placed.late for placed in batch.members),
            "Pinned": batch.members[0].pinned,
            "Selected": batch.name == view.selected,
        }
        for mark in filter(marks.__getitem__, marks):
            frames.setdefault(mark, []).append((span, height + 0.1 * (not is_folded)))
    _add_unavailable(figure, case, rows, end)
    setups = [
        (y, b.start - b.setup, b.start, f"Setup: {duration_text(b.setup)}")
        for b, row, y, _ in placed
        if b.setup and len(row.tools) == 1
    ]
    add_spans(figure, case, setups, width=0.4, name="Setup", marker_color=GREY)
    for mark, own in frames.items():
        colour, thickness = FRAMES[mark]
        widths = [thickness if height > 0.2 else 1 for _, height in own]  # a folded group's lanes are thin
        style = {"marker": {"color": CLEAR, "line": {"color": colour, "width": widths}}}
        add_spans(
            figure,
            case,
            [span for span, _ in own],
            [height for _, height in own],
            name=mark,
            showlegend=mark != "Selected",
            **style,
        )
    margin = _add_group_bands(figure, rows) + 8 * max((len(row.label) for row in rows), default=0)
    marks_from = len(figure.data) - len(frames)
    add_bars(figure, case, bars, (view.width - margin) / max(end - start, 1), colours.order, view.width)
    figure.data = (
        *figure.data[:marks_from],
        *figure.data[marks_from + len(frames) :],
        *figure.data[marks_from : marks_from + len(frames)],
    )
    set_time_axis(figure, case, start, end)
    return figure


def _placed_batches(rows: list[Row]) -> list[tuple[Batch, Row, float, float]]:
    """Each batch with its row, middle and height. Overlapping batches, and a folded group's tools, each get a lane."""
    by_tool: dict[tuple[int, str], list[Batch]] = {}
    for row in {id(row.schedule): row for row in rows}.values():
        for batch in list_batches(row.case, row.schedule):
            by_tool.setdefault((id(row.schedule), batch.tool.name), []).append(batch)
    placed = []
    for number, row in enumerate(rows):
        own = [
            (batch, lane)
            for lane, tool in enumerate(row.tools)
            for batch in by_tool.get((id(row.schedule), tool.name), [])
        ]
        lanes, height = len(row.tools), 0.9 if len(row.tools) > 1 else BAR
        if lanes == 1:
            ends: list[float] = []
            for index, (batch, _) in enumerate(own):
                lane = next(
                    (n for n, end in enumerate(ends) if end <= batch.start + 0.1 * (batch.end - batch.start)), len(ends)
                )
                ends[lane : lane + 1], own[index] = [batch.end], (batch, lane)
            lanes = len(ends)
        placed += [(batch, row, number + height * ((lane + 0.5) / lanes - 0.5), height / lanes) for batch, lane in own]
    return placed


class _Colours:
    def __init__(self, case: Case, rows: list[Row], colouring: str) -> None:
        self._colouring, self._recipes = colouring, recipe_colours(case)
        self._margins: dict[tuple[str, int], float] = {}
        for queue in queue_times(case, rows[0].schedule) if colouring == MARGIN and rows else ():
            self._margins[queue.lot, queue.to_step] = min(
                self._margins.get((queue.lot, queue.to_step), 1e11), queue.margin
            )
        self.order = {RECIPE: list(self._recipes), MARGIN: list(MARGIN_CLASSES), FILL: list(FILL_CLASSES)}[colouring]

    def of(self, batch: Batch) -> tuple[str, str]:
        """Its entry in the legend, and its colour. A batch's margin is the thinnest of the QTLs that it ends."""
        if self._colouring == RECIPE:
            return batch.recipe, self._recipes[batch.recipe]
        margins = [
            self._margins[key] for placed in batch.members if (key := (placed.lot, placed.step)) in self._margins
        ]
        if self._colouring == MARGIN and not margins:
            return "Ends no QTL", "#B8BEC4"
        value, classes = (min(margins), MARGIN_CLASSES) if self._colouring == MARGIN else (batch.fill, FILL_CLASSES)
        return next((name, colour) for name, (limit, colour) in classes.items() if value < limit)


def _hover(case: Case, batch: Batch) -> str:
    return (
        f"<b>{literal(batch.recipe)}</b> on {literal(batch.tool.name)}, batch {literal(batch.name)}<br>"
        f"{period_text(case, batch.start, batch.end)}<br>"
        f"{'{:g} of {:g} {}'.format(*batch.load)}: {literal(listed(batch.lots, 12))}"
        + (f"<br><b>{literal(note)}</b>" if (note := remark(batch)) else "")
    )


def _add_unavailable(figure: go.Figure, case: Case, rows: list[Row], until: float) -> None:
    busy: list[tuple[Span, float]] = []
    down: list[tuple[Span, float]] = []
    for number, row in enumerate(rows):
        began, height = row.schedule.now or 0.0, BAR if len(row.tools) == 1 else 0.9 / len(row.tools)
        for lane, tool in enumerate(row.tools):
            y = number + height * (lane + 0.5 - len(row.tools) / 2)
            own = {members[0].start for members in row.schedule.batches.get(tool.name, [])}
            others = {
                (p.start, p.end, f"Earlier batch {literal(p.batch)}")
                for p in row.schedule.carried
                if p.tool == tool.name and p.batch and p.end > row.schedule.begins and p.start not in own
            }
            others |= (
                {(began, tool.available_at, f"Free from {moment_text(case, tool.available_at)}")}
                if tool.available_at > began
                else set()
            )
            periods = [
                (s.start, s.end, f"<b>{literal(s.reason or 'Down')}</b><br>{period_text(case, s.start, s.end)}")
                for s in stops(tool, row.schedule)
            ]
            periods += [(began, until, "<b>Down</b> until further notice")] * tool.down
            busy += [((y, *period), height) for period in sorted(others)]
            down += [((y, *period), height) for period in periods]
    hatched = {
        "color": FAINT,
        "line": {"color": GREY, "width": 1},
        "pattern": {"shape": "x", "fgcolor": GREY, "size": 6},
    }
    for name, found, marker in (("Not yet free", busy, {"color": FAINT}), ("Downtime", down, hatched)):
        add_spans(figure, case, [span for span, _ in found], [height for _, height in found], name=name, marker=marker)


def _add_group_bands(figure: go.Figure, rows: list[Row]) -> int:
    """Returns the width of the margin that their names take. A name that the rows already show is left out."""
    shapes, labels, top = [], [], -0.5
    for index, (group, members) in enumerate(groupby(rows, key=lambda row: row.tools[0].group)):
        own = list(members)
        bottom = top + len(own)
        if index % 2 == 0:
            area = {"xref": "paper", "x0": 0, "x1": 1, "y0": top, "y1": bottom}
            shapes.append({"type": "rect", **area, "fillcolor": BAND, "line": {"width": 0}, "layer": "below"})
        if not all(group in row.label for row in own):
            labels.append((group, {"xref": "paper", "x": 1, "xanchor": "left", "y": (top + bottom) / 2}))
        top = bottom
    margin = min(16 + 9 * max((len(group) for group, _ in labels), default=0), 160)
    names = [{"text": f"<b>{literal(group)}</b>", **place, "showarrow": False} for group, place in labels]
    figure.update_layout(shapes=shapes, annotations=names, margin_r=margin)
    return margin
