"""Charts, tables and figures, shown the same way on every page."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
import streamlit as st

from scheduler.analysis.headline import objective_name
from scheduler.analysis.run_account import rule_on_the_curve
from scheduler.model.case import Case
from scheduler.model.errors import InputProblem
from scheduler.model.result import Result
from scheduler.reading.schema import LABELS
from scheduler.reading.tables import number_text
from scheduler.reports.plots.convergence import convergence_chart
from scheduler.web import session
from scheduler.web.parts.charts import chart

Item = TypeVar("Item")
FIT_SHEET = Path(__file__).with_name("fit_sheet.js").read_text("utf-8")
DATE_RANGE = datetime(1970, 1, 1), datetime(2201, 1, 1)


def table(frame: pd.DataFrame, shares: Sequence[str] = (), **options: Any) -> None:
    """Shows a table. `shares` names the columns that hold fractions of 1, which are shown as percentages."""
    formats: dict[str, Any] = {name: st.column_config.NumberColumn(format="%.0f%%") for name in shares}
    for name in frame.columns:
        if pd.api.types.is_datetime64_any_dtype(frame[name]):
            formats[name] = st.column_config.DatetimeColumn(format="ddd DD MMM HH:mm")
        elif name.endswith("(h)"):
            formats[name] = st.column_config.NumberColumn(format="%.2f")
    percent = frame.assign(**{name: 100 * frame[name].astype(float) for name in shares})
    st.dataframe(percent, hide_index=True, column_config=formats, placeholder="", **options)


def kept(*identity: object) -> dict[str, Any]:
    """Returns the arguments with which a field keeps its value while the planner is on another page or tab.

    The field starts afresh in another case, or when `identity` changes. That should hold its choices and default.
    """
    place = st.session_state.get("shown_page"), session.url_ids().get("case")
    return {"key": hashlib.sha256(repr((place, identity)).encode()).hexdigest()[:16], "persist_state": "session"}


def moment_input(case: Case, label: str, minutes: float, key: str, **options: Any) -> str:
    """Asks for a time, and returns it as a table's cell: a date, or minutes in a case without dates."""
    if date := case.date_at(minutes):
        return str(st.datetime_input(label, date.replace(tzinfo=None), *DATE_RANGE, key=key, width=230, **options))
    usual = max(minutes / 60, 0.0)
    hours = st.number_input(f"{label} (h from start)", 0.0, None, usual, 0.5, key=key, width=190, **options)
    return number_text(hours * 60)


def optional_number(label: str, usual: float | None, *limits: Any, **options: Any) -> Any:
    """Draws a number field that starts at `usual` and can be emptied, which one with a default value cannot.

    `limits` are the least and the most.
    """
    options = kept(label, usual) | options | {"value": None}
    st.session_state.setdefault(options["key"], usual)
    return st.number_input(label, *limits, **options)


def distinct(labels: dict[str, str]) -> dict[str, str]:
    """Numbers repeated labels, from the last one up, because Streamlit tells options apart by their labels."""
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


def result_curve(result: Result, height: int, by_time: bool = True) -> None:
    quantity = objective_name(result.case, result.settings)
    figure = convergence_chart(result.convergence, quantity, by_time, rule_on_the_curve(result), height)
    chart(figure, "convergence", "The best plan and the population mean as the search went on")
