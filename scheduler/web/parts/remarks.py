"""Warnings about the input. They are shown with the case and its plans until the planner settles them."""

import textwrap
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import streamlit as st

from scheduler.model.result import Result
from scheduler.model.wording import counted
from scheduler.planning.giving_way import UNPINNED
from scheduler.reading.case_inputs import without_warnings
from scheduler.web import session
from scheduler.web.parts.actions import action_button
from scheduler.web.parts.text import plain
from scheduler.workspace.records import SavedCase

LONGEST_LINE = 150  # letters


def show_remarks(case: SavedCase, warnings: Sequence[str], notes: Sequence[str] = ()) -> None:
    """Shows the notes and open warnings. Several, or a long one, fold into one line, so the plan stays in view."""
    warnings = [text for text in warnings if text not in case.inputs.settled]
    texts = [*notes, *warnings]
    if not texts:
        return
    is_short = len(texts) < 2 and all(len(text) <= LONGEST_LINE for text in texts)
    with st.container() if is_short else st.expander(_first_line(texts), icon=":material/warning:"):
        for note in notes:
            st.warning(plain(note))
        show_warnings(case, warnings)


def _first_line(texts: Sequence[str]) -> str:
    pin = "; not every pin was kept" if any(text.startswith(UNPINNED) for text in texts[1:]) else ""
    others = f" **({counted(len(texts) - 1, 'more warning')}{pin})**" if len(texts) > 1 else ""
    shown = textwrap.shorten(texts[0], LONGEST_LINE, placeholder=" …")
    if len(texts[0]) > LONGEST_LINE and ". " in shown:  # whole sentences, where one fits
        shown = f"{shown.rpartition('. ')[0]}. …"
    return f":orange[{plain(shown)}{others}]"


def show_warnings(case: SavedCase, warnings: Sequence[str]) -> None:
    for number, warning in enumerate(text for text in warnings if text not in case.inputs.settled):
        with st.container(horizontal=True, vertical_alignment="center", wrap=False):
            st.warning(plain(warning), icon=":material/warning:")
            settle = partial(_settle, case, (*case.inputs.options.settled, warning))
            hint = "Takes this warning off the pages and the files."
            action_button("That is right", settle, f"settle-{number}", help=hint)


def show_settled(case: SavedCase) -> None:
    if settled := case.inputs.options.settled:
        with st.expander(f"Settled warnings ({len(settled)})"):
            st.markdown("\n".join(f"- {plain(warning)}" for warning in settled))
            action_button("Raise them again", partial(_settle, case, ()))


def _settle(case: SavedCase, settled: tuple[str, ...]) -> None:
    session.save_case(case, replace(case.inputs, tables=case.inputs.tables.with_options(settled=()), settled=settled))


def with_open_warnings(result: Result, case: SavedCase | None) -> Result:
    """Returns the result without the warnings that have been settled in the case since the run was made."""
    if case is None or not set(case.inputs.settled) & set(result.case.warnings):
        return result
    return replace(result, case=without_warnings(result.case, case.inputs.settled))
