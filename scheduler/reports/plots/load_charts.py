"""Charts of how busy tools are."""

import pandas as pd
import plotly.graph_objects as go

from scheduler.reports.plots.style import AMBER, BLUE, FAINT, GREY, row_figure


def utilisation_chart(table: pd.DataFrame) -> go.Figure:
    """Plots a table from `views.utilisation` as a stacked bar for each tool."""
    figure = row_figure(table["Tool"].tolist(), barmode="stack")
    for column, colour in (("Processing", BLUE), ("Setup", AMBER), ("Unavailable", GREY)):
        hover = f"{column}: %{{x:.0%}}<extra></extra>"
        figure.add_bar(orientation="h", x=table[column], name=column, marker_color=colour, hovertemplate=hover)
    return figure.update_xaxes(tickformat=".0%", range=[0, 1])


def load_chart(table: pd.DataFrame) -> go.Figure:
    """Plots a table from `load.group_load` as the hours of work on each tool group."""
    figure = row_figure(table["Group"].tolist())
    for column, colour, width in (("Hours on the busiest tool", FAINT, 0.8), ("Hours per tool", BLUE, 0.5)):
        hover = f"{column}: %{{x:.1f}}<extra></extra>"
        figure.add_bar(
            orientation="h", x=table[column], name=column, marker_color=colour, width=width, hovertemplate=hover
        )
    return figure.update_xaxes(ticksuffix=" h")
