"""What a replay has found so far."""

from functools import partial
from typing import Any

import streamlit as st

from scheduler.analysis.replayed import LABELS, MEASURES, ReplayAccount
from scheduler.planning.simulating.policies import REPLAN
from scheduler.planning.sustained.replay import ACTUAL
from scheduler.reports.outputs import zipped
from scheduler.reports.plots.replay import busiest_groups, day_gantt, policy_bars
from scheduler.reports.replay_report import replay_files, replay_html
from scheduler.web.parts.charts import chart, live_chart
from scheduler.web.parts.text import plain
from scheduler.web.parts.widgets import table
from scheduler.web.runs import show_run_state
from scheduler.workspace.records import Run, SavedCase

MOST_GANTT_ROWS = 16


def show_replay(case: SavedCase, run: Run) -> None:
    found = run.replayed
    with st.container():  # always there, so that the widgets below keep their place
        show_run_state(run, found.case.warnings if found else ())
    if found is None:
        return
    account, day_key = ReplayAccount(found), f"replay-day-{run.id}"
    st.subheader(plain(account.verdict()), anchor=False)
    if not (run.active or run.error or REPLAN in found.steps):
        st.info("This replay was stopped before the planner had finished. Press Replay for its figures.")
    if not account.fits:
        st.warning(account.fit_text(), icon=":material/warning:")
    st.table(account.table(), hide_index=True)
    if account.fits and account.fit_text():
        st.markdown(account.fit_text())
    with st.container(horizontal=True):
        looks: dict[str, Any] = {"icon": ":material/download:", "on_click": "ignore"}
        report = partial(replay_html, case.name, account, st.session_state.get(day_key))
        st.download_button("Download the report", report, "replay.html", **looks)
        files = partial(zipped, replay_files(case.name, found))
        st.download_button("All files", files, "replay.zip", help="With every step of each policy.", **looks)
    views = {
        "By day": partial(_bars, account, "day"),
        "By tool group": partial(_bars, account, "group"),
        "One day": partial(_one_day, account, day_key),
        "Waits and misses": partial(_waits_and_misses, account),
    }
    for tab, view in zip(st.tabs(list(views), key="replay-tab", on_change="rerun"), views.values(), strict=True):
        if tab.open:
            with tab:
                view()
    st.caption(plain(" ".join([account.method(), *found.notes])))


def _bars(account: ReplayAccount, by: str) -> None:
    columns = [*st.columns(2), *st.columns(2)]
    for column, (measure, label) in zip(columns, MEASURES.items(), strict=True):
        with column:
            chart(policy_bars(account, measure, by, 280), f"{measure}-{by}", f"{label} by {by}, under each policy")


def _one_day(account: ReplayAccount, day_key: str) -> None:
    groups = list(dict.fromkeys(tool.group for tool in account.found.case.tools))
    with st.container(horizontal=True):
        days = account.days
        day = st.selectbox("Day", days, days.index(account.worst_day), account.day_name, day_key, width=190)
        shown = st.multiselect("Tool groups", groups, busiest_groups(account, MOST_GANTT_ROWS), placeholder="All")
    for policy in account.charted_policies:
        st.markdown(f"**{LABELS[policy]}**")
        live_chart(day_gantt(account, policy, day, shown or groups), f"day-{policy}", f"{LABELS[policy]}, by tool")


def _waits_and_misses(account: ReplayAccount) -> None:
    policies = list(account.totals.index)
    policy = st.segmented_control("Under", policies, default=ACTUAL, format_func=LABELS.__getitem__, required=True)
    st.markdown("**Where lots waited most**")
    table(account.longest_waits(policy))
    missed = account.missed(policy)
    st.markdown(f"**Each QTL that was missed ({len(missed):,})**")
    if len(missed):
        table(missed)
