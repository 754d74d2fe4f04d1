"""The banner on the pages of a case that `live` keeps current. It gives the plan's age, and warns if it is stale."""

from datetime import datetime
from enum import Enum, auto

import streamlit as st

from scheduler.live.demo import ENDED
from scheduler.model.clock import minutes_since
from scheduler.model.last_day import last_day
from scheduler.model.wording import counted, duration_text
from scheduler.planning.past.doubts import OLDEST_FRESH_REPORT
from scheduler.web import session
from scheduler.web.parts.actions import action_button
from scheduler.web.parts.text import plain
from scheduler.workspace.live_cases import OK, STALE, LiveCase, Status, live_case, newest_plan

REFRESH_SECONDS = 2


class Following(Enum):
    """When a page goes on to each newer plan of a live case."""

    NEVER = auto()
    UNLESS_IN_HAND = auto()  # not from an older plan that the planner has opened, nor while a batch is chosen
    ALWAYS = auto()
    BY_ITSELF = auto()  # the page follows new plans itself, and needs no banner


def current_live() -> LiveCase | None:
    return live_case(session.workspace().store, session.url_ids().get("case", ""))


def show_live_state(following: Following) -> None:
    if following is Following.BY_ITSELF or (live := current_live()) is None:
        return
    newest = newest_plan(session.workspace().store, live.case_id)
    if _goes_on(following):
        session.select(live.case_id, newest)
    elif session.current_run() is None:
        if "run" in session.url_ids():
            st.info("That plan is no longer kept. This is the floor's newest.")
        session.select(live.case_id, newest)
    if session.url_ids().get("run") == newest:
        st.session_state.newest_seen = newest
    _banner(following)


def _goes_on(following: Following) -> bool:
    if following is Following.UNLESS_IN_HAND:
        was_newest = session.url_ids().get("run") == st.session_state.get("newest_seen")
        return was_newest and not st.session_state.get("chosen")
    return following is Following.ALWAYS


@st.fragment(run_every=REFRESH_SECONDS)
def _banner(following: Following) -> None:
    store, live, shown = session.workspace().store, current_live(), session.url_ids().get("run", "")
    if live is None:
        st.rerun()
    newest, status = newest_plan(store, live.case_id), live.status
    if newest != shown and (_goes_on(following) or not shown):
        st.rerun()
    with st.container(horizontal=True, vertical_alignment="center", key="live-state"):
        if status.simulated_now:
            st.badge(f"Simulated, not a real fab · {status.now:%a %H:%M}", icon=":material/science:", color="violet")
        other = store.run(shown) if newest not in ("", shown) else None
        if trouble := _trouble(live):
            (st.info if status.simulated_now else st.error)(trouble, icon=":material/error:")
        elif other is None:
            st.badge(f"Live, from {_report_text(status)}", icon=":material/sensors:", color="green")
        if misses := last_day(live.history()).misses:  # a lot that was sent back has no broken QTL in the plan
            st.badge(f"{counted(misses, 'QTL')} missed in the last day", icon=":material/timer_off:", color="red")
        if other:
            age = _ago(minutes_since(other.started_at, datetime.now()))
            st.warning(f"What is open here was made {age}, and is not the floor's newest plan.")
            action_button("Show the newest", lambda: session.select(live.case_id, newest), icon=":material/update:")


def _trouble(live: LiveCase) -> str:
    """Returns Markdown that says why the newest plan is not current, or "" if it is."""
    status = live.status
    if status.simulated_now and (status.state == STALE or not live.is_running):
        return plain(status.message if live.is_running else ENDED)
    if not live.is_running:
        cause = "Nothing keeps it current: start `live` again."
    elif status.state != OK:
        cause = plain(status.message)
    else:
        cause = "No report has been read since." if _age(status) > OLDEST_FRESH_REPORT else ""
    if not (cause and status.as_of):
        return cause
    return f"**Stale: check before you load.** The plan is from {_report_text(status)}. {cause}"


def _age(status: Status) -> int:
    return max(round(minutes_since(datetime.fromisoformat(status.as_of or ""), status.now)), 0)


def _report_text(status: Status) -> str:
    return f"the report of {datetime.fromisoformat(status.as_of or ''):%a %H:%M}, {_ago(_age(status))}"


def _ago(minutes: float) -> str:
    return f"{duration_text(round(minutes))} ago" if minutes >= 1 else "just now"
