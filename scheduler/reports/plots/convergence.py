"""How the search's best plan and its average candidate improved."""

import textwrap
from collections.abc import Sequence
from itertools import groupby

import plotly.graph_objects as go

from scheduler.model.result import FIRST_PLAN, ConvergencePoint
from scheduler.reports.plots.style import AMBER, BLUE, GREY, new_figure

MOST_POINTS = 1500
PIXELS_PER_LETTER = 11  # of the chart's height, in the title of its y axis


def convergence_chart(
    points: Sequence[ConvergencePoint],
    quantity: str,
    by_time: bool = True,
    baseline: float | None = None,
    height: int = 400,
) -> go.Figure:
    """Plots the search's progress.

    `quantity` names the objective, and `baseline` is the dispatch rule's value of it, in minutes.
    """
    points = [*points[: -1 : 1 + len(points) // MOST_POINTS], *points[-1:]]
    places = [point.seconds if by_time else point.iteration for point in points]
    title = "<br>".join(textwrap.wrap(f"Total {quantity} (h)", height // PIXELS_PER_LETTER))
    figure = new_figure(
        height, xaxis_title="Seconds" if by_time else "Iteration", yaxis_title=title, hovermode="x unified"
    )
    mode = "lines" if len(points) > 1 else "markers"
    means = [None if point.mean is None else point.mean / 60 for point in points]
    if any(mean is not None for mean in means):
        for number, phase in enumerate(dict.fromkeys(point.phase for point in points if point.mean is not None)):
            own = [mean if point.phase == phase else None for point, mean in zip(points, means, strict=True)]
            style = {"line": {"color": AMBER, "width": 1.5}, "marker": {"size": 3}, "mode": "lines+markers"}
            figure.add_scatter(
                x=places, y=own, name="Population mean", legendgroup="mean", showlegend=number == 0, **style
            )
    best = [point.best / 60 for point in points]
    figure.add_scatter(x=places, y=best, name="Best plan", mode=mode, line={"color": BLUE, "width": 3, "shape": "hv"})
    if baseline is not None and points:
        line = {"color": GREY, "dash": "dash"}
        figure.add_scatter(x=[0, places[-1]], y=[baseline / 60] * 2, name="Dispatch rule", mode="lines", line=line)
    _mark_phases(figure, points, places)
    return figure.update_traces(yhoverformat=",.1f").update_yaxes(tickformat=",~f").update_layout(showlegend=True)


def _mark_phases(figure: go.Figure, points: Sequence[ConvergencePoint], places: list[float]) -> None:
    searching = [(point, place) for point, place in zip(points, places, strict=True) if point.phase != FIRST_PLAN]
    phases = [list(own) for _, own in groupby(searching, key=lambda pair: pair[0].phase)]
    if len(phases) < 2:
        return
    (opening, _), (main, begins) = phases[0][-1], phases[1][0]
    before = f"← {opening.phase}"
    figure.add_vline(begins, line={"color": GREY, "width": 1, "dash": "dot"}).update_layout(margin_t=60)
    label = {"x": begins, "y": 1, "yref": "paper", "xanchor": "left", "yanchor": "bottom", "showarrow": False}
    figure.add_annotation(text=f"{before}  ·  {main.phase} →", **label)
