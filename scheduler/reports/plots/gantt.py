"""The Gantt chart by tool."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import plotly.graph_objects as go

from scheduler.analysis.views import remark
from scheduler.model.batches import Batch, list_batches
from scheduler.model.case import Case, Tool
from scheduler.model.kpis import tightest_into
from scheduler.model.result import Result
from scheduler.model.schedule import TOLERANCE, Schedule
from scheduler.model.wording import duration_text, listed, moment_value
from scheduler.reports.plots.bars import Bar, add_bars, add_busy_tools, make_room_for_legend, period_text, short_names
from scheduler.reports.plots.rows import BAR, Row, add_past, add_unavailable
from scheduler.reports.plots.style import (
    ALERT,
    AMBER,
    BAND,
    BLUE,
    CLEAR,
    GREY,
    RED,
    SKY,
    add_spans,
    literal,
    recipe_colours,
    row_figure,
    set_time_axis,
)

TOOLBAR_PIXELS = 40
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
    """What a Gantt chart shows, and how.

    `tools` is None for all tools. If `highlight` is given, batches that hold none of its (lot, step) pairs are dimmed.
    """

    tools: Sequence[Tool] | None = None
    highlight: Collection[tuple[str, int]] | None = None
    selected: str = ""
    folded: Collection[str] = ()  # tool groups that get one row
    colouring: str = RECIPE
    period: tuple[float, float] | None = None
    clock: float | None = None  # where the line for now is, if not at the time of the replan
    width: int = 1200  # roughly, in pixels


WHOLE = View()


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
    now = schedule.now if view.clock is None else view.clock
    if now is not None:
        at, line = moment_value(case, now), {"color": RED, "width": 2, "dash": "dash"}
        figure.add_shape(type="line", x0=at, x1=at, y0=0, y1=1, yref="paper", line=line, name="Now", showlegend=True)
    return figure


def paired_gantt(base: Result, scenario: Result, groups: Collection[str] = ()) -> go.Figure:
    """Two plans on one time axis: each tool's row in the base, and under it the same tool in the scenario."""
    sides = {"base": base, "scenario": scenario}
    tools = in_group_order(list({tool.name: tool for side in sides.values() for tool in side.case.tools}.values()))
    shown = [tool for tool in tools if not groups or tool.group in groups]
    rows = []
    for tool in shown:
        for label, side in sides.items():
            if own := side.case.tool_named.get(tool.name):
                opacity = 0.45 if side is base else 1
                rows.append(Row(f"{tool.name} · {label}", [own], side.case, side.schedule, opacity))
    return _draw(scenario.case, rows, WHOLE)


def in_group_order(tools: Sequence[Tool]) -> list[Tool]:
    groups = list(dict.fromkeys(tool.group for tool in tools))
    return sorted(tools, key=lambda tool: groups.index(tool.group))


class _Drawn(NamedTuple):
    batch: Batch
    row: Row
    middle: float
    height: float


def _draw(case: Case, rows: list[Row], view: View) -> go.Figure:
    batches = _batches_by_row(rows)
    begins = min((row.schedule.begins for row in rows), default=0.0)
    start, end = view.period or (begins, max((batch.end for own in batches for batch in own), default=begins + 60))
    figure, colours = row_figure([row.label for row in rows]), _Colours(case, rows, view.colouring)
    drawn: list[_Drawn] = []
    for number, (row, own) in enumerate(zip(rows, batches, strict=True)):
        if row.is_folded:
            add_busy_tools(figure, case, number, row.tools, own)
            own = [batch for batch in own if batch.hot_lots or _marks(batch, view) or _is_highlighted(batch, view)]
        drawn += _in_lanes(own, row, number)
    add_unavailable(figure, case, rows, end)
    add_past(figure, case, rows, start)
    setups = [(y, b.start - b.setup, b.start, f"Setup: {duration_text(b.setup)}") for b, _, y, _ in drawn if b.setup]
    add_spans(figure, case, setups, width=0.4, name="Setup", marker_color=GREY)

    short, bars, frames = short_names(case.recipes), [], dict[str, list[Bar]]()
    for batch, row, middle, height in drawn:
        span = middle, max(batch.start, min(start, begins)), batch.end, _hover(case, batch)
        fill, name = "{:g}/{:g}".format(*batch.load[:2]), short[batch.recipe]
        labels = [f"{batch.recipe} · {fill}", f"{name} · {fill}", name, fill]
        ident = f"group:{batch.tool.group}" if row.is_folded else f"batch:{batch.name}"
        opacity = row.opacity if view.highlight is None or _is_highlighted(batch, view) else 0.2
        bars.append(Bar(*colours.of(batch), span, height, labels, ident, opacity))
        for mark in _marks(batch, view):
            frames.setdefault(mark, []).append(bars[-1])
    margin = _add_group_bands(figure, rows) + 8 * max((len(row.label) for row in rows), default=0)
    add_bars(figure, case, bars, (view.width - margin) / max(end - start, 1), colours.order)
    _add_frames(figure, case, frames)
    _add_hot_marks(figure, case, drawn, min(start, begins))
    make_room_for_legend(figure, view.width)
    set_time_axis(figure, case, start, end)
    return figure


