"""Edits a table in place and saves each change."""

import secrets
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd
import streamlit as st

from scheduler.model.case import ANY_RECIPE
from scheduler.model.settings import WHEN_LATE
from scheduler.planning.typed_decisions import with_typed_table
from scheduler.reading.building.families import separation_note, with_one_family
from scheduler.reading.case_inputs import Inputs
from scheduler.reading.history.equipment import THIN
from scheduler.reading.schema import EVIDENCE, MOMENT, SCHEMA, Column
from scheduler.reading.tables import Tables, useful_columns
from scheduler.web import session
from scheduler.web.parts.actions import action_button, whole
from scheduler.web.parts.text import plain
from scheduler.web.parts.widgets import DATE_RANGE
from scheduler.workspace.records import SavedCase

RECIPES, TOOLS, GROUPS = ("recipes", "recipe"), ("tools", "tool"), ("tools", "tool_group")
CHOICES: dict[tuple[str, str], tuple[tuple[str, str] | str, ...]] = {
    **{(table, "recipe"): (RECIPES,) for table in ("lots", "routes")},
    **{(table, "tool_group"): (GROUPS,) for table in ("lots", "routes")},
    ("lots", "tool"): (TOOLS,),
    ("downtime", "tool"): (TOOLS, GROUPS, "ALL"),
    **{("setups", end): (RECIPES, ANY_RECIPE) for end in ("from_recipe", "to_recipe")},
    ("qtls", "route"): (("routes", "route"),),
    **{(table, "when_late"): WHEN_LATE for table in ("lots", "routes")},
    ("lots", "route"): (("routes", "route"),),
    ("lots", "state"): ("waiting", "running", "done", "hold"),
    ("tools", "state"): ("up", "down"),
    ("tools", "last_recipe"): (RECIPES,),
    ("recipes", "tool"): (GROUPS, TOOLS),
    ("downtime", "blocks"): ("starts",),
    ("recipes", "qualified"): ("Y", "N"),
}
EVIDENCE_COLUMN = st.column_config.TextColumn(
    "Runs seen", help="The runs in the history that are behind this row.", disabled=True, width=100
)
THIN_SHADE = "background-color: rgba(230, 159, 0, 0.4)"


@dataclass
class _Draft:
    """A table that is being edited.

    `st.data_editor` loses edits when fed its own output, so it is given `first_frame` for as long as it is shown.
    """

    key: str
    table: str
    first_frame: pd.DataFrame
    first_tables: Tables
    saved: SavedCase
    is_outdated: bool = False  # set if rows were deleted or saving changed the table, so that it is drawn afresh

    def shows(self, case: SavedCase) -> bool:
        is_current = (self.saved.id, self.saved.revision) == (case.id, case.revision)
        return is_current and self.key in st.session_state and not self.is_outdated

    def save(self) -> None:
        """Saves the edits. It runs as a callback, so that they are kept even if the planner leaves the page at once."""
        edits, rows = st.session_state[self.key], self.first_frame.to_dict("records")
        for position, cells in edits["edited_rows"].items():
            rows[int(position)] |= cells
        kept = [row for position, row in enumerate(rows) if position not in edits["deleted_rows"]]
        frame, inputs = pd.DataFrame(kept + edits["added_rows"], columns=self.first_frame.columns), self.saved.inputs
        edited = with_typed_table(inputs, self.table, frame)
        self.saved = session.save_case(self.saved, edited)
        self.is_outdated = bool(edits["deleted_rows"]) or self.saved.inputs is not edited


def edit_table(
    case: SavedCase, table: str, columns: list[str] | None = None, editable: list[str] | None = None
) -> None:
    """Draws a table's editor. With `columns`, only those are shown, only `editable` can change, and rows are fixed."""
    slot = f"draft-{table}-{bool(columns)}"
    draft: _Draft | None = st.session_state.get(slot)
    if draft is None or not draft.shows(case):
        draft = _Draft(
            secrets.token_hex(4), table, case.inputs.tables.with_all_columns(table), case.inputs.tables, case
        )
        st.session_state[slot] = draft
    has_evidence = EVIDENCE in draft.first_frame and not columns
    configs = {column.name: _editor_column(draft, column) for column in SCHEMA[table]}
    read_only = [name for name in columns or [] if name not in (editable or [])]
    st.data_editor(
        _with_thin_evidence_marked(draft.first_frame) if has_evidence else draft.first_frame,
        key=draft.key,
        num_rows="fixed" if columns else "dynamic",
        column_order=columns or useful_columns(case.inputs.tables, table),
        disabled=read_only,
        column_config=configs | {EVIDENCE: EVIDENCE_COLUMN},
        on_change=whole(draft.save),
        hide_index=False,
        placeholder="",
        alt=f"The {table} table",
    )


