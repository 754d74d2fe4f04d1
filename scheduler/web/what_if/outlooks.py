"""The simulations of next quarter that a case has, side by side and one by one."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import partial

import streamlit as st

from scheduler.analysis.outlook import OutlookAccount
from scheduler.analysis.outlook_answers import answers_table, name_of, remedies_verdict
from scheduler.planning.changes import Change
from scheduler.planning.simulating.policies import DISPATCH, REPLAN
from scheduler.planning.sustained.capacity import Capacity, Outlook
from scheduler.reports.html import capacity_html
from scheduler.reports.plots.outlook import operating_curve
from scheduler.web import session
from scheduler.web.parts.actions import action_button
from scheduler.web.parts.charts import chart
from scheduler.web.parts.text import plain
from scheduler.web.parts.widgets import distinct
from scheduler.web.runs import show_run_state
from scheduler.workspace.codec import Json
from scheduler.workspace.records import CAPACITY, Run, SavedCase
from scheduler.workspace.store import Store

CURVE = "Waiting against starts"


def ask(case: SavedCase, sentences: Sequence[str], changes: Sequence[Change], design: Json) -> None:
    """Queues a simulation of these changes, unless one with the same changes and design is queued or running."""
    for run in capacity_runs(session.workspace().store, case):
        if run.active and (run.request["changes"], run.request["design"]) == (list(changes), design):
            return
    name = CURVE if design["curve"] else name_of(sentences)
    session.submit_sustained(case, name, CAPACITY, {"changes": list(changes), "design": design})


def capacity_runs(store: Store, case: SavedCase) -> list[Run]:
    """Returns the capacity runs that were made from the case's present data, the newest first."""
    summaries = [each for each in store.runs(case.id) if each.kind == CAPACITY]
    runs = (store.run(each.id) for each in summaries if each.fingerprint == case.inputs.fingerprint)
    return [run for run in runs if run and run.is_about(case)]


def latest_answers(runs: list[Run]) -> list[Run]:
    """The newest run of each question that has figures, in the order in which the questions were first asked."""
    latest: dict[str, Run] = {}
    for run in reversed(runs):
        question = repr((run.request["changes"], run.request["design"]["curve"]))
        if run.outlook and (len(run.outlook.tallies) or not run.active):
            latest[question] = run
    return list(latest.values())


def outlooks_of(runs: list[Run]) -> list[Outlook]:
    return [run.outlook for run in runs if run.outlook]


def show_answers(case: SavedCase) -> None:
    every_run = capacity_runs(session.workspace().store, case)
    runs = [run for run in every_run if not run.request["design"]["curve"]]
    with st.container():  # always there, so that the widgets below keep their place
        _show_work(runs)
    answers = latest_answers(runs)
    if not answers:
        return
    st.subheader("On the simulated floor", anchor=False)
    if verdict := remedies_verdict(outlooks_of(answers)):
        st.info(plain(verdict), icon=":material/lightbulb:")
    st.table(answers_table(outlooks_of(answers)).map(plain), hide_index=True)
    st.caption("“As today” is simulated too, under a good rule. Your floor may differ, as Replay shows from a history.")
    if any(run.active for run in answers):
        st.caption("A scenario that is still being simulated has only its first run so far.")
    names, newest = distinct({run.id: run.name for run in answers}), next(run for run in runs if run in answers)
    with st.container(horizontal=True, vertical_alignment="bottom"):
        ids = [run.id for run in answers]
        chosen = answers[ids.index(st.selectbox("In detail", ids, ids.index(newest.id), names.__getitem__, width=520))]
        if chosen.outlook and REPLAN not in OutlookAccount(chosen.outlook).policies:
            design = chosen.request["design"] | {"planner": True, "runs": 1}
            again = partial(ask, case, chosen.outlook.changes, chosen.request["changes"], design)
            action_button("Add the planner", again, help="It takes a few minutes, in the background.")
        report = partial(capacity_html, case.name, outlooks_of(latest_answers(every_run)))
        st.download_button(
            "Download the report", report, "capacity.html", icon=":material/download:", on_click="ignore"
        )
    if chosen.outlook:
        _show_figures(OutlookAccount(chosen.outlook))


def _show_work(runs: list[Run]) -> None:
    """Shows the progress of the oldest active run, or else how the newest run ended."""
    working = [run for run in reversed(runs) if run.active]
    if working:
        st.caption(plain("Simulating: " + ". Then: ".join(run.name for run in working)))
    for run in working[:1] or runs[:1]:
        show_run_state(run)


def _show_figures(account: OutlookAccount) -> None:
    st.markdown(f"**{plain(account.verdict())}**")
    if len(account.found.tallies):
        st.table(account.table(), hide_index=True)
    st.caption(plain(account.method()))


def show_curve(case: SavedCase) -> None:
    runs = [run for run in capacity_runs(session.workspace().store, case) if run.request["design"]["curve"]]
    st.subheader(CURVE, anchor=False)
    with st.container(horizontal=True, vertical_alignment="center"):
        draw = partial(ask, case, (), [], asdict(Capacity()))
        action_button("Draw the operating curve", draw, disabled=any(run.active for run in runs))
        st.caption("With today's tools. The rule's curve comes first, and the planner's takes a few minutes.")
    with st.container():
        for run in runs[:1]:
            show_run_state(run)
    for found in outlooks_of(latest_answers(runs)):
        _show_curve(OutlookAccount(found))
        st.caption(plain(OutlookAccount(found).method()))


def _show_curve(account: OutlookAccount) -> None:
    if account.curve_text():
        st.markdown(f"**{account.curve_text()}**")
    if len(account.curve(DISPATCH)) > 1:
        chart(operating_curve(account), "operating-curve", "Mean wait against starts, under the rule and the planner")


def show_outlook(run: Run) -> None:
    """Shows one saved capacity run with its figures and its curve."""
    show_run_state(run)
    if run.outlook:
        _show_figures(OutlookAccount(run.outlook))
        _show_curve(OutlookAccount(run.outlook))
