"""Charts of a scenario's effect on lots, of a sweep and of a simulation."""

from collections.abc import Callable, Sequence
from statistics import mean

import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from scheduler.analysis.simulated import LABELS, Simulated, half_interval
from scheduler.planning.sweep import SweepPoint, always_lost, comparable
from scheduler.reports.plots.style import AMBER, BLUE, GREY, RED, SKY, literal, new_figure, row_figure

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


def sweep_chart(points: Sequence[SweepPoint], quantity: str, today: float) -> go.Figure:
    figure = new_figure(
        360, xaxis_title=literal(quantity), yaxis_title="Weighted cycle time per lot (h)", showlegend=True
    )
    on_the_line = comparable(points)
    times = [[minutes / 60 for minutes in point.mean_cycle_times] for point in on_the_line]
    above = [max(hours) - hours[0] for hours in times]
    below = [hours[0] - min(hours) for hours in times]
    figure.add_scatter(
        x=[point.value for point in on_the_line],
        y=[hours[0] for hours in times],
        error_y={"array": above, "arrayminus": below},
        name="Best plan",
        mode="lines+markers",
        line_color=BLUE,
        marker_size=10,
        hovertemplate="%{x}: %{y:.2f} h<extra></extra>",
    )
    _mark_lost_qtls(figure, points, lambda point: point.value)
    hours = [minutes / 60 for point in points for minutes in point.mean_cycle_times]
    if hours:  # or a narrow axis would make noise look like a trend
        figure.update_yaxes(range=[0.97 * min(hours), 1.03 * max(hours)])
    figure.add_vline(today, line={"color": GREY, "dash": "dot"}, annotation_text="Today")
    return figure.update_xaxes(tickvals=[point.value for point in points])


def trade_off_chart(points: Sequence[SweepPoint]) -> go.Figure:
    """Plots cycle time against furnace runs, for a sweep of the price of tool time."""
    own = [point for point in points if point.mean_cycle_times and point.furnace_runs is not None]
    figure = new_figure(360, xaxis_title="Furnace runs to load", yaxis_title="Weighted cycle time per lot (h)")
    places: dict[tuple[int | None, float], list[str]] = {}
    for point in own:
        places.setdefault((point.furnace_runs, round(point.mean_cycle_times[0] / 60, 2)), []).append(f"{point.value:g}")
    figure.add_scatter(
        x=[runs for runs, _ in places],
        y=[hours for _, hours in places],
        text=[f"price {', '.join(prices)}" for prices in places.values()],
        mode="lines+markers+text",
        name="Best plan",
        textposition="top right",
        cliponaxis=False,
        line_color=BLUE,
        marker_size=10,
        hovertemplate="%{text}: %{x} runs, %{y:.2f} h<extra></extra>",
    )
    _mark_lost_qtls(figure, own, lambda point: point.furnace_runs)
    return figure.update_layout(margin_r=90, xaxis_tickvals=sorted({runs for runs, _ in places if runs is not None}))


def _mark_lost_qtls(figure: go.Figure, points: Sequence[SweepPoint], x: Callable[[SweepPoint], float | None]) -> None:
    always = always_lost(points)
    if losing := [point for point in points if point.lost - always]:
        figure.add_scatter(
            x=list(map(x, losing)),
            y=[point.mean_cycle_times[0] / 60 for point in losing],
            name="More lots miss a QTL" if always else "Some lots miss a QTL",
            mode="markers",
            marker={"size": 15, "symbol": "x", "color": RED},
            hovertext=[literal(point.note) for point in losing],
            hoverinfo="text",
        )


def simulation_chart(simulated: Simulated) -> go.Figure:
    """Each figure's mean by policy, with its 95% interval."""
    values = {label: simulated.values(policy) for policy, label in LABELS.items()}
    names = list(next(iter(values.values())))
    figure = make_subplots(
        cols=len(names), shared_yaxes=True, subplot_titles=names, figure=new_figure(210, showlegend=False)
    )
    for column, name in enumerate(names, 1):
        figure.add_bar(
            orientation="h",
            y=list(values),
            x=[mean(own[name]) for own in values.values()],
            error_x={"array": [half_interval(own[name]) for own in values.values()], "color": GREY},
            marker_color=[BLUE, SKY, AMBER],
            hovertemplate="%{y}: %{x:.1f}<extra></extra>",
            row=1,
            col=column,
        )
    return figure.update_yaxes(autorange="reversed").update_xaxes(rangemode="nonnegative")
