"""Charts of the area under sustained load."""

import plotly.graph_objects as go

from scheduler.analysis.outlook import OutlookAccount
from scheduler.analysis.replayed import LABELS
from scheduler.planning.sustained.ceiling import Ceiling
from scheduler.reports.plots.replay import COLOURS
from scheduler.reports.plots.style import ALERT, GREY, RED, SKY, literal, new_figure, row_figure

MOST_GROUPS = 12


def loads_chart(ceiling: Ceiling) -> go.Figure:
    """Plots each tool group's load, and marks its busiest tool where the group's mean would hide it."""
    loads = ceiling.loads[:MOST_GROUPS]
    figure = row_figure([f"{each.group} ({each.tools})" for each in loads], showlegend=True)
    figure.add_bar(
        orientation="h",
        x=[each.load for each in loads],
        name="The group's load",
        marker_color=SKY,
        texttemplate="%{x:.0%}",
        textposition="inside",
        insidetextanchor="start",
        hovertemplate="%{x:.1%}<extra></extra>",
    )
    uneven = {row: each for row, each in enumerate(loads) if each.busiest_load > each.load + 0.01}
    figure.add_scatter(
        x=[each.busiest_load for each in uneven.values()],
        y=list(uneven),
        text=[f" {literal(each.busiest_tool)} {each.busiest_load:.0%}" for each in uneven.values()],
        name="Its busiest tool",
        mode="markers+text",
        textposition="middle right",
        marker={"symbol": "diamond", "size": 11, "color": RED},
        hoverinfo="text",
    )
    figure.add_vline(1, layer="below", opacity=0.6, line={"color": ALERT, "dash": "dash", "width": 1.5})
    return figure.update_xaxes(tickformat=".0%", range=[0, max(1.3, loads[0].busiest_load + 0.25)])


def operating_curve(account: OutlookAccount, height: int = 340) -> go.Figure:
    titles = {"xaxis_title": "Starts, in percent of today's", "yaxis_title": "Mean wait for a step (min)"}
    figure, levels = new_figure(height, showlegend=True, **titles), [100.0]
    curves = {policy: account.curve(policy) for policy in account.policies}
    top = 1.15 * max((wait for curve in curves.values() for wait in curve.values() if wait), default=60.0)
    for policy, curve in curves.items():
        levels += curve
        line = {"name": LABELS[policy], "line_color": COLOURS[policy], "marker_size": 9, "mode": "lines+markers"}
        figure.add_scatter(x=list(curve), y=list(curve.values()), hovertemplate="%{x}%: %{y:.0f} min", **line)
        if endless := [level for level, wait in curve.items() if wait is None]:
            marker = {"symbol": "triangle-up", "size": 13, "color": COLOURS[policy]}
            name = f"{LABELS[policy]}: the queue grows"
            figure.add_scatter(
                x=endless, y=[top] * len(endless), name=name, mode="markers", marker=marker, hoverinfo="name"
            )
    most = account.found.today.most_starts
    figure.add_vline(
        100, line={"color": GREY, "dash": "dot"}, annotation_text="Today", annotation_position="bottom right"
    )
    if most < 1.3 * max(levels):
        levels.append(most)
        line = {"color": ALERT, "dash": "dash", "width": 1.5}
        figure.add_vline(most, line=line, annotation_text="Ceiling", annotation_position="bottom left")
    return figure.update_xaxes(ticksuffix="%", range=[min(levels) - 3, max(levels) + 3]).update_yaxes(
        range=[0, 1.05 * top]
    )