def _marks(batch: Batch, view: View) -> list[str]:
    """Returns the keys of the `FRAMES` that apply to the batch."""
    applies = {
        "Short run": batch.is_short,
        "Breaks a QTL": any(placed.late for placed in batch.members),
        "Pinned": batch.is_pinned,
        "Selected": batch.name == view.selected,
    }
    return [mark for mark in applies if applies[mark]]


def _is_highlighted(batch: Batch, view: View) -> bool:
    return any((placed.lot, placed.step) in (view.highlight or ()) for placed in batch.members)


def _add_frames(figure: go.Figure, case: Case, frames: dict[str, list[Bar]]) -> None:
    for mark, bars in frames.items():
        colour, thickness = FRAMES[mark]
        widths = [thickness if bar.height > 0.2 else 1 for bar in bars]
        marker = {"color": CLEAR, "line": {"color": colour, "width": widths}}
        spans, heights = [bar.span for bar in bars], [bar.height + 0.1 for bar in bars]
        add_spans(figure, case, spans, heights, name=mark, showlegend=mark != "Selected", marker=marker)


def _add_hot_marks(figure: go.Figure, case: Case, drawn: list[_Drawn], begins: float) -> None:
    """Puts a star on the corner of each batch with a hot lot. Unlike a frame, no other frame can hide it."""
    hot = [each for each in drawn if each.batch.hot_lots]
    if hot:
        figure.add_scatter(
            x=[moment_value(case, max(each.batch.start, begins)) for each in hot],
            y=[each.middle - each.height / 3 for each in hot],
            mode="markers",
            marker={"symbol": "star", "size": 14, "color": ALERT, "line": {"color": "white", "width": 1}},
            name="Hot lot",
            hoverinfo="skip",
            cliponaxis=False,
        )


def _batches_by_row(rows: list[Row]) -> list[list[Batch]]:
    """Returns each row's batches, in the order of their starts."""
    by_tool: dict[tuple[int, str], list[Batch]] = {}
    for row in {id(row.schedule): row for row in rows}.values():
        for batch in list_batches(row.case, row.schedule):
            by_tool.setdefault((id(row.schedule), batch.tool.name), []).append(batch)
    found = ([batch for tool in row.tools for batch in by_tool.get((id(row.schedule), tool.name), [])] for row in rows)
    return [sorted(own, key=lambda batch: batch.start) for own in found]


def _in_lanes(batches: list[Batch], row: Row, number: int) -> list[_Drawn]:
    """Gives each batch its place and height in the row. Batches that overlap share the row's height."""
    lanes, ends = [], list[float]()
    for batch in batches:
        nearly_begun = batch.start + 0.1 * (batch.end - batch.start)
        lanes.append(next((lane for lane, end in enumerate(ends) if end <= nearly_begun), len(ends)))
        ends[lanes[-1] : lanes[-1] + 1] = [batch.end]
    height = BAR / max(len(ends), 1)
    middles = [number - BAR / 2 + height * (lane + 0.5) for lane in lanes]
    return [_Drawn(batch, row, middle, height) for batch, middle in zip(batches, middles, strict=True)]


class _Colours:
    def __init__(self, case: Case, rows: list[Row], colouring: str) -> None:
        self._colouring, self._recipes = colouring, recipe_colours(case)
        self._queues = tightest_into(case, rows[0].schedule) if colouring == MARGIN and rows else {}
        self.order = {RECIPE: list(self._recipes), MARGIN: list(MARGIN_CLASSES), FILL: list(FILL_CLASSES)}[colouring]

    def of(self, batch: Batch) -> tuple[str, str]:
        """Returns the batch's legend entry and colour. Its margin is the thinnest of the QTLs that it ends."""
        if self._colouring == RECIPE:
            return batch.recipe, self._recipes[batch.recipe]
        steps = [(placed.lot, placed.step) for placed in batch.members]
        margins = [self._queues[step].margin for step in steps if step in self._queues]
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


def _add_group_bands(figure: go.Figure, rows: list[Row]) -> int:
    """Shades every other tool group and names the groups, and returns the right margin's width in pixels.

    A name that the rows already show is left out.
    """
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
    margin = TOOLBAR_PIXELS + min(9 * max((len(group) for group, _ in labels), default=0), 144)
    names = [{"text": f"<b>{literal(group)}</b>", **place, "showarrow": False} for group, place in labels]
    figure.update_layout(shapes=shapes, annotations=names, margin_r=margin)
    return margin
