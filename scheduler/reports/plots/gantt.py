"""The Gantt charts: by tool and by lot."""

from collections.abc import Collection, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

import plotly.graph_objects as go

from scheduler.analysis.views import remark
from scheduler.model.batches import Batch, list_batches
from scheduler.model.case import Case, Lot, Tool
from scheduler.model.kpis import queue_times
from scheduler.model.maintenance import stops
from scheduler.model.result import Result
from scheduler.model.schedule import Schedule
from scheduler.model.wording import duration_text, listed, moment_text, moment_value
from scheduler.reports.plots.style import (
    ALERT,
    AMBER,
    BAND,
    CLEAR,
    FAINT,
    GREY,
    PALETTE,
    RED,
    Span,
    add_spans,
    label_colour,
    literal,
    recipe_colours,
    row_figure,
    set_time_axis,
)

BAR = 0.74  # of a row


class Block(NamedTuple):
    recipe: str
    span: Span
    label: str
    opacity: float
    height: float


def tool_gantt(
    case: Case,
    schedule: Schedule,
    tools: Sequence[Tool] | None = None,
    highlight: Collection[tuple[str, int]] | None = None,
    now: float | None = None,
    until: float | None = None,
) -> go.Figure:
    """A row per tool, by tool group. With `highlight`, batches that hold none of those (lot, step) are dimmed."""
    shown = in_group_order(case.tools if tools is None else tools)
    row_of = {tool.name: row for row, tool in enumerate(shown)}
    batches = [batch for batch in list_batches(case, schedule) if batch.tool.name in row_of]
    horizon = max((batch.end for batch in batches), default=60.0)
    figure = row_figure([tool.name for tool in shown])
    dimmed = [highlight is not None and all((p.lot, p.step) not in highlight for p in b.members) for b in batches]
    rows = [(row_of[batch.tool.name], batch, dim) for batch, dim in zip(batches, dimmed, strict=True)]
    _draw_tools(figure, case, [(tool, schedule) for tool in shown], rows, dimmed_opacity=0.18)
    set_time_axis(figure, case, 0, until or horizon)
    if now is not None:
        at = moment_value(case, now)
        figure.add_shape(
            type="line",
            x0=at,
            x1=at,
            y0=0,
            y1=1,
            yref="paper",
            line={"color": RED, "width": 2, "dash": "dash"},
            name="Replanned from",
            showlegend=True,
        )
    return figure


def paired_gantt(base: Result, scenario: Result, groups: Collection[str] = ()) -> go.Figure:
    """Two plans on one time axis: each tool's row in the base, and under it the same tool in the scenario."""
    sides = {"base": base, "scenario": scenario}
    tools = in_group_order(list({tool.name: tool for side in sides.values() for tool in side.case.tools}.values()))
    rows = [
        (label, side.case.tool_named[tool.name])
        for tool in tools
        for label, side in sides.items()
        if tool.name in side.case.tool_named and (not groups or tool.group in groups)
    ]
    row_of = {(label, tool.name): row for row, (label, tool) in enumerate(rows)}
    figure = row_figure([f"{tool.name} · {label}" for label, tool in rows])
    batches = [
        (row_of[label, batch.tool.name], batch, label == "base")
        for label, side in sides.items()
        for batch in list_batches(side.case, side.schedule)
        if (label, batch.tool.name) in row_of
    ]
    _draw_tools(
        figure, scenario.case, [(tool, sides[label].schedule) for label, tool in rows], batches, dimmed_opacity=0.45
    )
    set_time_axis(figure, scenario.case, 0, max((batch.end for _, batch, _ in batches), default=60.0))
    return figure


