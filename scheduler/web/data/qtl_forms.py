"""Setting QTLs in bulk and lot by lot."""

from typing import Any

import streamlit as st

from scheduler.model.case import Case
from scheduler.model.wording import counted
from scheduler.planning.changes import apply_changes
from scheduler.planning.qtls import ACTIONS, SCOPES, change_qtls, scope_names
from scheduler.web.data.table_editor import change_case, edit_table, undo_button
from scheduler.web.parts.actions import action_button
from scheduler.web.parts.widgets import kept
from scheduler.workspace.records import SavedCase


def qtl_fields(case: Case, usual_action: str = "set") -> dict[str, Any]:
    """Asks which QTLs to change and how, and returns the fields of a change of the kind `qtls`."""
    with st.container(horizontal=True, vertical_alignment="bottom"):
        scope = st.selectbox("Which QTLs", list(SCOPES), format_func=SCOPES.__getitem__, width=190, **kept("scope"))
        choices = [] if scope == "all" else scope_names(case, scope)
        names = [] if scope == "all" else st.multiselect("Which ones", choices, **kept(scope, choices))
        usual = list(ACTIONS).index(usual_action)
        action = st.selectbox("Change", list(ACTIONS), usual, ACTIONS.__getitem__, width=170, **kept("action"))
        amount = 0.0
        if action == "set":
            amount = st.number_input("Minutes", 0.0, 1e6, 120.0, 10.0, "%g", width=140, **kept("QTL minutes"))
        elif action == "scale":
            amount = st.number_input("Factor", 0.0, 100.0, 0.8, 0.05, width=140, **kept("QTL factor"))
    return {"scope": scope, "names": names, "action": action, "amount": amount}


def edit_qtls(case: SavedCase) -> None:
    fields = qtl_fields(case.inputs.case)

    def apply() -> None:
        inputs, _ = apply_changes(case.inputs, [{"kind": "qtls", **fields}])
        _, count = change_qtls(case.inputs.tables, case.inputs.case, **fields)
        change_case(case, inputs, f"Changed {counted(count, 'QTL')}.")

    with st.container(horizontal=True):
        action_button("Apply to the case", apply)
        undo_button(case)
    st.caption("Or edit single limits. A QTL is the longest wait after the step; empty means no limit.")
    if any(case.inputs.tables.column("qtls", "qtl")):
        edit_table(case, "qtls")
    for table in ("routes", "lots"):
        if any(case.inputs.tables.column(table, "recipe")):
            edit_table(
                case, table, [table[:-1], "step", "recipe", "tool_group", "qtl", "qtl_to_step"], ["qtl", "qtl_to_step"]
            )
