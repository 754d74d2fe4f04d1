"""Charts of where a lot's time goes, and of its risk of missing a QTL."""

from typing import Any

import pandas as pd
import plotly.graph_objects as go

from scheduler.analysis import explain
from scheduler.analysis.stress import CHANCE
from scheduler.model.case import Case
from scheduler.model.lot import Lot
from scheduler.model.wording import duration_text
from scheduler.reports.plots.style import (
    AMBER,
    BLUE,
    GREEN,
    GREY,
    OLIVE,
    PINK,
    RED,
    SKY,
    WINE,
    add_spans,
    literal,
    row_figure,
    set_time_axis,
)

PART_COLOURS = {
    explain.PROCESSING: BLUE,
    explain.TRANSFER: SKY,
    explain.TOOL: AMBER,
    explain.MATES: GREEN,
    explain.SETUP: GREY,
    explain.SERVICE: WINE,
    explain.NO_STARTS: OLIVE,
    explain.HELD: PINK,
    explain.ON_HOLD: RED,
}


def timeline_chart(case: Case, lot: Lot, stretches: list[explain.Stretch]) -> go.Figure:
    row_of = {step.number: row for row, step in enumerate(lot.steps)}
    figure = row_figure([f"Step {step.number}: {step.recipe}" for step in lot.steps])
    for part, colour in PART_COLOURS.items():
        own = [stretch for stretch in stretches if stretch.part == part]
        labels = [literal(f"for {each.awaited}") if each.awaited else "" for each in own]
        spans = [
            (row_of[each.step], each.start, each.end, f"{part}: {duration_text(each.end - each.start)}") for each in own
        ]
        text: dict[str, Any] = {"text": labels, "textposition": "inside", "insidetextanchor": "middle", "textangle": 0}
        add_spans(figure, case, spans, name=part, marker_color=colour, **text)
    set_time_axis(figure, case, lot.arrival, stretches[-1].end)
    return figure.update_layout(showlegend=True, uniformtext={"minsize": 11, "mode": "hide"})


def parts_chart(minutes: dict[str, float]) -> go.Figure:
    rare = explain.TRANSFER, explain.ON_HOLD, explain.SERVICE, explain.NO_STARTS
    shown = {part: value for part, value in minutes.items() if value or part not in rare}
    colours, labels = [PART_COLOURS[part] for part in shown], [duration_text(value) for value in shown.values()]
    return _labelled_bars(list(shown), list(shown.values()), colours, labels)


def risk_chart(lots: pd.DataFrame) -> go.Figure:
    """Plots each lot's chance of a miss, from rows of `Stress.lots`."""
    chances = lots[CHANCE].tolist()
    colours = [RED if chance > 0.05 else BLUE for chance in chances]
    return _labelled_bars(lots["Lot"].tolist(), chances, colours, [f"{chance:.0%}" for chance in chances])


def _labelled_bars(names: list[str], values: list[float], colours: list[str], labels: list[str]) -> go.Figure:
    figure = row_figure(names).update_layout(margin_t=8, height=20 + 30 * len(names))
    figure.add_bar(
        orientation="h", x=values, marker_color=colours, text=labels, textposition="outside", hoverinfo="skip"
    )
    return figure.update_xaxes(visible=False, range=[0, 1.4 * max(values) or 1])
