"""Asks which table a file is, and which column and unit a heading stands for. The answers are remembered."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import streamlit as st

from scheduler.reading.formats.sheets import Sheet
from scheduler.reading.options import IGNORE, ReadOptions
from scheduler.reading.recognition.draft import Draft
from scheduler.reading.recognition.headings import MAPPED
from scheduler.reading.recognition.sheets_to_tables import choose_sheets, file_key
from scheduler.reading.schema import DURATION, MOMENT, SCHEMA, columns_of
from scheduler.web import session
from scheduler.web.parts.actions import action_button
from scheduler.web.parts.text import plain

COLUMNS, TABLES, READING = "columns", "tables", "reading"  # names of preferences
UNITS = {"": "As the file says", "s": "Seconds", "min": "Minutes", "h": "Hours", "d": "Days"}


def remembered_options(**answers: str) -> ReadOptions:
    store = session.workspace().store
    reading: dict[str, Any] = store.preference(READING) | answers
    return ReadOptions(**reading, columns=store.preference(COLUMNS), tables=store.preference(TABLES))


def remember(name: str, values: dict[str, str]) -> None:
    store = session.workspace().store
    store.set_preference(name, store.preference(name) | values)


def mapping_form(sheets: Sequence[Sheet], options: ReadOptions, key: str, then: Callable[[], None]) -> None:
    """Draws the form for these sheets. Each answer is remembered, and `then` is called after it."""
    if not sheets:
        return

    def say(name: str, values: dict[str, str]) -> None:
        remember(name, values)
        then()

    drafts = {each.sheet.source: each.draft for each in choose_sheets(list(sheets), options)}
    by_source = {sheet.source: sheet for sheet in sheets}
    choices = {IGNORE: "Not used"} | {name: name for name in SCHEMA}
    with st.container(horizontal=True, vertical_alignment="bottom"):
        sheet = by_source[st.selectbox("File or sheet", list(by_source), key=f"sheet-{key}", width=330)]
        draft = drafts.get(sheet.source)
        present = draft.table if draft else IGNORE
        table = st.selectbox(
            "Is the table",
            list(choices),
            list(choices).index(present),
            choices.__getitem__,
            f"table-{key}-{sheet.source}-{present}",
            width=190,
        )
        action_button("Use as this table", lambda: say(TABLES, {file_key(sheet.title): table}), f"use-table-{key}")
    if draft:
        _column_form(draft, f"{key}-{sheet.source}", partial(say, COLUMNS))


def _column_form(draft: Draft, key: str, say: Callable[[dict[str, str]], None]) -> None:
    columns = {column.name: column for column in columns_of(draft.table)}
    headings = [text for text in draft.headings if text.strip("\0")]
    if not headings:
        return
    with st.container(horizontal=True, vertical_alignment="bottom"):
        heading = st.selectbox("Its column", list(dict.fromkeys(headings)), key=f"heading-{key}", width=330)
        match, names = draft.matches().get(position := draft.headings.index(heading)), [IGNORE, *columns]
        present = match.column if match else IGNORE
        name = st.selectbox(
            "Holds",
            names,
            names.index(present),
            lambda name: "Nothing to use" if name == IGNORE else columns[name].label,
            f"holds-{key}-{heading}-{present}",
            width=250,
        )
        usual = match.unit if match and match.rank == MAPPED and match.unit in UNITS else ""
        timed = name in columns and columns[name].kind in (DURATION, MOMENT)
        unit = st.selectbox(
            "In",
            list(UNITS),
            list(UNITS).index(usual),
            UNITS.__getitem__,
            f"unit-{key}-{heading}",
            disabled=not timed,
            width=190,
        )
        target = f"{name}:{unit}" if unit and timed else name
        action_button("Use this column", lambda: say({f"{draft.table}:{heading}": target}), f"use-column-{key}")
    st.caption(plain("For example: " + ", ".join(list(dict.fromkeys(draft.filled(position)))[:5])))


def forget_button() -> None:
    store = session.workspace().store
    if said := store.preference(TABLES) | store.preference(COLUMNS):
        st.caption(plain("Remembered: " + ", ".join(f"“{heading}” is {name}" for heading, name in said.items())))
        action_button("Forget these", _forget)


def _forget() -> None:
    for name in (COLUMNS, TABLES):
        session.workspace().store.set_preference(name, {})
