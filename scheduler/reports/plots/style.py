"""Colours, axes and escaping that all charts share. Colours work on light and dark pages."""

import html
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

import plotly.graph_objects as go
from plotly.colors import hex_to_rgb

from scheduler.model.case import Case
from scheduler.model.wording import moment_value

# Okabe and Ito's colour-blind-safe palette, continued with Paul Tol's muted one.
PALETTE = (
    *("#0072B2", "#56B4E9", "#009E73", "#E69F00", "#D55E00", "#CC79A7", "#F0E442"),
    *("#882255", "#44AA99", "#999933", "#AA4499", "#DDCC77", "#117733", "#CC6677"),
)
BLUE, SKY, GREEN, AMBER, RED, PINK = PALETTE[:6]
WINE, OLIVE = PALETTE[7], PALETTE[9]
GREY, ALERT, CLEAR = "#8C939B", "#E4002B", "rgba(0, 0, 0, 0)"
FAINT = "rgba(140, 147, 155, 0.28)"
BAND = "rgba(140, 147, 155, 0.09)"
ROW_PIXELS = 26


def literal(text: object) -> str:
    """Escapes text for a label, in which Plotly would otherwise interpret HTML tags and %{...}."""
    return html.escape(str(text), quote=False).replace("%", "&#37;")


def recipe_colours(case: Case) -> dict[str, str]:
    """Gives each recipe a colour by its place in the recipes table, so that it stays as lots come and go.

    The colours repeat after 56 recipes.
    """
    return {
        recipe: _shade(PALETTE[index % len(PALETTE)], index // len(PALETTE))
        for index, recipe in enumerate(case.recipes)
    }


def _shade(colour: str, turn: int) -> str:
    toward, share = ((0, 0.0), (255, 0.55), (0, 0.4), (150, 0.5))[turn % 4]
    return "#" + "".join(f"{round(part + share * (toward - part)):02X}" for part in hex_to_rgb(colour))


def label_colour(background: str) -> str:
    red, green, blue = hex_to_rgb(background)
    return "black" if 0.299 * red + 0.587 * green + 0.114 * blue > 125 else "white"


def new_figure(height: int, **layout: Any) -> go.Figure:
    figure = go.Figure()
    figure.update_layout(
        height=height,
        margin={"l": 8, "r": 16, "t": 36, "b": 8},
        modebar={"orientation": "v"},  # else it covers the legend
        legend={"orientation": "h", "yref": "container", "y": 1, "yanchor": "top", "x": 0, "traceorder": "normal"},
        font={"size": 13},
        hoverlabel={"align": "left"},
        barmode="overlay",
        xaxis={"automargin": True, "tickfont": {"size": 13}},
        yaxis={"automargin": True, "tickfont": {"size": 13}},
    )
    return figure.update_layout(**layout)


def row_figure(labels: list[str], **layout: Any) -> go.Figure:
    """A chart with a named row per label, the first on top. Rows are addressed by number."""
    pixels = ROW_PIXELS if len(labels) <= 30 else 23
    figure = new_figure(110 + pixels * max(len(labels), 3), **layout)
    figure.update_yaxes(
        tickvals=list(range(len(labels))),
        ticktext=[literal(label) for label in labels],
        range=[len(labels) - 0.5, -0.5],
        showgrid=False,
        zeroline=False,
        fixedrange=True,
        ticklabelstandoff=6,
    )
    # On top, where it stays in view when the rows run off the screen.
    return figure.update_xaxes(side="top", showgrid=True, gridcolor=FAINT, zeroline=False).update_layout(margin_t=70)


def set_time_axis(figure: go.Figure, case: Case, start: float, end: float) -> None:
    span = [moment_value(case, start), moment_value(case, end + 0.01 * (end - start))]
    if case.start:
        figure.update_xaxes(type="date", range=span, tickformat="%a %d<br>%H:%M")
    else:
        figure.update_xaxes(range=span, ticksuffix=" h")


Span = tuple[float, float, float, str]  # row, start, end, hover text


def add_spans(
    figure: go.Figure, case: Case, spans: Sequence[Span], width: float | Sequence[float] = 0.74, **style: Any
) -> None:
    """Bars on a time axis, as one trace."""
    if not spans:
        return
    rows, starts, ends, hovers = zip(*spans, strict=True)
    bases: list[Any] = [moment_value(case, start) for start in starts]
    tips = [moment_value(case, end) for end in ends]
    unit: Any = timedelta(milliseconds=1) if case.start else 1  # a date axis counts milliseconds
    figure.add_bar(
        orientation="h",
        y=rows,
        base=bases,
        x=[max((tip - base) / unit, 0) for base, tip in zip(bases, tips, strict=True)],
        width=width,
        hovertext=hovers,
        hoverinfo="text",
        **style,
    )
