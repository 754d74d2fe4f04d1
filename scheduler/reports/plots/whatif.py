"""Charts of a scenario's effect on lots, and of a sweep."""

from collections.abc import Sequence

import pandas as pd
import plotly.graph_objects as go

from scheduler.planning.sweep import SweepPoint
from scheduler.reports.plots.style import BLUE, GREY, RED, literal, new_figure, row_figure

MOST_EACH_WAY = 5


def shift_chart(shifts: pd.DataFrame) -> go.Figure:
    """The lots that lose and gain most, from `differences.lot_shifts`."""
    hours = shifts["Later by (h)"]
    shown = pd.concat([shifts[hours < 0].head(MOST_EACH_WAY), shifts[hours > 0].tail(MOST_EACH_WAY)])[::-1]
    figure = row_figure(shown["Lot"].tolist()).update_layout(margin_t=30, height=60 + 26 * max(len(shown), 2))
    values = shown["Later by (h)"]
    colours = [RED if value > 0 else BLUE for value in values]
    figure.add_bar(orientation="h", x=values, marker_color=colours, hovertemplate="%{x:+.1f} h<extra></extra>")
    return figure.update_xaxes(ticksuffix=" h", zeroline=True, zerolinecolor=GREY)


def sweep_chart(points: Sequence[SweepPoint], quantity: str) -> go.Figure:
    figure = new_figure(
        360, xaxis_title=literal(quantity), yaxis_title="Weighted cycle time per lot (h)", showlegend=True
    )
    for name, colour, partial in (("All lots planned", BLUE, False), ("Some lots set aside", RED, True)):
        own = [point for point in points if point.mean_cycle_times and bool(point.set_aside) == partial]
        times = [[minutes / 60 for minutes in point.mean_cycle_times] for point in own]
        figure.add_scatter(
            x=[point.value for point in own],
            y=[hours[0] for hours in times],
            error_y={
                "array": [max(hours) - hours[0] for hours in times],
                "arrayminus": [hours[0] - min(hours) for hours in times],
            },
            name=name,
            mode="markers" if partial else "lines+markers",
            line_color=colour,
            marker={"size": 10, "symbol": "x" if partial else "circle"},
            hovertemplate="%{x}: %{y:.2f} h<extra></extra>",
        )
    return figure.update_xaxes(tickvals=[point.value for point in points])
