"""Edits a table in place and saves each change."""

import secrets
from dataclasses import dataclass, replace

import pandas as pd
import streamlit as st

from scheduler.io.tables import SCHEMA
from scheduler.ui import session
from scheduler.workspace.records import SavedCase


@dataclass
class _Draft:
    """`st.data_editor` loses edits when fed its own output, so it keeps its first frame for as long as it is shown."""

    key: str
    first_frame: pd.DataFrame
    saved: SavedCase

    def shows(self, case: SavedCase) -> bool:
        return self.key in st.session_state and (self.saved.id, self.saved.revision) == (case.id, case.revision)


def edit_table(
    case: SavedCase, table: str, columns: list[str] | None = None, editable: list[str] | None = None
) -> None:
    """With `columns` and `editable`, shows only some columns and keeps the rows fixed."""
    slot = f"draft-{table}-{bool(columns)}"
    draft: _Draft | None = st.session_state.get(slot)
    just_edited = st.session_state.pop(f"{slot}-edited", False)
    if draft is None or not (just_edited or draft.shows(case)):
        draft = st.session_state[slot] = _Draft(secrets.token_hex(4), case.inputs.tables.with_all_columns(table), case)
    edited = st.data_editor(
        draft.first_frame,
        key=draft.key,
        num_rows="fixed" if columns else "dynamic",
        column_order=columns,
        disabled=[name for name in columns or [] if name not in (editable or [])],
        column_config={column.name: st.column_config.TextColumn(help=column.meaning) for column in SCHEMA[table]},
        on_change=st.session_state.update,
        args=[{f"{slot}-edited": True}],
        hide_index=False,
        placeholder="",
        alt=f"The {table} table",
    )
    if just_edited:
        seen = draft.saved.inputs
        draft.saved = session.save_case(draft.saved, replace(seen, tables=seen.tables.with_frame(table, edited)))
        if len(edited) < len(draft.first_frame):  # rows are numbered anew, as the problem list numbers them
            del st.session_state[slot]
        st.rerun()


def undo_button(case: SavedCase) -> None:
    """For the last change to many rows, as long as nothing else has changed since."""
    undo = st.session_state.get("undo")
    if undo and undo[:2] == (case.id, case.revision) and st.button("Undo the last change", icon=":material/undo:"):
        session.save_case(case, undo[2])
        st.rerun()