def _draw_tools(
    figure: go.Figure,
    case: Case,
    tools: list[tuple[Tool, Schedule]],
    batches: list[tuple[int, Batch, bool]],
    dimmed_opacity: float,
) -> None:
    """`batches` holds (row, batch, whether it is dimmed)."""
    lanes = _lanes(batches)
    blocks = [
        Block(
            batch.recipe,
            (lane[0], batch.start, batch.end, _batch_hover(case, batch)),
            _label(batch),
            dimmed_opacity if dimmed else 1.0,
            lane[1],
        )
        for (_, batch, dimmed), lane in zip(batches, lanes, strict=True)
    ]
    _add_unavailable(figure, case, tools, until=max((batch.end for _, batch, _ in batches), default=60.0))
    _add_blocks(figure, case, blocks)
    setups = [(row, b.start - b.setup, b.start, f"Setup: {duration_text(b.setup)}") for row, b, _ in batches if b.setup]
    add_spans(figure, case, setups, width=0.4, name="Setup", marker_color=GREY)
    short = [block.span for block, (_, batch, _) in zip(blocks, batches, strict=True) if batch.is_short]
    add_spans(
        figure,
        case,
        short,
        width=0.86,
        name="Short run",
        marker={"color": CLEAR, "line": {"color": ALERT, "width": 2.5}},
    )
    _add_group_bands(figure, [tool for tool, _ in tools])


def _lanes(batches: list[tuple[int, Batch, bool]]) -> list[tuple[float, float]]:
    """Each batch's middle and height. On a bench that overlaps its batches, they share the row in lanes."""
    ends: dict[int, list[float]] = {}
    taken = []
    for row, batch, _ in batches:
        own = ends.setdefault(row, [])
        lane = next(
            (lane for lane, end in enumerate(own) if end <= batch.start + 0.1 * (batch.end - batch.start)), len(own)
        )
        own[lane : lane + 1] = [batch.end]
        taken.append((row, lane))
    return [(row + BAR * ((lane + 0.5) / len(ends[row]) - 0.5), BAR / len(ends[row])) for row, lane in taken]


def _label(batch: Batch) -> str:
    return "{} · {:g}/{:g}".format(literal(batch.recipe), *batch.load[:2])


def in_group_order(tools: Sequence[Tool]) -> list[Tool]:
    groups = list(dict.fromkeys(tool.group for tool in tools))
    return sorted(tools, key=lambda tool: groups.index(tool.group))


def lot_gantt(case: Case, schedule: Schedule, lots: Sequence[Lot]) -> go.Figure:
    """A row per lot: its steps, its waits, and under them the window that each QTL allows."""
    row_of = {lot.name: row for row, lot in enumerate(lots)}
    figure = row_figure(list(row_of))
    blocks: list[Block] = []
    waits: list[Span] = []
    for row, lot in enumerate(lots):
        route = [schedule.of_step[lot.name, step.number] for step in lot.steps]
        for step, placed in zip(lot.steps, route, strict=True):
            title = f"<b>{literal(lot.name)}</b> step {step.number}: {literal(step.recipe)} on {literal(placed.tool)}"
            hover = f"{title}<br>{_period(case, placed.start, placed.end)}"
            blocks.append(Block(step.recipe, (row, placed.start, placed.end, hover), literal(placed.tool), 1.0, 0.62))
        gaps = [(lot.arrival, route[0].start), *((one.end, other.start) for one, other in pairwise(route))]
        waits += [(row, start, end, f"Waits {duration_text(end - start)}") for start, end in gaps if end > start]
    windows = [
        (
            row_of[queue.lot],
            queue.opens,
            queue.opens + queue.limit,
            f"QTL to step {queue.to_step}: {duration_text(queue.limit)}<br>Margin: {duration_text(queue.margin)}",
        )
        for queue in queue_times(case, schedule)
        if queue.lot in row_of
    ]
    add_spans(figure, case, waits, width=0.12, name="Waiting", marker_color=GREY)
    _add_blocks(figure, case, blocks)
    outline = {"color": "rgba(230, 159, 0, 0.3)", "line": {"color": AMBER, "width": 1}}
    add_spans(figure, case, windows, width=0.14, offset=0.31, name="QTL window", marker=outline)
    last_end = max((block.span[2] for block in blocks), default=60.0)
    set_time_axis(figure, case, min((lot.arrival for lot in lots), default=0.0), last_end)
    return figure


