from dataclasses import replace
from typing import Any

import streamlit as st

from scheduler.live.demo import ENDED, MINUTES_PER_REPORT, Breakdown, Demo, Scene, Score, with_breakdowns
from scheduler.model.wording import listed
from scheduler.reports.plots.gantt import View, tool_gantt
from scheduler.web import session
from scheduler.web.demo_state import current_demo, leave_demo, start_demo
from scheduler.web.live_state import Following
from scheduler.web.navigation import open_page, subtitle
from scheduler.web.parts.actions import action_button
from scheduler.web.parts.charts import chart
from scheduler.web.parts.text import plain
from scheduler.workspace.live_cases import newest_plan

REFRESH_SECONDS = 1
MOST_BREAKDOWNS = 3
HOURS_BEHIND, HOURS_AHEAD = 1, 13
EARLY_MINUTES = 8 * 60  # until then, both floors mostly finish the batches that they began with


def controls(demo: Demo) -> None:
    with st.container(horizontal=True, vertical_alignment="center"):
        if not demo.is_playing:
            shown = "Every lot is done. This is what ran" if demo.floor.is_done else "This is its last plan"
            score_name = "the final score" if demo.floor.is_done else "the score when it was stopped"
            st.markdown(f"**{ENDED}** {shown}, and {score_name}.", width="stretch")
            action_button("Play it again", start_demo, icon=":material/replay:")
            action_button("Back to the start", leave_demo, type="primary", icon=":material/arrow_back:")
            return
        st.markdown(
            f"A new report comes every {MINUTES_PER_REPORT} simulated minutes, and is planned at once.", width="stretch"
        )
        furnace = st.selectbox("Furnace", demo.furnaces, key="to-break", label_visibility="collapsed", width=130)
        action_button("Break this furnace", lambda: demo.break_down(furnace), type="primary", icon=":material/bolt:")
        action_button("Stop", demo.stop, icon=":material/stop:")


def score(scene: Scene, breakdowns: list[Breakdown], is_final: bool) -> None:
    ours, rule, so_far = scene.planner, scene.rule, "" if is_final else " so far"
    plainly: dict[str, Any] = {"delta_color": "off", "delta_arrow": "off", "width": "content"}
    with st.container(horizontal=True, horizontal_alignment="distribute"):
        st.metric("Simulated time", f"{scene.clock:%a %H:%M}", width="content")
        hint = "Of all lots together. The rule runs a floor of its own, with the same lots, delays and breakdowns."
        st.metric(
            f"Waiting{so_far}",
            f"{ours.waited / 60:,.1f} h",
            f"dispatch rule: {rule.waited / 60:,.1f} h",
            help=hint,
            **plainly,
        )
        change = ours.waited / rule.waited - 1 if rule.waited else 0.0
        hint = "A plan may wait early on to save more later, so the final score counts. One run is no proof."
        against = f"{abs(change):.0%} {'more' if change > 0 else 'less'}" if round(change, 2) else "the same"
        early = "too early to tell" if scene.minutes_played < EARLY_MINUTES else "in this one simulation"
        st.metric("Against the rule", against, early, help=hint, **plainly)
        hint = (
            "Breakdowns, late lots and long runs can each cause one. "
            "A miss counts once the lot is cleaned again or its QTL has run out, so both counts can lag."
        )
        if ours.missed_lots:
            hint += f" Missed for {plain(listed(ours.missed_lots))}."
        misses = str(ours.misses)
        if coming := [] if is_final else misses_to_come(ours, breakdowns):
            misses += f", and {len(coming)} to come"
            hint += f" Still to be counted: {plain(listed(coming))}."
        lag = " (can lag)" if not is_final and (coming or ours.misses > rule.misses) else ""
        st.metric(f"QTL misses{so_far}", misses, f"dispatch rule: {rule.misses}{lag}", help=hint, **plainly)
        st.metric(f"Short runs{so_far}", ours.short_runs, f"dispatch rule: {rule.short_runs}", **plainly)


def misses_to_come(ours: Score, breakdowns: list[Breakdown]) -> list[str]:
    past_saving = [lot for each in breakdowns if each.recovery for lot in each.recovery.lost]
    return [lot for lot in dict.fromkeys(past_saving) if lot not in ours.missed_lots]


def account_of(breakdown: Breakdown) -> str:
    news = f"**{plain(breakdown.tool)} broke down at {breakdown.start:%H:%M}**, until {breakdown.end:%a %H:%M}."
    return f"{news} {plain(breakdown.recovery.text) if breakdown.recovery else 'Planning around it …'}"


def tell_of(breakdowns: list[Breakdown]) -> None:
    """Tells of the last few breakdowns, the newest first."""
    alert = st.info if all(each.recovery for each in breakdowns) else st.error
    alert("  \n".join(map(account_of, reversed(breakdowns[-MOST_BREAKDOWNS:]))), icon=":material/bolt:")


def gantt(scene: Scene, latest: Breakdown | None, is_playing: bool) -> None:
    case, now = scene.plan.case, scene.plan.case.minutes_at(scene.clock) or 0.0
    view = View(period=(now - 60 * HOURS_BEHIND, now + 60 * HOURS_AHEAD), clock=now)
    if latest and latest.recovery is None:
        case = with_breakdowns(case, [latest])  # before a report has told the planner of it
    elif latest and latest.recovery and latest.start == scene.clock:
        view = replace(view, highlight=latest.recovery.moved)
    chart(tool_gantt(case, scene.plan.schedule, view), "demo-gantt", "Gantt chart of the newest plan")
    if view.highlight is not None:
        pause = "The clock pauses here. " if is_playing else ""
        st.caption(f"{pause}The batches that moved are in full colour. Lost work counts as waiting.")


@st.fragment(run_every=REFRESH_SECONDS)
def stage(demo: Demo, was_playing: bool) -> None:
    if demo is not current_demo() or demo.is_playing != was_playing:
        st.rerun()
    scene, latest = demo.scene, demo.breakdowns[-1] if demo.breakdowns else None
    if scene is None:
        st.info("The first plan is being made." if demo.is_playing else "It was stopped before its first plan.")
        return
    with st.container():  # always there, so that the chart keeps its place
        score(scene, demo.breakdowns, demo.floor.is_done)
        if latest:
            tell_of(demo.breakdowns)
    if not was_playing and demo.floor.is_done:
        chart(tool_gantt(*demo.as_it_ran()), "demo-whole", "Gantt chart of all that ran")
    else:
        gantt(scene, latest, was_playing)


open_page("Live demo", Following.BY_ITSELF)
subtitle("Simulated, not a real fab")
if playing := current_demo():
    if playing.is_playing or session.url_ids().get("case") == playing.watch.case_id:  # for the other pages to show
        session.select(playing.watch.case_id, newest_plan(session.workspace().store, playing.watch.case_id))
        st.session_state.newest_seen = session.url_ids().get("run")
    controls(playing)
    stage(playing, playing.is_playing)
else:
    st.markdown("Plays the sample fab at speed, beside a dispatch rule on the same floor. You can break a furnace.")
    action_button("Watch it run live", start_demo, type="primary", icon=":material/sensors:")
