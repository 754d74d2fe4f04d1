"""Charts of a study."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from scheduler.reports.plots.style import AMBER, BLUE, GREEN, GREY, PINK, RED, SKY, new_figure

COLOURS = BLUE, AMBER, GREEN, PINK, RED, SKY, GREY
TOTAL = "Total weighted cycle time (h)"


def box_plot(totals: dict[str, list[float]]) -> go.Figure:
    figure = new_figure(340, yaxis_title=TOTAL, showlegend=False)
    for (label, values), colour in zip(totals.items(), COLOURS, strict=False):
        figure.add_box(
            y=np.array(values) / 60, name=label, marker_color=colour, boxpoints="all", pointpos=0, boxmean=True
        )
    return figure


def convergence_bands(curves: dict[str, list[list[list[float]]]], seconds: float) -> go.Figure:
    """For each variant the mean of its runs' best plans, in a band from the best run to the worst."""
    figure = new_figure(340, xaxis_title="Seconds", yaxis_title=TOTAL, showlegend=True)
    for (label, runs), colour in zip(curves.items(), COLOURS, strict=False):
        if not runs:
            continue
        begins = max(run[0][0] for run in runs)
        times = np.linspace(begins, max(seconds, begins), 100)
        steps = [np.array(run).T for run in runs]
        hours = np.array([best[np.searchsorted(at, times, side="right") - 1] for at, best in steps]) / 60
        outline = {"x": [*times, *times[::-1]], "y": [*hours.min(axis=0), *hours.max(axis=0)[::-1]]}
        band = {"fill": "toself", "fillcolor": colour, "opacity": 0.15, "mode": "none", "hoverinfo": "skip"}
        figure.add_scatter(**outline, **band, legendgroup=label, showlegend=False)
        figure.add_scatter(
            x=times, y=hours.mean(axis=0), name=label, legendgroup=label, mode="lines", line_color=colour
        )
    return figure


def level_plot(means: dict[str, pd.Series]) -> go.Figure:
    figure = make_subplots(cols=len(means), shared_yaxes=True, figure=new_figure(300, showlegend=False))
    for column, (factor, series) in enumerate(means.items(), 1):
        figure.add_scatter(x=series.index, y=series, line_color=BLUE, marker_size=10, name=factor, row=1, col=column)
        figure.update_xaxes(title_text=factor, tickvals=series.index, col=column)
    return figure.update_yaxes(title_text="Mean RPD (%)", col=1)
