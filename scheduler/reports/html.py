"""The report for management: one HTML file that needs no network and prints on landscape A4 or Letter."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2
import pandas as pd
import plotly.graph_objects as go
import plotly.io
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from scheduler.analysis.ceiling_words import CEILING, ceiling_text, remedy_table, remedy_text
from scheduler.analysis.comparison import Comparison
from scheduler.analysis.differences import lot_shifts
from scheduler.analysis.headline import (
    against_dispatching,
    headline_figures,
    plain_summary,
    quality_text,
    rule_text,
    uncounted_losses,
)
from scheduler.analysis.outlook import OutlookAccount
from scheduler.analysis.outlook_answers import answers_table, name_of, remedies_verdict
from scheduler.analysis.sensitivity import CAVEAT, SOONER, bottleneck_text, sensitivity
from scheduler.analysis.short_runs import short_run_lines
from scheduler.analysis.simulated import Simulated
from scheduler.analysis.stress import risk_text
from scheduler.analysis.verdict import verdict_of
from scheduler.analysis.views import margin_table, utilisation
from scheduler.model.maintenance import stops
from scheduler.model.result import Result
from scheduler.model.schedule import TOLERANCE
from scheduler.model.wording import accounting_text, moment_text
from scheduler.planning.simulating.policies import DISPATCH
from scheduler.planning.sustained.capacity import Outlook
from scheduler.reports.plots.gantt import View, in_group_order, paired_gantt, tool_gantt
from scheduler.reports.plots.margin_charts import THIN_MINUTES, margin_distribution, waits_against_limits
from scheduler.reports.plots.outlook import loads_chart, operating_curve
from scheduler.reports.plots.whatif import shift_chart, simulation_chart

if TYPE_CHECKING:
    from scheduler.reports.study_sections import Section

PAGE_PIXELS = 940
ROWS_PER_PAGE, ROWS_ON_FIRST_PAGE, FIRST_PAGE_PIXELS = 20, 14, 410
MOST_COMPARED_ROWS = 60


def report_html(
    result: Result,
    title: str = "",
    comparisons: Sequence[Comparison] = (),
    outdated: bool = False,
    simulation: Simulated | None = None,
    outlooks: Sequence[Outlook] = (),
    plan_name: str = "",
) -> bytes:
    case, schedule = result.case, result.schedule
    margins, holding_back = margin_table(case, schedule), sensitivity(result)
    tools = in_group_order([tool for tool in case.tools if tool.name in schedule.batches or stops(tool, schedule)])
    period = schedule.begins, schedule.ends
    is_small = len(tools) <= ROWS_ON_FIRST_PAGE
    pages = [tools[first : first + ROWS_PER_PAGE] for first in range(0, len(tools), ROWS_PER_PAGE) if not is_small]
    overview = View(tools, folded=() if is_small else {tool.group for tool in tools}, period=period, width=PAGE_PIXELS)
    heading = f"Diffusion plan: {title}" if title else "Diffusion plan"
    accounting = accounting_text(case, result.set_aside) if result.left_out else ""
    overview_chart = tools and html_chart(tool_gantt(case, schedule, overview), tallest=FIRST_PAGE_PIXELS)
    gantts = [html_chart(tool_gantt(case, schedule, replace(overview, tools=page, folded=()))) for page in pages]
    return html_page(
        "report",
        heading,
        period=" to ".join(moment_text(case, time) for time in period),
        plan_name=plan_name,
        rule=rule_text(result),
        written=datetime.now().strftime("%d %b %Y %H:%M"),
        summary=f"{plain_summary(result)} {risk_text(result)} {quality_text(result)}",
        accounting=accounting,
        outdated=outdated,
        notes=result.notes,
        warnings=case.warnings,
        overview=overview_chart,
        short_runs=short_run_lines(result),
        simulation=simulation and _simulation(simulation),
        headline=headline_figures(result),
        losses=uncounted_losses(result),
        figures=html_table(against_dispatching(result)),
        has_baseline=result.baseline is not None,
        gantts=gantts,
        margins=len(margins) and _margins(margins),
        bottleneck=bottleneck_text(holding_back),
        busiest=html_table(_busiest_tools(result, holding_back.tools)),
        caveat=CAVEAT,
        comparisons=[_comparison(comparison) for comparison in comparisons],
        quarter=_quarter(outlooks),
    )


def capacity_html(title: str, outlooks: Sequence[Outlook]) -> bytes:
    return html_page("capacity", f"Capacity: {title}", quarter=_quarter(outlooks))


def _quarter(outlooks: Sequence[Outlook]) -> dict[str, Any]:
    are_several = sum(found.scenario is not None for found in outlooks) > 1
    return {
        "verdicts": remedies_verdict(outlooks).splitlines(),
        "side_by_side": are_several and html_table(answers_table(outlooks)),
        "outlooks": list(map(_outlook, outlooks)),
    }


def _outlook(found: Outlook) -> dict[str, Any]:
    account, ceiling = OutlookAccount(found), found.scenario or found.today
    return {
        "name": name_of(found.changes),
        "verdict": account.verdict(),
        "ceiling": ceiling_text(ceiling, found.scenario is not None),
        "remedy": remedy_text(ceiling),
        "caveat": CEILING,
        "loads": html_chart(loads_chart(ceiling), 0.46),
        "remedies": len(ceiling.remedies) and html_table(remedy_table(ceiling)),
        "table": len(found.tallies) and html_table(account.table()),
        "method": account.method(),
        "curve": len(account.curve(DISPATCH)) > 1 and html_chart(operating_curve(account)),
        "curve_text": account.curve_text(),
    }


def simulation_html(title: str, simulation: Simulated) -> bytes:
    return html_page("simulation", f"Simulated floor: {title}", simulation=_simulation(simulation))


def _simulation(simulation: Simulated) -> dict[str, Any]:
    chart = html_chart(simulation_chart(simulation))
    return {
        "verdict": simulation.verdict(),
        "table": html_table(simulation.table()),
        "method": simulation.method(),
        "chart": chart,
    }


def study_html(title: str, sections: Sequence["Section"]) -> bytes:
    parts = [
        {
            "title": section.title,
            "text": section.text,
            "table": html_table(section.readable_table()),
            "figures": [html_chart(figure, 0.98 / len(section.figures)) for figure in section.figures],
        }
        for section in sections
    ]
    return html_page("study", f"Study: {title}", sections=parts)


def template(name: str) -> jinja2.Template:
    pages = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")), autoescape=True)
    return pages.get_template(f"{name}.html.j2")


def html_page(name: str, title: str, **values: Any) -> bytes:
    page = template(name)
    return page.render(title=title, plotly=Markup(get_plotlyjs()), width=PAGE_PIXELS, **values).encode()


def _margins(margins: pd.DataFrame) -> dict[str, Any]:
    return {
        "count": len(margins),
        "broken": int((margins["Margin (min)"] < -TOLERANCE).sum()),
        "thin": int(margins["Margin (min)"].between(-TOLERANCE, THIN_MINUTES, "left").sum()),
        "thin_minutes": THIN_MINUTES,
        "tightest": html_chart(waits_against_limits(margins.head(7), label_room=0.65), 0.55),
        "distribution": html_chart(margin_distribution(margins).update_layout(height=290), 0.43),
    }


def _busiest_tools(result: Result, holding_back: pd.DataFrame) -> pd.DataFrame:
    tools = utilisation(result.case, result.schedule).merge(holding_back[["Tool", SOONER]], how="left")
    tools = tools[tools["Batches"] > 0].fillna(0).sort_values([SOONER, "Processing"], ascending=False).head(4)
    return tools[["Tool", "Group", "Batches"]].assign(
        **{
            "Busy": tools["Processing"].map("{:.0%}".format),
            "Batch fill": tools["Batch fill"].map("{:.0%}".format),
            "Saved if free 10 min sooner": (tools[SOONER] / 60).map("{:,.1f} h".format),
        }
    )


def _comparison(comparison: Comparison) -> dict[str, Any]:
    base, scenario = comparison.base, comparison.scenario
    groups = [tool.group for tool in in_group_order(scenario.case.tools)]
    pages: list[list[str]] = [[]]
    for group in dict.fromkeys(groups):
        if pages[-1] and 2 * sum(map(groups.count, [*pages[-1], group])) > ROWS_PER_PAGE:
            pages.append([])
        pages[-1].append(group)
    fits = 2 * len(groups) <= MOST_COMPARED_ROWS
    return {
        "name": comparison.name,
        "changes": comparison.changes,
        "verdict": verdict_of(comparison),
        "figures": html_table(comparison.figures()),
        "shifts": html_chart(shift_chart(lot_shifts(base.case, base.schedule, scenario.case, scenario.schedule)), 0.33),
        "gantts": [html_chart(paired_gantt(base, scenario, page)) for page in pages if fits],
    }


def html_table(frame: pd.DataFrame) -> Markup:
    return Markup(frame.to_html(index=False, border=0, escape=True, justify="unset"))


def html_chart(figure: go.Figure, share: float = 1.0, tallest: int = 640) -> Markup:
    """Returns the figure as HTML, `share` of the page wide and at most `tallest` pixels high.

    The size is fixed, since a chart does not lay itself out again for the printer.
    """
    chart = figure.to_dict()  # on the figure itself, Plotly would check the whole template again for each chart
    size = {"width": int(share * PAGE_PIXELS), "height": min(figure.layout.height, tallest)}
    chart["layout"] |= size | {"template": _white_template()}
    options = {"displayModeBar": False}
    return Markup(plotly.io.to_html(chart, options, full_html=False, include_plotlyjs=False, validate=False))


@cache
def _white_template() -> dict[str, Any]:
    return plotly.io.templates["plotly_white"].to_plotly_json()
