"""Renaming and deleting saved work."""

import streamlit as st

from scheduler.web import session
from scheduler.web.parts.actions import action_button, uninterrupted
from scheduler.web.parts.text import plain
from scheduler.workspace.store import Table


def rename_and_delete(table: Table, item_id: str, name: str, consequence: str) -> None:
    noun = table.removesuffix("s")
    if st.button(f"Rename {noun}", f"rename-{item_id}", icon=":material/edit:", type="tertiary"):
        _rename(table, item_id, name)
    if st.button(f"Delete {noun}", f"delete-{item_id}", icon=":material/delete:", type="tertiary"):
        _delete(table, item_id, name, consequence)


@st.dialog("Rename")
def _rename(table: Table, item_id: str, name: str) -> None:
    with st.form("rename", border=False):
        new_name = st.text_input("New name", name, max_chars=200).strip()
        if st.form_submit_button("Save", type="primary") and new_name:
            with uninterrupted():
                session.workspace().store.rename(table, item_id, new_name)
            st.rerun()


@st.dialog("Delete for good?")
def _delete(table: Table, item_id: str, name: str, consequence: str) -> None:
    st.write(f"“{plain(name)}” will be deleted for everyone. {consequence}")
    with st.container(horizontal=True):
        action_button("Yes, delete it", lambda: _stop_and_delete(table, item_id), f"confirm-{item_id}", type="primary")
        if st.button("Keep it"):
            st.rerun()


def _stop_and_delete(table: Table, item_id: str) -> None:
    workspace = session.workspace()
    for run in workspace.store.runs():
        if item_id in (run.id, run.case_id):
            workspace.runner.stop(run.id)
    workspace.store.delete(table, item_id)
    if item_id == session.url_ids().get("run"):
        session.open_case(session.url_ids()["case"])
