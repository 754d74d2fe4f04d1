from functools import partial

import pandas as pd
import streamlit as st

from scheduler.analysis import views
from scheduler.analysis.headline import against_dispatching, rule_text
from scheduler.analysis.short_runs import short_run_lines
from scheduler.reports.outputs import output_files, zipped
from scheduler.reports.plots.gantt import View
from scheduler.reports.plots.load_charts import utilisation_chart
from scheduler.reports.plots.lot_gantt import lot_gantt
from scheduler.web.data.accounting import lot_accounts
from scheduler.web.live_state import Following
from scheduler.web.navigation import open_page
from scheduler.web.parts.charts import chart, live_chart
from scheduler.web.parts.text import plain
from scheduler.web.parts.widgets import one_page, table
from scheduler.web.plan.batch_panel import beside_chart, choose
from scheduler.web.plan.edit_actions import edit_bar
from scheduler.web.plan.filters import Shown, plan_filters
from scheduler.web.plan.headline_row import headline
from scheduler.web.plan.plan_chart import plan_board, view_switches
from scheduler.web.plan.report_download import report_maker
from scheduler.web.runs import require_result

LOTS_PER_PAGE = 25
FILE_NOTES = {
    "plan.zip": "Every file, as the command line writes them.",
    "report.html": "A report for management that opens offline and prints well.",
    "plan.xlsx": "Summary, a dispatch list per tool, lots and margins.",
    "schedule.csv": "A row per step, for other programs.",
    "maintenance.csv": "Where the plan puts movable maintenance. It belongs with schedule.csv.",
    "short_runs.csv": "Each batch below its minimum, and why.",
    "left_out.csv": "Each lot that the plan lacks, and why.",
    "summary.json": "The headline figures.",
    "convergence.csv": "The best plan's value over time.",
}

open_page("Schedule", Following.UNLESS_IN_HAND)
run, result = require_result()
case, schedule = result.case, result.schedule
headline(run.id, result)
with st.container():  # always there, so that the chart keeps its place
    edit_bar(run, result)


def filters() -> Shown:
    shown = plan_filters(case, schedule, run.case_id)
    if not shown.lots:
        tab.info("No lot matches these filters." if case.lots else "There is nothing to load. “Left out” says why.")
        st.stop()
    return shown


def by_tool() -> None:
    with st.container(horizontal=True, vertical_alignment="center", gap="xsmall"):
        shown = filters()
        is_filtered = len(shown.steps) < len(schedule.placements)
        view = view_switches(result, View(shown.tools, shown.steps if is_filtered else None), "gantt")
    plan_board(run, result, view)


def by_lot() -> None:
    with st.container(horizontal=True, vertical_alignment="center", gap="xsmall"):
        shown = filters()
        lots = one_page(sorted(shown.lots, key=lambda lot: lot.arrival), LOTS_PER_PAGE, "lot-page")

    def draw(width: int) -> None:
        about = "Each lot's steps, waits and QTL windows"
        live_chart(lot_gantt(case, schedule, lots, width), "lot-gantt", about, partial(choose, result))

    beside_chart(run, result, draw)
    frame = views.lot_table(case, schedule)
    table(frame[frame["Lot"].isin([lot.name for lot in shown.lots])])


def dispatch_list() -> None:
    frame = views.dispatch_list(case, schedule)
    with st.container(horizontal=True, gap="xsmall"):
        frame = frame[frame["Batch"].isin(filters().batches)]
        tools = frame["Tool"].unique()
        tool = st.selectbox("Tool", tools, None, placeholder="All tools", label_visibility="collapsed", width=190)
    table(frame if tool is None else frame[frame["Tool"] == tool])


def short_runs() -> None:
    if result.kpis.short_runs:
        st.markdown("\n".join(f"- {plain(line)}" for line in short_run_lines(result)))
    else:
        st.success("No batch is below its minimum.")


def left_out() -> None:
    lot_accounts(case, "plan", result.set_aside, result.reasons)
    if in_part := case.planned_in_part:
        table(pd.DataFrame({"Planned only in part": in_part, "Reason": [result.left_out[lot] for lot in in_part]}))
    if not result.left_out:
        st.success("Every lot of the report is in the plan.")


def utilisation() -> None:
    with st.container(horizontal=True, vertical_alignment="center", gap="xsmall"):
        tools = [tool.name for tool in filters().tools]
        st.caption("Shares of the time until the last lot is done.")
    frame = views.utilisation(case, schedule)
    frame = frame[frame["Tool"].isin(tools)]
    chart(utilisation_chart(frame), "utilisation", "Utilisation of each tool")
    table(frame, shares=["Processing", "Setup", "Unavailable", "Batch fill"])


def figures() -> None:
    st.table(against_dispatching(result), hide_index=True)
    st.caption(rule_text(result))


def downloads() -> None:
    files = output_files(result) | {"report.html": report_maker(run)}
    files["plan.zip"] = partial(zipped, dict(files))
    for name in (name for name in FILE_NOTES if name in files):
        with st.container(horizontal=True, vertical_alignment="center"):
            st.download_button(name, files[name], name, icon=":material/download:", on_click="ignore", width=190)
            st.write(FILE_NOTES[name])


tabs = {
    "By tool": by_tool,
    "By lot": by_lot,
    "Dispatch list": dispatch_list,
    "Short runs": short_runs,
    "Left out": left_out,
    "Utilisation": utilisation,
    "Against dispatching": figures,
    "Downloads": downloads,
}
for tab, show in zip(st.tabs(list(tabs), key="schedule-tab", on_change="rerun"), tabs.values(), strict=True):
    if tab.open:
        with tab:
            show()
