"""Charts, tables and figures, shown the same way on every page."""

from collections.abc import Sequence
from typing import Any, TypeVar

import pandas as pd
import plotly.graph_objects as go
import streamlit as st

from scheduler.analysis.headline import gap_text, quality_text, relative_change
from scheduler.analysis.kpis import measure
from scheduler.analysis.wording import duration_text
from scheduler.errors import InputProblem
from scheduler.result import Result

Item = TypeVar("Item")


def chart(figure: go.Figure, key: str, description: str) -> None:
    config = {"displaylogo": False, "showSendToCloud": False, "modeBarButtonsToRemove": ["select2d", "lasso2d"]}
    st.plotly_chart(figure, key=key, config=config, alt=description)


def table(frame: pd.DataFrame, shares: Sequence[str] = (), **options: Any) -> None:
    """`shares` names the columns that hold fractions of 1."""
    formats: dict[str, Any] = {name: st.column_config.NumberColumn(format="%.0f%%") for name in shares}
    for name in frame.columns:
        if pd.api.types.is_datetime64_any_dtype(frame[name]):
            formats[name] = st.column_config.DatetimeColumn(format="ddd DD MMM HH:mm")
        elif name.endswith("(h)"):
            formats[name] = st.column_config.NumberColumn(format="%.2f")
    percent = frame.assign(**{name: 100 * frame[name].astype(float) for name in shares})
    st.dataframe(percent, hide_index=True, column_config=formats, placeholder="", **options)


def one_page(items: Sequence[Item], size: int, key: str) -> Sequence[Item]:
    """The items on the page that the planner picks, if they fill more than one."""
    pages = -(-len(items) // size)
    number = st.pagination(pages, key=f"{key}-{pages}") if pages > 1 else 1
    return items[(number - 1) * size : number * size]


def problem_table(problems: Sequence[InputProblem]) -> None:
    rows = [(problem.table, problem.row, problem.column, problem.message) for problem in problems]
    frame = pd.DataFrame(rows, columns=["Table", "Row", "Column", "Problem"]).astype({"Row": "Int64"})
    st.dataframe(frame, hide_index=True, placeholder="", height=min(38 + 35 * len(rows), 280))


def headline(result: Result) -> None:
    plan = measure(result.case, result.schedule)
    lots, qtls, cycle_time, margin, makespan, gap = st.columns([3, 3.6, 5, 3.4, 4, 3.6])
    lots.metric(
        "Lots planned", f"{plan.lots:,}" + (f" of {plan.lots + len(result.set_aside):,}" if result.set_aside else "")
    )
    qtls.metric("QTLs held", f"{plan.qtls:,} of {plan.qtls:,}" if plan.qtls else "none set")
    comparison: dict[str, Any] = {}
    if result.baseline and result.settings.algorithm != "dispatch":
        change = relative_change(plan.mean_cycle_time, measure(result.case, result.baseline).mean_cycle_time)
        colour = "inverse" if abs(change) >= 0.0005 else "off"
        comparison = {"delta": f"{change:+.1%}", "delta_color": colour, "delta_description": "against dispatching"}
    cycle_time.metric("Mean cycle time", duration_text(plan.mean_cycle_time), **comparison)
    margin.metric("Thinnest margin", "–" if plan.thinnest_margin is None else duration_text(plan.thinnest_margin))
    makespan.metric("Last lot done after", duration_text(plan.makespan))
    gap.metric("Room to improve", gap_text(result), help=f"{quality_text(result)} This comes from a lower bound.")
