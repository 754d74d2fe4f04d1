from datetime import datetime
from functools import partial

import streamlit as st

from scheduler.live.record import last_day
from scheduler.model.clock import minutes_since
from scheduler.model.wording import moment_text
from scheduler.reading.cells import parse_moment
from scheduler.reports.shift_sheet import shift_sheet
from scheduler.web import session
from scheduler.web.live_state import current_live, demo_controls, standing_changes
from scheduler.web.navigation import open_page
from scheduler.web.parts.remarks import show_remarks
from scheduler.web.parts.widgets import moment_input
from scheduler.web.runs import notes_of, require_result
from scheduler.workspace.live_cases import LiveCase

open_page("Next up", follows_live=True)
live = current_live()
run, result = require_result(with_remarks=live is None)
case, planned_from = result.case, result.now or result.case.now


def minutes_at(moment: datetime) -> float:
    """A time without a zone is this machine's."""
    if case.start is None:
        return -1.0
    return minutes_since(case.start, moment if case.start.tzinfo else moment.astimezone().replace(tzinfo=None))


def chosen_groups() -> list[str]:
    groups, hint = list(dict.fromkeys(tool.group for tool in case.tools)), "All tool groups"
    return st.multiselect(  # in the address, so that a wall screen keeps them
        "Tool groups",
        groups,
        key="group",
        bind="query-params",
        placeholder=hint,
        label_visibility="collapsed",
        width=300,
    )


def print_button(now: float, groups: list[str]) -> None:
    content = partial(shift_sheet, result, now, groups, "Next on each tool")
    st.download_button("A sheet to print", content, "next-up.html", icon=":material/print:", on_click="ignore")


@st.fragment(run_every=30)
def live_sheet(first_seen: LiveCase) -> None:
    """Only a report says what has been loaded, so the sheet does not move on with the clock."""
    latest = current_live() or first_seen
    with st.container(horizontal=True, vertical_alignment="center"):
        st.markdown(last_day(latest.record).text, width="stretch")
        groups = [] if latest.status.simulated_now else chosen_groups()
        demo_controls(latest) if latest.status.simulated_now else print_button(planned_from, groups)
    st.html(shift_sheet(result, planned_from, groups, time_of_day=minutes_at(latest.status.now)))


@st.fragment(run_every=15)
def sheet() -> None:
    clock, made = minutes_at(datetime.now().astimezone()), minutes_at(run.started_at.astimezone())
    is_for_the_floor = planned_from <= clock and made <= result.schedule.ends  # and not a sample, or a day gone by
    with st.container(horizontal=True, vertical_alignment="bottom"):
        hint = "For a wall screen: it moves on with the time, and to each newer plan of this case."
        follows, now = is_for_the_floor and st.toggle("Follow the clock", True, help=hint), clock
        if not follows:
            now = parse_moment(moment_input(case, "As of", planned_from, f"as-of-{run.id}"), case.start) or 0.0
        groups = chosen_groups()
        print_button(now, groups)
        if case.start and not is_for_the_floor:
            st.badge(f"Not for now: this plan begins {moment_text(case, planned_from)}", color="orange")
    plans = (each for each in session.workspace().store.runs(run.case_id) if each.is_plan and each.has_result)
    if follows and run.is_plan and (newest := next(plans, run)).id != run.id:
        session.select(run.case_id, newest.id)
        st.rerun()
    if follows and clock > result.schedule.ends:
        ended = moment_text(case, result.schedule.ends)
        st.error(f"**Stale: this plan ended {ended}.** There is nothing to load until a new one is made.")
    else:
        st.html(shift_sheet(result, now, groups))


if live and (saved := session.current_case()):
    live_sheet(live)
    standing_changes(saved)
    show_remarks(saved, case.warnings, notes_of(result))
else:
    sheet()
