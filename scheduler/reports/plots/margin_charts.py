"""Charts of queue times, drawn from `views.margin_table`."""

import math

import pandas as pd
import plotly.graph_objects as go

from scheduler.model.schedule import TOLERANCE
from scheduler.model.wording import margin_text
from scheduler.reports.plots.style import BLUE, FAINT, GREY, RED, new_figure, row_figure

THIN_MINUTES = 15
MARGIN_BANDS = {
    "0–5 min": 0,
    "5–15 min": 5,
    "15–30 min": 15,
    "30–60 min": 30,
    "1–2 h": 60,
    "2–4 h": 120,
    "4+ h": 240,
}


def waits_against_limits(margins: pd.DataFrame, label_room: float = 0.3) -> go.Figure:
    """`label_room` is the space right of the longest bar, as a share of its length. A narrow chart needs more."""
    margins = margins.reset_index(drop=True)
    figure = row_figure([f"{lot} · {steps}" for lot, steps in zip(margins["Lot"], margins["Steps"], strict=True)])
    idents = [
        f"step:{steps.rpartition(' → ')[2]}:{lot}" for lot, steps in zip(margins["Lot"], margins["Steps"], strict=True)
    ]
    figure.add_bar(
        orientation="h",
        y=margins.index,
        customdata=idents,
        x=margins["Limit (min)"],
        name="Limit",
        marker={"color": FAINT, "line": {"color": GREY, "width": 1}},
        text=[margin_text(margin) if margin >= 0 else "" for margin in margins["Margin (min)"]],
        textposition="outside",
        cliponaxis=False,
        width=0.7,
        hovertemplate="Limit: %{x:.0f} min<extra></extra>",
    )
    thin = margins["Margin (min)"] < THIN_MINUTES
    for name, colour, rows in (
        (f"Wait, under {THIN_MINUTES} min to spare or broken", RED, thin),
        ("Wait", BLUE, ~thin),
    ):
        figure.add_bar(
            orientation="h",
            y=margins.index[rows],
            x=margins["Wait (min)"][rows],
            name=name,
            marker_color=colour,
            text=[f"<b>{margin_text(margin)}</b>" if margin < 0 else "" for margin in margins["Margin (min)"][rows]],
            textposition="outside",
            constraintext="none",
            cliponaxis=False,
            width=0.44,
            hovertemplate="Wait: %{x:.0f} min<extra></extra>",
        )
    longest = max(margins["Limit (min)"].max(), 1.15 * margins["Wait (min)"].max(), 1)
    return figure.update_xaxes(ticksuffix=" min", range=[0, (1 + label_room) * longest])


def margin_distribution(margins: pd.DataFrame) -> go.Figure:
    bands = MARGIN_BANDS | {"0–5 min": -TOLERANCE}
    bands = {"Broken": -math.inf} | bands if (margins["Margin (min)"] < -TOLERANCE).any() else bands
    edges = [*bands.values(), math.inf]
    counts = pd.cut(margins["Margin (min)"], edges, right=False).value_counts(sort=False).tolist()
    figure = new_figure(320, xaxis_title="Margin", yaxis_title="QTLs", xaxis_tickangle=0, showlegend=False)
    return figure.add_bar(
        x=["<br>".join(band.rsplit(" ", 1)) for band in bands],
        y=counts,
        text=counts,
        textposition="outside",
        cliponaxis=False,
        marker_color=[RED if lower < THIN_MINUTES else BLUE for lower in bands.values()],
        hovertemplate="%{y} QTLs<extra></extra>",
    )
