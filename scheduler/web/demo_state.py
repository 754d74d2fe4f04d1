"""The demo that the app plays: one at a time, for all who watch."""

import streamlit as st

from scheduler.live.demo import Demo
from scheduler.web import session


@st.cache_resource(show_spinner=False)
def _demos() -> list[Demo]:
    return []


def current_demo() -> Demo | None:
    """Returns the demo that was started last, or None if there is none or its case has been deleted."""
    return next((demo for demo in _demos() if session.workspace().store.revision(demo.watch.case_id)), None)


def start_demo() -> None:
    """Starts a demo, or joins the one that is playing, and goes to its page."""
    demo = current_demo()
    if not (demo and session.url_ids().get("case") == demo.watch.case_id):
        st.session_state.before_demo = session.url_ids()
    if not (demo and demo.is_playing):
        for old in _demos():
            old.stop()
        demo = Demo(session.workspace().store)
        demo.start()
        _demos()[:] = [demo]
    session.select(demo.watch.case_id)
    session.go_to("demo")


def leave_demo() -> None:
    """Goes to the Start page, and reopens the case that was open before the demo."""
    before = st.session_state.get("before_demo", {})
    session.select(before.get("case", ""), before.get("run", ""))
    session.go_to("start")
