"""Charts, tables and figures, shown the same way on every page."""

from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from typing import Any, TypeVar

import pandas as pd
import streamlit as st

from scheduler.analysis.headline import (
    change_from_dispatching,
    compares_short_runs,
    gap_text,
    headline_figures,
    objective_name,
    quality_text,
)
from scheduler.analysis.stress import chance_text, stress_test
from scheduler.model.case import Case
from scheduler.model.errors import InputProblem
from scheduler.model.kpis import objective_value
from scheduler.model.result import Result
from scheduler.model.settings import USUAL_VARIATION
from scheduler.model.wording import on_hold_text
from scheduler.reading.schema import LABELS
from scheduler.reading.tables import number_text
from scheduler.reports.plots.convergence import convergence_chart
from scheduler.web.parts.charts import chart
from scheduler.web.parts.text import plain

Item = TypeVar("Item")
DATE_RANGE = datetime(1970, 1, 1), datetime(2201, 1, 1)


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


def moment_input(case: Case, label: str, minutes: float, key: str) -> str:
    """A point in time, as it would stand in a table: a date, or minutes in a case without dates."""
    if date := case.date_at(minutes):
        return str(st.datetime_input(label, date.replace(tzinfo=None), *DATE_RANGE, key=key, width=230))
    hours = st.number_input(f"{label} (h from start)", 0.0, None, max(minutes / 60, 0.0), 0.5, key=key, width=190)
    return number_text(hours * 60)


def distinct(labels: dict[str, str]) -> dict[str, str]:
    """Streamlit tells options apart by their labels, so repeated ones are numbered, from the last up."""
    seen = Counter[str]()
    numbered = {}
    for key, label in reversed(labels.items()):
        seen[label] += 1
        numbered[key] = f"{label} #{seen[label]}" if seen[label] > 1 else label
    return numbered


def one_page(items: Sequence[Item], size: int, key: str) -> Sequence[Item]:
    """The items on the page that the planner picks, if they fill more than one."""
    pages = -(-len(items) // size)
    number = st.pagination(pages, key=f"{key}-{pages}") if pages > 1 else 1
    return items[(number - 1) * size : number * size]


def problem_table(problems: Sequence[InputProblem]) -> None:
    rows = [
        (problem.table, problem.row, LABELS.get(problem.column, problem.column), problem.message)
        for problem in problems
    ]
    frame = pd.DataFrame(rows, columns=["Table", "Row", "Column", "Problem"]).astype({"Row": "Int64"})
    st.dataframe(frame, hide_index=True, placeholder="", height="auto" if len(rows) < 8 else 280)


def headline(run_id: str, result: Result, is_wide: bool = True) -> None:
    figures, variation = headline_figures(result), result.settings.variation or USUAL_VARIATION
    del figures["Last lot done after"]
    extras: dict[str, dict[str, Any]] = {
        "Room to improve": {"help": f"{quality_text(result)} A lower bound shows this."},
        "Chance of a miss": {"help": f"That any QTL is missed if durations vary by {variation:g}% and nobody replans."},
    }
    if held := result.case.on_hold:
        extras["Lots planned"] = {
            "delta": f"{len(held):,} on hold",
            "delta_color": "off",
            "delta_arrow": "off",
            "help": plain(on_hold_text(held)),
        }
    if result.kpis.qtls:
        figures["Chance of a miss"] = chance_text(_chance_of_a_miss(run_id, variation, result))
    if change := change_from_dispatching(result):
        extras["Mean cycle time"] = _lower_is_better(change, f"{abs(change):.1%}")
    rule = result.baseline_kpis if compares_short_runs(result) else None
    if rule and (more := result.kpis.short_runs - rule.short_runs):
        extras["Short runs"] = _lower_is_better(more, f"{abs(more):,}")
    if gap := gap_text(result):
        figures["Room to improve"] = gap
    with st.container(horizontal=True, horizontal_alignment="distribute" if is_wide else "left"):
        for label, value in figures.items():
            st.metric(label, value, width="content", **extras.get(label, {}))


@st.cache_data(max_entries=32, show_spinner=False)
def _chance_of_a_miss(run_id: str, variation: float, _result: Result) -> float:
    """A finished run never changes, so its plan is replayed once and not at every click."""
    return stress_test(_result.case, _result.schedule, variation / 100).chance_of_any


def _lower_is_better(change: float, size: str) -> dict[str, Any]:
    arrow, colour = ("down", "green") if change < 0 else ("up", "red")
    return {"delta": size, "delta_arrow": arrow, "delta_color": colour, "delta_description": "against dispatching"}


def result_curve(result: Result, height: int, by_time: bool = True) -> None:
    case, settings = result.case, result.settings
    baseline = objective_value(case, result.baseline, settings) if result.baseline else None
    figure = convergence_chart(result.convergence, objective_name(case, settings), by_time, baseline, height)
    chart(figure, "convergence", "The best plan and the population mean as the search went on")
