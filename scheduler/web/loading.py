"""The ways to get a case: upload, sample, template."""

from dataclasses import replace
from functools import partial
from pathlib import PurePath

import streamlit as st

from scheduler.model.errors import InputError
from scheduler.model.wording import listed
from scheduler.reading.case import plan_start
from scheduler.reading.encodings import LEGACY
from scheduler.reading.files import ignored_columns, tables_from_files
from scheduler.reading.inputs import Inputs
from scheduler.reading.options import CHOICES, AmbiguityError, ReadOptions
from scheduler.reading.samples import SAMPLES, TEMPLATES, sample_tables
from scheduler.reading.sources import CSV_SUFFIXES, WORKBOOK_SUFFIXES, File
from scheduler.reading.tables import REQUIRED_TABLES, SCHEMA, Tables, is_wip_report, required_columns
from scheduler.reports.workbooks import case_workbook
from scheduler.web import session
from scheduler.web.editor import change_case
from scheduler.web.text import plain
from scheduler.web.widgets import problem_table
from scheduler.workspace.records import SavedCase

MAPPINGS = "columns"  # the preference that holds, for each heading, the column that a planner said it is


def uploader() -> list[File]:
    files = st.file_uploader(
        "Upload a whole case, or only today's WIP report: CSV files, a zip or a workbook",
        type=[*CSV_SUFFIXES, *WORKBOOK_SUFFIXES, ".zip"],
        accept_multiple_files=True,
        key=f"upload-{st.session_state.setdefault('uploads', 0)}",
    )
    return [(file.name, file.getvalue()) for file in files or []]


def take_upload(files: list[File]) -> None:
    """Ask what the files leave open, then make a case of them. Until then, nothing is changed."""
    tables = _read(files)
    if tables is None or not _map_columns(tables):
        return
    case, missing = session.current_case(), [table for table in REQUIRED_TABLES if table not in tables.frames]
    if is_wip_report(tables) and "routes" not in tables.frames and (floor := _case_with_routes(case)):
        # Yesterday's start does not hold for a report with its own dates.
        start = None if plan_start(tables, None) else floor.inputs.start
        _empty_uploader()
        inputs = Inputs(floor.inputs.tables.updated(tables), start)
        change_case(
            floor, inputs, f"Put the new WIP report into “{floor.name}”, which keeps its routes, tools and recipes."
        )
    if missing:
        st.info(f"Found {listed(list(tables.frames))}. For a whole case, also add {listed(missing)}.")
    with st.container(horizontal=True):
        if not missing or st.button("Start a new case with these"):
            session.open_new_case(PurePath(files[0][0]).stem if len(files) == 1 else "Uploaded case", Inputs(tables))
            _empty_uploader()
            st.rerun()
        if case and st.button(f"Replace these tables in {plain(case.name)}"):
            _empty_uploader()
            inputs = replace(case.inputs, tables=case.inputs.tables.updated(tables))
            change_case(case, inputs, f"Replaced {listed(list(tables.frames))}.")


def _empty_uploader() -> None:
    st.session_state.uploads += 1  # it gets a new key


def _case_with_routes(current: SavedCase | None) -> SavedCase | None:
    """The open case if it has routes. With none open, the last one changed that has."""
    store = session.workspace().store
    cases = [current] if current else map(store.case, store.case_names())
    return next((case for case in cases if case and any(case.inputs.tables.column("routes", "route"))), None)


def _read(files: list[File]) -> Tables | None:
    encoding, columns = st.session_state.get("encoding"), session.workspace().store.preference(MAPPINGS)
    answers: dict[str, str] = {}
    while True:
        try:
            return tables_from_files(
                files, ReadOptions(answers.get("date_order"), answers.get("decimal"), encoding, columns)
            )
        except AmbiguityError as error:
            st.warning(plain(error.question))
            choices, key = CHOICES[error.option], f"{error.option}-{st.session_state.uploads}"
            answer = st.radio("Which is it?", list(choices), None, choices.__getitem__, key, horizontal=True)
            if answer is None:
                return None
            answers[error.option] = answer
        except InputError as error:
            st.error("The upload could not be read. Nothing was changed.")
            problem_table(error.problems)
            return None


def _map_columns(tables: Tables) -> bool:
    """Whether the tables can be taken as they are. If not, asks which heading holds each missing column."""
    gaps = [
        (table, column, headings)
        for table, frame in tables.frames.items()
        for column in SCHEMA[table]
        if column.name in set(required_columns(table, frame.columns)) - set(frame.columns)
        and (headings := ignored_columns(table, frame))
    ]
    if not gaps or st.session_state.get("taken_as_is") == st.session_state.uploads:
        return True
    st.warning("Some columns were not recognised. Say which they are; your answer is remembered for the next upload.")
    with st.container(horizontal=True, vertical_alignment="bottom"):
        chosen = {}
        for table, column, headings in gaps:
            label = f"{column.name} in {plain(tables.source(table))}"
            if heading := st.selectbox(label, headings, None, help=column.meaning, width=260):
                chosen[f"{table}:{heading}"] = column.name
        if st.button("Use these columns", type="primary", disabled=len(chosen) < len(gaps)):
            store = session.workspace().store
            store.set_preference(MAPPINGS, store.preference(MAPPINGS) | chosen)
            st.rerun()
        st.button(
            "Load it as it is", on_click=st.session_state.update, args=[{"taken_as_is": st.session_state.uploads}]
        )
    return False


def reading_settings() -> None:
    with st.popover("Reading options", icon=":material/settings:", type="tertiary"):
        labels = {None: "Detect it"} | LEGACY | {"cp932": "Shift JIS", "cp949": "Korean", "cp1250": "Windows-1250"}
        st.selectbox(
            "Encoding of files that are not UTF-8", list(labels), format_func=labels.__getitem__, key="encoding"
        )
        store = session.workspace().store
        if remembered := store.preference(MAPPINGS):
            st.caption(
                plain("Remembered: " + ", ".join(f"“{heading}” is {name}" for heading, name in remembered.items()))
            )
            st.button("Forget these columns", on_click=store.set_preference, args=[MAPPINGS, {}])


def pick_sample() -> None:
    with st.container(horizontal=True, vertical_alignment="bottom"):
        name = st.selectbox("Or pick a sample (generated data)", list(SAMPLES), format_func=SAMPLES.__getitem__)
        if st.button("Load sample"):
            session.open_new_case(f"Sample {name}", Inputs(sample_tables(name)))
            st.rerun()


def template_button() -> None:
    with st.popover("Download a template", icon=":material/download:", type="tertiary"):
        for name, label in TEMPLATES.items():
            st.download_button(label, partial(_template, name), f"case-{name}.xlsx", on_click="ignore", width="stretch")


def _template(name: str) -> bytes:
    return case_workbook(sample_tables(name))