def _with_thin_evidence_marked(frame: pd.DataFrame) -> Any:
    def shade(text: str) -> str:
        return THIN_SHADE if text.isdigit() and int(text) < THIN else ""

    return frame if frame.size > pd.get_option("styler.render.max_elements") else frame.style.map(shade, [EVIDENCE])


def _editor_column(draft: _Draft, column: Column) -> Any:
    """Returns a column's configuration for the editor.

    A column in `CHOICES` gets a list to pick from. That includes whatever its cells already hold, right or wrong.
    """
    tables, held = draft.first_tables, draft.first_frame[column.name]
    sources = CHOICES.get((draft.table, column.name), ())
    names = [name for source in sources for name in (tables.column(*source) if isinstance(source, tuple) else [source])]
    longest_cell = held.str.len().max() if len(held) else 0
    has_dates = column.kind == MOMENT and held.str.contains("-.*:").any()
    longest = max(len(column.label) + 3, longest_cell, 16 if has_dates else 0)
    options: dict[str, Any] = {
        "help": f"{column.meaning} In a file: {column.name}.",
        "width": min(int(7.5 * longest) + 28, 320),
    }
    if names:
        spelled = {cell.lower() for cell in held} - set(held) if column.name == "state" else set()
        choices = [name for name in dict.fromkeys([*names, *held]) if name and name not in spelled]
        return st.column_config.SelectboxColumn(column.label, options=choices, **options)
    return st.column_config.TextColumn(column.label, **options)


def start_input(case: SavedCase) -> None:
    key, start = f"start-{case.id}-{case.revision}", case.inputs.start

    def save() -> None:
        session.save_case(case, replace(case.inputs, start=st.session_state[key]))

    # Set through the state, since an input with a default value cannot be emptied.
    st.session_state.setdefault(key, start and start.replace(tzinfo=None, second=0, microsecond=0))
    hint = "Empty: at the report's time, or the earliest arrival. Setting it gives clock times to a case in minutes."
    st.datetime_input("Plan starts", None, *DATE_RANGE, key=key, help=hint, on_change=whole(save), width=250)


def undo_button(case: SavedCase) -> None:
    """Offers to undo the last `change_case`, as long as nothing else has changed the case since."""
    undo = st.session_state.get("undo")
    if undo and undo[:2] == (case.id, case.revision):
        action_button("Undo the last change", partial(_take_back, case, *undo[2:]), icon=":material/undo:")


def _take_back(case: SavedCase, before: Inputs, event: str) -> None:
    session.save_case(case, before)
    session.tell("success", f"Undone: {event}." if event else "The last change is undone.")


def change_case(case: SavedCase, inputs: Inputs, message: str, event: str = "") -> None:
    """Save a change that `undo_button` can take back. `event` names the change when it is undone."""
    saved = session.save_case(case, inputs)
    session.select(saved.id, session.url_ids().get("run", "") if session.url_ids().get("case") == saved.id else "")
    st.session_state.undo = saved.id, saved.revision, case.inputs, event
    session.tell("success", message)


def family_switch(case: SavedCase) -> None:
    if note := separation_note(case.inputs.case):
        with st.container(horizontal=True, vertical_alignment="center"):
            st.caption(plain(note), width="content")
            hint = "Gives the same family to every lot that has none."
            action_button("Let them share batches", lambda: _share_batches(case), help=hint)


def _share_batches(case: SavedCase) -> None:
    inputs = replace(case.inputs, tables=with_one_family(case.inputs.tables))
    change_case(case, inputs, "Lots of one recipe can now share a batch, whatever their tool groups.")
