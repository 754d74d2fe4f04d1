"""Renaming and deleting saved work."""

import streamlit as st

from scheduler.web import session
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
            session.guarded(session.workspace().store.rename)(table, item_id, new_name)
            st.rerun()


@st.dialog("Delete for good?")
def _delete(table: Table, item_id: str, name: str, consequence: str) -> None:
    st.write(f"“{plain(name)}” will be deleted for everyone. {consequence}")
    with st.container(horizontal=True):
        if st.button("Yes, delete it", type="primary"):
            workspace = session.workspace()
            for run in workspace.store.runs():
                if item_id in (run.id, run.case_id):
                    workspace.runner.stop(run.id)
            session.guarded(workspace.store.delete)(table, item_id)
            st.rerun()
        if st.button("Keep it"):
            st.rerun()
