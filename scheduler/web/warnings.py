"""Doubts about the input. They follow the case and its plans until the planner settles them."""

from collections.abc import Sequence
from dataclasses import replace

import streamlit as st

from scheduler.model.result import Result
from scheduler.reading.case_inputs import without_warnings
from scheduler.web import session
from scheduler.web.text import plain
from scheduler.workspace.records import SavedCase


def show_warnings(case: SavedCase, warnings: Sequence[str]) -> None:
    for number, warning in enumerate(text for text in warnings if text not in case.inputs.settled):
        with st.container(horizontal=True, vertical_alignment="center", wrap=False):
            st.warning(plain(warning), icon=":material/warning:")
            settled = [case, (*case.inputs.options.settled, warning)]
            hint = "Takes this warning off the pages and the files."
            st.button("That is right", f"settle-{number}", hint, session.guarded(_settle), settled)


def show_settled(case: SavedCase) -> None:
    if settled := case.inputs.options.settled:
        with st.expander(f"Settled warnings ({len(settled)})"):
            st.markdown("\n".join(f"- {plain(warning)}" for warning in settled))
            st.button("Raise them again", on_click=session.guarded(_settle), args=[case, ()])


def _settle(case: SavedCase, settled: tuple[str, ...]) -> None:
    session.save_case(case, replace(case.inputs, tables=case.inputs.tables.with_options(settled=()), settled=settled))


def with_open_warnings(result: Result, case: SavedCase | None) -> Result:
    """A run keeps its own inputs, and a warning may have been settled since."""
    if case is None or not set(case.inputs.settled) & set(result.case.warnings):
        return result
    return replace(result, case=without_warnings(result.case, case.inputs.settled))
