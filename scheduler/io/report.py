"""The report for management: one HTML file that needs no network."""

from pathlib import Path

import jinja2
import pandas as pd
import plotly.graph_objects as go
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from scheduler.analysis.headline import figures_table, plain_summary
from scheduler.analysis.kpis import measure
from scheduler.analysis.views import margin_table
from scheduler.plots.gantt import tool_gantt
from scheduler.plots.margins import margin_distribution
from scheduler.result import Result


def report_html(result: Result) -> bytes:
    case, schedule = result.case, result.schedule
    plan, baseline = measure(case, schedule), measure(case, result.baseline) if result.baseline else None
    margins = margin_table(case, schedule)
    template = jinja2.Template(Path(__file__).with_name("report.html.j2").read_text("utf-8"), autoescape=True)
    return template.render(
        plotly=Markup(get_plotlyjs()),
        summary=plain_summary(plan, baseline),
        figures=_table(figures_table({"This plan": plan} | ({"Dispatch rule": baseline} if baseline else {}))),
        gantt=_chart(tool_gantt(case, schedule)),
        margins=_chart(margin_distribution(margins)),
    ).encode()


def _table(frame: pd.DataFrame) -> Markup:
    return Markup(frame.to_html(index=False, border=0, escape=True))


def _chart(figure: go.Figure) -> Markup:
    return Markup(figure.update_layout(template="plotly_white").to_html(full_html=False, include_plotlyjs=False))
