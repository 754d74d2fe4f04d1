"""The bars of a Gantt chart: their colours, the labels that fit them, and their legend."""

import re
from collections.abc import Collection, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
import plotly.graph_objects as go

from scheduler.model.batches import Batch
from scheduler.model.case import Case, Tool
from scheduler.model.wording import duration_text, moment_text
from scheduler.reports.plots.style import Span, add_spans, label_colour, literal

BUSY, SLATE = "Share of tools busy", "#7F9BB3"
LETTER_PIXELS = 6.2
MOST_IN_LEGEND, MOST_ON_TOP = 56, 12


class Bar(NamedTuple):
    """A bar of a Gantt chart.

    `name` is its entry in the legend, and `ident` is what a click on it reports. `labels` run from long to short.
    """

    name: str
    colour: str
    span: Span
    height: float
    labels: Sequence[str] = ()
    ident: str = ""
    opacity: float = 1.0


def add_bars(figure: go.Figure, case: Case, bars: list[Bar], pixels_per_minute: float, order: Collection[str]) -> None:
    """Adds the bars with a trace for each legend entry, or for each colour if there are too many entries."""
    has_legend = len({bar.name for bar in bars}) <= MOST_IN_LEGEND
    traces: dict[str, list[Bar]] = {name: [] for name in order}
    for bar in bars:
        traces.setdefault(bar.name if has_legend else bar.colour, []).append(bar)
    for own in filter(None, traces.values()):
        is_thick = max(bar.height for bar in own) > 0.2
        outline = {"color": "rgba(255, 255, 255, 0.75)", "width": 0.6 if is_thick else 0}
        add_spans(
            figure,
            case,
            [bar.span for bar in own],
            [bar.height for bar in own],
            name=literal(own[0].name),
            showlegend=has_legend,
            marker={"color": own[0].colour, "opacity": [bar.opacity for bar in own], "line": outline},
            customdata=[bar.ident for bar in own],
            text=[_fitting(bar, pixels_per_minute) for bar in own],
            textposition="inside",
            insidetextanchor="middle",
            textangle=0,
            textfont={"size": 11, "color": label_colour(own[0].colour)},
        )
    figure.update_layout(uniformtext={"minsize": 10, "mode": "hide"}, showlegend=True)


def add_busy_tools(figure: go.Figure, case: Case, row: int, tools: Sequence[Tool], batches: Sequence[Batch]) -> None:
    """Draws a folded group's row. The height of its bars shows the share of the tools that are busy."""
    times = sorted({time for batch in batches for time in (batch.start, batch.end)})
    starts, ends = (np.searchsorted(times, [getattr(batch, end) for batch in batches]) for end in ("start", "end"))
    is_busy = {tool.name: np.zeros(len(times), bool) for tool in tools}
    for batch, first, end in zip(batches, starts, ends, strict=True):
        is_busy[batch.tool.name][first:end] = True
    counts, spans, heights = np.sum(list(is_busy.values()), axis=0), list[Span](), []
    for count, own in groupby(range(len(times) - 1), key=counts.__getitem__):
        indices, height = list(own), 0.9 * count / len(tools)
        start, end = times[indices[0]], times[indices[-1] + 1]
        hover = f"<b>{count} of {len(tools)} tools busy</b><br>{period_text(case, start, end)}<br>Click to unfold"
        spans.append((row + 0.45 - height / 2, start, end, hover))
        heights.append(height)
    is_first = all(trace.name != BUSY for trace in figure.data)
    style = {"marker": {"color": SLATE, "line": {"width": 0}}, "legendgroup": BUSY, "showlegend": is_first}
    add_spans(figure, case, spans, heights, name=BUSY, customdata=[f"group:{tools[0].group}"] * len(spans), **style)


def _fitting(bar: Bar, pixels_per_minute: float) -> str:
    """Returns the longest label that fits the bar, or else the shortest, which zooming in brings out.

    Dimmed and thin bars get none.
    """
    if bar.opacity < 1 or bar.height < 0.5 or not bar.labels:
        return ""
    room = (bar.span[2] - bar.span[1]) * pixels_per_minute - 6
    return literal(next((label for label in bar.labels if LETTER_PIXELS * len(label) <= room), bar.labels[-1]))


def make_room_for_legend(figure: go.Figure, width: int) -> None:
    """Enlarges the chart for its legend. A long legend goes below, where it does not push the plan off the screen."""
    widths = [50 + 7 * len(trace.name) for trace in figure.data if trace.showlegend is not False]
    rows = 1 if sum(widths) <= width else -(-len(widths) // max(width // max(widths), 1))
    if len(widths) > MOST_ON_TOP and rows > 2:
        pixels = 20 * rows + 16
        figure.update_layout(
            legend={"y": 0, "yanchor": "bottom", "maxheight": pixels},
            margin={"t": 44, "b": pixels},
            height=figure.layout.height + pixels - 26,
        )
    elif rows > 1:
        figure.update_layout(margin_t=70 + 20 * (rows - 1), height=figure.layout.height + 20 * (rows - 1))


def short_names(names: Collection[str]) -> dict[str, str]:
    """Each name without its last word, where that still tells it from the others."""
    stems = {name: re.sub(r"(?<=.{3})[ _.][^ _.]*$", "", name) for name in names}
    taken = list(stems.values())
    return {name: stem if taken.count(stem) == 1 else name for name, stem in stems.items()}


def period_text(case: Case, start: float, end: float) -> str:
    return f"{moment_text(case, start)} to {moment_text(case, end)} ({duration_text(end - start)})"
