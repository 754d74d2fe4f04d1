"""What every page says about a case that `live` keeps current: how old its plan is, and loudly if too old."""

from dataclasses import replace
from datetime import datetime

import streamlit as st

from scheduler.live.demo import Demo
from scheduler.model.clock import minutes_since
from scheduler.model.wording import duration_text
from scheduler.planning.changes import SENTENCE
from scheduler.planning.past.doubts import OLDEST_FRESH_REPORT
from scheduler.web import session
from scheduler.web.parts.text import plain
from scheduler.workspace.live_cases import OK, LiveCase, Status, live_case, newest_plan
from scheduler.workspace.records import SavedCase

REFRESH_SECONDS = 2


def current_live() -> LiveCase | None:
    return live_case(session.workspace().store, session.url_ids().get("case", ""))


def show_live_state(follows: bool) -> None:
    """A page that `follows` goes on to each newer plan. Any other stays, so as not to change under a planner's hand."""
    if (live := current_live()) is None:
        return
    newest = newest_plan(session.workspace().store, live.case_id)
    if follows or session.current_run() is None:
        session.select(live.case_id, newest)
    _banner(follows)


@st.fragment(run_every=REFRESH_SECONDS)
def _banner(follows: bool) -> None:
    store, live, shown = session.workspace().store, current_live(), session.url_ids().get("run", "")
    if live is None:
        st.rerun()
    newest, status = newest_plan(store, live.case_id), live.status
    if newest != shown and (follows or not shown):
        st.rerun()
    with st.container(horizontal=True, vertical_alignment="center", key="live-state"):
        if status.simulated_now:
            st.badge(f"Simulated, not a real fab · {status.now:%a %H:%M}", icon=":material/science:", color="violet")
        other = store.run(shown) if newest not in ("", shown) else None
        if trouble := _trouble(live):
            (st.info if status.simulated_now and not status.as_of else st.error)(trouble, icon=":material/error:")
        elif other is None:
            st.badge(f"Live, from {_report_text(status)}", icon=":material/sensors:", color="green")
        if other:
            age = _ago(minutes_since(other.started_at, datetime.now()))
            st.warning(f"What is open here was made {age}, and is not the floor's newest plan.")
            if st.button("Show the newest", icon=":material/update:"):
                session.select(live.case_id, newest)
                st.rerun()


def _trouble(live: LiveCase) -> str:
    """As Markdown. Empty if the newest plan is current."""
    status = live.status
    if not live.is_running:
        cause = "The simulation has ended." if status.simulated_now else "Nothing keeps it current: start `live` again."
    elif status.state != OK:
        cause = plain(status.message)
    else:
        cause = "No report has been read since." * (_age(status) > OLDEST_FRESH_REPORT)
    if not (cause and status.as_of):
        return cause
    return f"**Stale: check before you load.** The plan is from {_report_text(status)}. {cause}"


def _age(status: Status) -> int:
    return max(round(minutes_since(datetime.fromisoformat(status.as_of or ""), status.now)), 0)


def _report_text(status: Status) -> str:
    return f"the report of {datetime.fromisoformat(status.as_of or ''):%a %H:%M}, {_ago(_age(status))}"


def _ago(minutes: float) -> str:
    return f"{duration_text(round(minutes))} ago" if minutes >= 1 else "just now"


def standing_changes(case: SavedCase) -> None:
    """Those made in the app, which `live` makes again in each new report."""
    if not case.inputs.changes:
        return
    with st.expander(f"Your changes to each new report ({len(case.inputs.changes)})", icon=":material/edit_note:"):
        for number, change in enumerate(case.inputs.changes):
            with st.container(horizontal=True, vertical_alignment="center"):
                st.markdown(plain(change[SENTENCE]))
                st.button("Take it back", f"back-{number}-{change[SENTENCE]}", None, session.guarded(_drop), [change])


def _drop(change: object) -> None:
    if case := session.current_case():
        rest = tuple(each for each in case.inputs.changes if each != change)
        session.save_case(case, replace(case.inputs, changes=rest))


@st.cache_resource(show_spinner=False)
def _demos() -> list[Demo]:
    """The app plays one at a time, for all who watch."""
    return []


def start_demo() -> None:
    """Or join the one that is playing."""
    demos = _demos()
    if not (demos and demos[0].is_playing and session.workspace().store.revision(demos[0].watch.case_id)):
        for old in demos:
            old.stop()
        demos[:] = [Demo(session.workspace().store)]
        demos[0].start()
    session.select(demos[0].watch.case_id)


def demo_controls(live: LiveCase) -> None:
    demo = next((demo for demo in _demos() if demo.is_playing and demo.watch.case_id == live.case_id), None)
    if demo is None:
        st.button("Play it again", icon=":material/replay:", on_click=session.guarded(start_demo))
        return
    furnace = st.selectbox("Furnace", demo.furnaces, key="to-break", label_visibility="collapsed", width=130)
    st.button("Break this furnace", icon=":material/bolt:", on_click=demo.break_down, args=[furnace])
    st.button("Stop", icon=":material/stop:", on_click=demo.stop)
