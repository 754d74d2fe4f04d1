"""The Gantt charts: by tool and by lot."""

from collections.abc import Collection, Sequence
from itertools import groupby, pairwise

import plotly.graph_objects as go

from scheduler.model.batches import Batch, list_batches
from scheduler.model.case import Case, Lot, Tool
from scheduler.model.kpis import queue_times
from scheduler.model.result import Result
from scheduler.model.schedule import Schedule
from scheduler.model.wording import duration_text, listed, moment_text, moment_value
from scheduler.reports.plots.style import (
    AMBER,
    BAND,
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

Block = tuple[str, Span, str, float]  # recipe, span, label, opacity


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
    _draw_tools(figure, case, shown, rows, dimmed_opacity=0.18)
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
    _draw_tools(figure, scenario.case, [tool for _, tool in rows], batches, dimmed_opacity=0.45)
    set_time_axis(figure, scenario.case, 0, max((batch.end for _, batch, _ in batches), default=60.0))
    return figure


def _draw_tools(
    figure: go.Figure, case: Case, tools: list[Tool], batches: list[tuple[int, Batch, bool]], dimmed_opacity: float
) -> None:
    """`batches` holds (row, batch, whether it is dimmed)."""
    blocks = [
        (
            batch.recipe,
            (row, batch.start, batch.end, _batch_hover(case, batch)),
            f"{literal(batch.recipe)} · {len(batch.members)}/{batch.tool.capacity}",
            dimmed_opacity if dimmed else 1.0,
        )
        for row, batch, dimmed in batches
    ]
    _add_blocks(figure, case, blocks)
    setups = [(row, b.start - b.setup, b.start, f"Setup: {duration_text(b.setup)}") for row, b, _ in batches if b.setup]
    add_spans(figure, case, setups, width=0.4, name="Setup", marker_color=GREY)
    _add_unavailable(figure, case, tools)
    _add_group_bands(figure, tools)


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
            blocks.append((step.recipe, (row, placed.start, placed.end, hover), literal(placed.tool), 1.0))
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
    _add_blocks(figure, case, blocks, width=0.62)
    outline = {"color": "rgba(230, 159, 0, 0.3)", "line": {"color": AMBER, "width": 1}}
    add_spans(figure, case, windows, width=0.14, offset=0.31, name="QTL window", marker=outline)
    last_end = max((span[2] for _, span, _, _ in blocks), default=60.0)
    set_time_axis(figure, case, min((lot.arrival for lot in lots), default=0.0), last_end)
    return figure


def _period(case: Case, start: float, end: float) -> str:
    return f"{moment_text(case, start)} to {moment_text(case, end)} ({duration_text(end - start)})"


def _batch_hover(case: Case, batch: Batch) -> str:
    return (
        f"<b>{literal(batch.recipe)}</b> on {literal(batch.tool.name)}, batch {literal(batch.name)}<br>"
        f"{_period(case, batch.start, batch.end)}<br>"
        f"{len(batch.members)} of {batch.tool.capacity} places: {literal(listed(batch.lots, 12))}"
    )


def _add_blocks(figure: go.Figure, case: Case, blocks: list[Block], width: float = 0.74) -> None:
    """A trace per colour. With more recipes than colours a legend would mislead, so there is none."""
    colours = recipe_colours(case)
    for colour in PALETTE:
        own = [block for block in blocks if colours[block[0]] == colour]
        if not own:
            continue
        recipes, spans, labels, opacities = zip(*own, strict=True)
        add_spans(
            figure,
            case,
            list(spans),
            width,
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


def _add_unavailable(figure: go.Figure, case: Case, tools: list[Tool]) -> None:
    busy = [
        (row, 0.0, tool.available_at, f"Free from {moment_text(case, tool.available_at)}")
        for row, tool in enumerate(tools)
        if tool.available_at > 0
    ]
    down = [
        (row, down.start, down.end, f"<b>{literal(down.reason or 'Down')}</b><br>{_period(case, down.start, down.end)}")
        for row, tool in enumerate(tools)
        for down in tool.downtime
    ]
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
