"""The planner's decisions that are made again in each new report."""

from dataclasses import replace
from functools import partial

import streamlit as st

from scheduler.planning.changes import SENTENCE, Change
from scheduler.web import session
from scheduler.web.parts.actions import action_button
from scheduler.web.parts.text import plain
from scheduler.workspace.records import SavedCase


def standing_changes(case: SavedCase, is_live: bool) -> None:
    """Lists the changes that are applied to each new report, each with a button to drop it.

    A live case then reads its report again at once. Any other keeps the change in its tables until the next upload.
    """
    if not case.inputs.changes:
        return
    label = "Take it back" if is_live else "Drop it at the next report"
    with st.expander(f"Your changes to each new report ({len(case.inputs.changes)})", icon=":material/edit_note:"):
        for number, change in enumerate(case.inputs.changes):
            with st.container(horizontal=True, vertical_alignment="center"):
                st.markdown(plain(change[SENTENCE]))
                action_button(label, partial(_drop, case, change), f"drop-{number}-{change[SENTENCE]}")


def _drop(case: SavedCase, change: Change) -> None:
    rest = tuple(each for each in case.inputs.changes if each is not change)
    session.save_case(case, replace(case.inputs, changes=rest))
    session.tell("info", f"Not made again in later reports: {change[SENTENCE]}.")
