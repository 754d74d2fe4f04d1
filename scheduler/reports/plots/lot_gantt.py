"""The Gantt chart by lot."""

from collections.abc import Sequence
from itertools import pairwise

import plotly.graph_objects as go

from scheduler.model.case import Case
from scheduler.model.kpis import queue_times
from scheduler.model.lot import Lot
from scheduler.model.schedule import Schedule
from scheduler.model.wording import duration_text
from scheduler.reports.plots.bars import Bar, add_bars, make_room_for_legend, period_text
from scheduler.reports.plots.style import (
    AMBER,
    GREY,
    Span,
    add_spans,
    literal,
    recipe_colours,
    row_figure,
    set_time_axis,
)


def lot_gantt(case: Case, schedule: Schedule, lots: Sequence[Lot], width: int = 1200) -> go.Figure:
    """A row per lot: its steps, its waits, and under them the window that each QTL allows."""
    row_of = {lot.name: row for row, lot in enumerate(lots)}
    figure = row_figure(list(row_of))
    bars, colours = list[Bar](), recipe_colours(case)
    waits: list[Span] = []
    for row, lot in enumerate(lots):
        route = [schedule.of_step[lot.name, step.number] for step in lot.steps]
        for step, placed in zip(lot.steps, route, strict=True):
            title = f"<b>{literal(lot.name)}</b> step {step.number}: {literal(step.recipe)} on {literal(placed.tool)}"
            hover = f"{title}<br>{period_text(case, placed.start, placed.end)}"
            span = row, placed.start, placed.end, hover
            bars.append(
                Bar(step.recipe, colours[step.recipe], span, 0.62, [placed.tool], f"step:{step.number}:{lot.name}")
            )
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
    outline = {"color": "rgba(230, 159, 0, 0.3)", "line": {"color": AMBER, "width": 1}}
    add_spans(figure, case, windows, width=0.14, offset=0.31, name="QTL window", marker=outline)
    first, last = min((lot.arrival for lot in lots), default=0.0), max((bar.span[2] for bar in bars), default=60.0)
    add_bars(figure, case, bars, (width - 150) / max(last - first, 1), colours)
    make_room_for_legend(figure, width)
    set_time_axis(figure, case, first, last)
    return figure
