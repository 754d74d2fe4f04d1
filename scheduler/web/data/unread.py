"""Asks what each unread column holds. The answers are saved with the case, and hold for its later reports."""

from dataclasses import replace
from functools import partial

import streamlit as st

from scheduler.model.errors import InputError
from scheduler.reading.options import IGNORE
from scheduler.reading.recognition.headings import HEADING_UNITS, split_unit
from scheduler.reading.recognition.spelling import LIKELY, Cells, normalise
from scheduler.reading.recognition.unused import UNREAD, no_qtl_hint, open_columns
from scheduler.reading.schema import DURATION, NAME, SCHEMA
from scheduler.reading.tables import Remarks, Tables
from scheduler.web.data.table_editor import change_case
from scheduler.web.parts.actions import action_button
from scheduler.web.parts.text import plain
from scheduler.workspace.records import SavedCase

MOST_ASKED, EXAMPLES = 24, 3
Place = tuple[str, str]  # a table and a heading


def unread_columns(case: SavedCase, is_live: bool) -> None:
    tables = case.inputs.answered
    places = [(table, heading) for table, headings in open_columns(tables).items() for heading in headings]
    if not places:
        return
    with st.container(border=True):
        how = "To map one, name it in the export's planner.toml." if is_live else "Say what each one holds."
        text = f"{UNREAD}. {no_qtl_hint(tables)}{how} Until then, plans take no account of them."
        st.warning(text, icon=":material/help:")
        with st.container(horizontal=True, vertical_alignment="top"):
            answers = {place: _ask(case, place, is_live) for place in places[:MOST_ASKED]}
        with st.container(horizontal=True):
            given = {place: target for place, target in answers.items() if target}
            action_button("Use these answers", partial(_save, case, given), type="primary")
            action_button(
                f"Ignore all {len(places)}" if len(places) > 1 else "Ignore it",
                partial(_save, case, dict.fromkeys(places, IGNORE)),
            )


def _ask(case: SavedCase, place: Place, is_live: bool) -> str | None:
    tables, (table, heading) = case.inputs.tables, place
    choices = {IGNORE: "Nothing to use"}
    for column in SCHEMA[table]:
        if not (is_live or any(tables.column(table, column.name))):
            choices[column.name] = column.label
            if column.kind == DURATION and split_unit(heading)[1] not in HEADING_UNITS:
                choices[f"{column.name}:h"] = column.label.replace("(min)", "(h)")
    examples = [cell[:20] for cell in dict.fromkeys(tables.column(table, heading)) if cell][:EXAMPLES]
    with st.container(width=280, gap="xxsmall"):
        label, key = f"**{plain(heading)}** in {plain(tables.source(table))}", f"unread-{case.id}-{table}-{heading}"
        target = st.selectbox(label, list(choices), None, choices.__getitem__, key, placeholder="It holds …")
        st.caption(plain(f"For example: {', '.join(examples)}"))
    return target


def _save(case: SavedCase, answers: dict[Place, str]) -> None:
    if not answers:
        raise InputError("Choose what a column holds first.")
    tables, settled = case.inputs.tables, list(case.inputs.settled)
    for (table, heading), target in answers.items():
        if target == IGNORE:
            settled.append(f"{UNREAD}: “{heading}” in {tables.source(table)}.")
        else:
            tables = _with_column_read(tables, table, heading, target)
    change_case(case, replace(case.inputs, tables=tables, settled=tuple(settled)), "Saved with the case.")


def _with_column_read(tables: Tables, table: str, heading: str, target: str) -> Tables:
    name, _, unit = target.partition(":")
    if any(tables.column(table, name)):
        raise InputError(f"Two columns cannot both be {name}. Choose another meaning for “{heading}”.")
    frame = tables.frames[table].drop(columns=name, errors="ignore").rename(columns={heading: name})
    kind, remarks = next(column.kind for column in SCHEMA[table] if column.name == name), Remarks()
    if kind != NAME:
        if not unit and split_unit(heading)[1] in HEADING_UNITS:
            unit = split_unit(heading)[1]
        cells = Cells(tables.source(table), frame, name, kind, unit, LIKELY, list(frame.index))
        normalise([cells], replace(tables.options, date_order=tables.options.date_order or tables.date_order), remarks)
    tables = tables.with_frame(table, frame).with_options(
        columns={**tables.options.columns, f"{table}:{heading}": target}
    )
    note = f"{tables.source(table)}: by your answer, “{heading}” is now read as {name}."
    return replace(tables, notes=(*tables.notes, note), warnings=(*tables.warnings, *remarks.warnings))
