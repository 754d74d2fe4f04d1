"""Finds the saved case that an upload is meant for, or asks for it."""

from collections.abc import Callable, Iterator

import streamlit as st

from scheduler.model.errors import InputError
from scheduler.reading.tables import Tables
from scheduler.web import session
from scheduler.web.parts.actions import action_button
from scheduler.web.parts.widgets import distinct
from scheduler.workspace.live_cases import live_case
from scheduler.workspace.records import SavedCase


def _saved_cases() -> Iterator[SavedCase]:
    """Yields the saved cases, the most recently changed first."""
    store = session.workspace().store
    return filter(None, map(store.case, store.case_names()))


def case_of_the_same_area(tables: Tables) -> SavedCase | None:
    """Returns a case that has most of these tools: the open one, or else the newest. Live cases do not count."""
    store, tools = session.workspace().store, set(tables.column("tools", "tool"))

    def fits(case: SavedCase) -> bool:
        shared = tools & set(case.inputs.tables.column("tools", "tool"))
        return len(shared) > len(tools) / 2 and live_case(store, case.id) is None

    open_case = session.current_case()
    return open_case if open_case and fits(open_case) else next(filter(fits, _saved_cases()), None)


def ask_for_the_case(question: str, fits: Callable[[SavedCase], bool]) -> None:
    """Offers the saved cases that fit, and opens the chosen one. The upload goes into it at the next rerun."""
    names = {case.id: case.name for case in _saved_cases() if fits(case)}
    if not names:
        return

    def open_chosen() -> None:
        if chosen is None:
            raise InputError("Choose a case first.")
        session.open_case(chosen)

    with st.container(horizontal=True, vertical_alignment="bottom"):
        chosen = st.selectbox(question, list(names), None, distinct(names).__getitem__, width=460)
        action_button("Put it into this case", open_chosen, type="primary")
