"""The app's pages and the frame around them."""

from typing import Any

import streamlit as st

from scheduler.model.errors import InputError, StorageError
from scheduler.web import session
from scheduler.web.live_state import Following, show_live_state
from scheduler.web.parts.actions import forget_clicks, guard_fields
from scheduler.web.parts.text import plain
from scheduler.web.server.launch import block_address_lookups
from scheduler.web.server.login import require_login
from scheduler.web.server.queued_input import keep_queued_input
from scheduler.workspace.records import CAPACITY, EDIT, PLAN, REPLAN, REPLAY, SIMULATION, STUDY, SWEEP, WHAT_IF

# The daily path first, and the rest in a menu. A page's name is its address.
MENUS = {
    "": {
        "start": ("Start", "home"),
        "data": ("Data", "table"),
        "solve": ("Solve", "play_circle"),
        "schedule": ("Schedule", "view_timeline"),
        "queue_times": ("QTL margins", "timer"),
        "convergence": ("Convergence", "trending_down"),
        "next_up": ("Next up", "format_list_numbered"),
        "replan": ("Replan", "update"),
        "what_if": ("What-if", "alt_route"),
        "explain": ("Explain", "help"),
        "replay": ("Replay", "history"),
    },
    "More": {
        "saved": ("Saved", "folder"),
        "study": ("Study", "science"),
        "demo": ("Live demo", "sensors"),
    },
}
PAGES = {name: page for pages in MENUS.values() for name, page in pages.items()}
PAGE_OF_RUN = {
    EDIT: "schedule",
    PLAN: "schedule",
    REPLAN: "replan",
    WHAT_IF: "what_if",
    SWEEP: "what_if",
    STUDY: "study",
    SIMULATION: "what_if",
    CAPACITY: "what_if",
    REPLAY: "replay",
}
# Without one of its own, the browser would fetch each page's icon from Google as the favicon.
FAVICON = (
    '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 16 16"><path d="M0 1h9v4H0z" fill="#0072B2"/>'
    '<path d="M4 6h12v4H4z" fill="#E69F00"/><path d="M2 11h8v4H2z" fill="#009E73"/></svg>'
)


def page_file(name: str) -> str:
    return f"pages/{name}.py"


def run_app() -> None:
    page = _navigation()
    require_login()
    try:
        session.workspace()  # starts compiling the solver while the planner reads
    except InputError as error:
        st.error(plain(error))
        st.stop()
    try:
        session.sync_with_url()
        _turn_to(page)
        page.run()
    except StorageError as error:
        st.error(f"That was not saved. {plain(error)}", icon=":material/error:")


def _turn_to(page: Any) -> None:
    """Notes that `page` is shown, and switches to any other page that an action has asked for.

    The request is kept until that page is reached, because a later click may cut the switch off.
    """
    if st.session_state.get("shown_page") != page.title:
        forget_clicks()
        st.session_state.shown_page = page.title
    if wanted := st.session_state.get("next_page"):
        if PAGES[wanted][0] != page.title:
            st.switch_page(page_file(wanted), query_params=session.url_ids())
        del st.session_state.next_page


def open_page(title: str, following: Following = Following.NEVER) -> None:
    """Draws the title, any messages and the live banner. Every page starts with this."""
    if not session.is_synced():
        # On a cold server Streamlit runs a deep link's file in `pages/` without `app.py`, until it has seen a
        # navigation. Declare it and start over, which also puts the login before the page.
        _navigation()
        st.rerun()
    with st.container(horizontal=True, vertical_alignment="bottom", key="page-title"):
        st.title(title, anchor=False, width="content")
        guard_fields()
        st.session_state.subtitle = st.empty()
    if trouble := session.workspace().store.trouble:
        session.tell("warning", f"The latest results are only in memory, and are lost if the app stops. {trouble}")
    session.show_messages()
    with st.container():  # always there, so that the widgets below keep their place
        show_live_state(following)


def subtitle(text: str) -> None:
    """Shows what the page is about, beside its title."""
    st.session_state.subtitle.caption(plain(text), text_alignment="right")


def link_to(name: str, label: str) -> None:
    st.page_link(page_file(name), label=label, icon=f":material/{PAGES[name][1]}:", query_params=session.url_ids())


def _navigation() -> Any:
    block_address_lookups()  # for `streamlit run`, which bypasses our own command
    keep_queued_input()
    st.set_page_config(page_title="Diffusion Planner", page_icon=FAVICON, layout="wide")
    pages = {
        menu: [
            st.Page(page_file(name), title=title, icon=f":material/{icon}:", default=name == "start")
            for name, (title, icon) in own.items()
        ]
        for menu, own in MENUS.items()
    }
    return st.navigation(pages, position="top")