def _period(case: Case, start: float, end: float) -> str:
    return f"{moment_text(case, start)} to {moment_text(case, end)} ({duration_text(end - start)})"


def _batch_hover(case: Case, batch: Batch) -> str:
    return (
        f"<b>{literal(batch.recipe)}</b> on {literal(batch.tool.name)}, batch {literal(batch.name)}<br>"
        f"{_period(case, batch.start, batch.end)}<br>"
        f"{'{:g} of {:g} {}'.format(*batch.load)}: {literal(listed(batch.lots, 12))}"
        + (f"<br><b>{literal(note)}</b>" if (note := remark(batch)) else "")
    )


def _add_blocks(figure: go.Figure, case: Case, blocks: list[Block]) -> None:
    """A trace per colour. With more recipes than colours a legend would mislead, so there is none."""
    colours = recipe_colours(case)
    for colour in PALETTE:
        own = [block for block in blocks if colours[block[0]] == colour]
        if not own:
            continue
        recipes, spans, labels, opacities, heights = zip(*own, strict=True)
        add_spans(
            figure,
            case,
            list(spans),
            heights,
            name=literal(recipes[0]),
            showlegend=len(colours) <= len(PALETTE),
            marker={
                "color": colour,
                "opacity": opacities,
                "line": {"color": "rgba(255, 255, 255, 0.75)", "width": 0.6},
            },
            text=[label if opacity == 1 else "" for label, opacity in zip(labels, opacities, strict=True)],
            textposition="inside",
            insidetextanchor="middle",
            textangle=0,
            textfont={"size": 11, "color": label_colour(colour)},
        )
    figure.update_layout(uniformtext={"minsize": 10, "mode": "hide"})


def _add_unavailable(figure: go.Figure, case: Case, tools: list[tuple[Tool, Schedule]], until: float) -> None:
    busy: list[Span] = []
    down: list[Span] = []
    for row, (tool, schedule) in enumerate(tools):
        if tool.available_at > (began := schedule.now or 0.0):
            busy.append((row, began, tool.available_at, f"Free from {moment_text(case, tool.available_at)}"))
        others = {(p.start, p.end, p.batch) for p in schedule.carried if p.tool == tool.name}
        own = {members[0].start for members in schedule.batches.get(tool.name, [])}
        busy += [(row, start, end, f"Earlier batch {literal(name)}") for start, end, name in others if start not in own]
        down += [
            (
                row,
                stop.start,
                stop.end,
                f"<b>{literal(stop.reason or 'Down')}</b><br>{_period(case, stop.start, stop.end)}",
            )
            for stop in stops(tool, schedule)
        ]
        down += [(row, began, until, "<b>Down</b> until further notice")] * tool.down
    add_spans(figure, case, busy, name="Not yet free", marker_color=FAINT)
    hatched = {
        "color": FAINT,
        "line": {"color": GREY, "width": 1},
        "pattern": {"shape": "x", "fgcolor": GREY, "size": 6},
    }
    add_spans(figure, case, down, name="Downtime", marker=hatched)


def _add_group_bands(figure: go.Figure, tools: list[Tool]) -> None:
    shapes, labels, top = [], [], -0.5
    for index, (group, members) in enumerate(groupby(tools, key=lambda tool: tool.group)):
        bottom = top + len(list(members))
        if index % 2 == 0:
            area = {"xref": "paper", "x0": 0, "x1": 1, "y0": top, "y1": bottom}
            shapes.append({"type": "rect", **area, "fillcolor": BAND, "line": {"width": 0}, "layer": "below"})
        place = {"xref": "paper", "x": 1, "xanchor": "left", "y": (top + bottom) / 2}
        labels.append({"text": f"<b>{literal(group)}</b>", **place, "showarrow": False})
        top = bottom
    widest = max((len(tool.group) for tool in tools), default=0)
    figure.update_layout(shapes=shapes, annotations=labels, margin_r=min(16 + 9 * widest, 160))
