"""The ways to get a case: upload, sample, template."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import PurePath
from zoneinfo import available_timezones

import streamlit as st

from scheduler.model.errors import InputError
from scheduler.model.limits import MEGABYTE, MOST_FILE_BYTES
from scheduler.model.wording import listed
from scheduler.reading.building.whole_case import plan_start
from scheduler.reading.case_inputs import Inputs
from scheduler.reading.formats.encodings import LEGACY
from scheduler.reading.formats.sheets import CSV_SUFFIXES, WORKBOOK_SUFFIXES, File, read_sheets
from scheduler.reading.options import CHOICES, AmbiguityError, ReadOptions
from scheduler.reading.recognition.headings import ignored_columns
from scheduler.reading.recognition.sheets_to_tables import tables_from_files
from scheduler.reading.schema import REQUIRED_TABLES, SCHEMA, required_columns
from scheduler.reading.tables import Tables, is_wip_report
from scheduler.reports.workbooks import case_workbook
from scheduler.samples.catalogue import SAMPLES, TEMPLATES, sample_tables
from scheduler.web import session
from scheduler.web.data.mapping import COLUMNS, READING, forget_button, mapping_form, remember, remembered_options
from scheduler.web.data.table_editor import change_case
from scheduler.web.parts.text import plain
from scheduler.web.parts.widgets import problem_table
from scheduler.workspace.records import SavedCase


def uploader() -> list[File]:
    files = st.file_uploader(
        "Upload a whole case, or only today's WIP report: CSV files, a zip or a workbook",
        type=[*CSV_SUFFIXES, *WORKBOOK_SUFFIXES, ".zip", ".toml"],
        accept_multiple_files=True,
        max_upload_size=MOST_FILE_BYTES // MEGABYTE,
        key=f"upload-{st.session_state.setdefault('uploads', 0)}",
        on_change=st.session_state.update,
        args=[{"answers": {}}],
    )
    return [(file.name, file.getvalue()) for file in files or []]


def take_upload(files: list[File]) -> None:
    """Ask what the files leave open, then make a case of them. Until then, nothing is changed."""
    tables = _read(files)
    if tables is not None and not _map_columns(tables):
        tables = None
    if not (tables and set(REQUIRED_TABLES) <= set(tables.frames)) and _remapped(files, "new"):
        st.rerun()
    if tables is None:
        return
    st.session_state.last_upload = files, dict(tables.sources)
    case, missing = session.current_case(), [table for table in REQUIRED_TABLES if table not in tables.frames]
    if is_wip_report(tables) and missing and "routes" not in tables.frames and (floor := _case_with_routes(case)):
        # Yesterday's start does not hold for a report with its own dates.
        start = None if plan_start(tables, None) else floor.inputs.start
        _taken_into(floor)
        inputs = Inputs(floor.inputs.tables.updated(tables), start, floor.inputs.settled)
        change_case(
            floor, inputs, f"Put the new WIP report into “{floor.name}”, which keeps its routes, tools and recipes."
        )
    if missing:
        st.info(f"Found {listed(list(tables.frames))}. For a whole case, also add {listed(missing)}.")
    with st.container(horizontal=True):
        if not missing or st.button("Start a new case with these"):
            name = PurePath(files[0][0]).stem if len(files) == 1 else "Uploaded case"
            _taken_into(session.open_new_case(name, Inputs(tables)))
            st.rerun()
        if case and st.button(f"Replace these tables in {plain(case.name)}"):
            _taken_into(case)
            inputs = replace(case.inputs, tables=case.inputs.tables.updated(tables))
            change_case(case, inputs, f"Replaced {listed(list(tables.frames))}.")


def _taken_into(case: SavedCase) -> None:
    session.workspace().store.note_upload(case.id)
    st.session_state.uploaded_into = case.id
    st.session_state.uploads += 1  # a new key empties the uploader


def _case_with_routes(current: SavedCase | None) -> SavedCase | None:
    """The open case if it has routes. With none open, the last one changed that has."""
    store = session.workspace().store
    cases = [current] if current else map(store.case, store.case_names())
    return next((case for case in cases if case and any(case.inputs.tables.column("routes", "route"))), None)


def remap_upload(case: SavedCase) -> None:
    """For as long as the browser's last upload is what the case holds."""
    files, sources = st.session_state.get("last_upload", ([], {}))
    if not sources or st.session_state.get("uploaded_into") != case.id:
        return
    st.session_state.rereading = _remapped(files, "old") or st.session_state.get("rereading")
    if st.session_state.rereading and (tables := _read(files)):
        kept = {table: frame for table, frame in case.inputs.tables.frames.items() if table not in sources}
        old = case.inputs.tables
        base = replace(old, frames=kept, notes=_about(old.notes, old, kept), warnings=_about(old.warnings, old, kept))
        st.session_state.update(last_upload=(files, dict(tables.sources)), rereading=False)
        change_case(case, replace(case.inputs, tables=base.updated(tables)), "The files were read again.")


def _about(lines: tuple[str, ...], tables: Tables, names: Iterable[str]) -> tuple[str, ...]:
    return tuple(line for line in lines if line.startswith(tuple(map(tables.source, names))))


def _remapped(files: list[File], key: str) -> bool:
    box = st.expander(
        "Say which table a file is, or what a column holds",
        icon=":material/swap_horiz:",
        key=f"map-{key}",
        on_change="rerun",
    )
    if not box.open:
        return False
    with box:
        try:
            return mapping_form(read_sheets(files, remembered_options().encoding).sheets, key)
        except InputError as error:
            st.error(plain(error))
            return False


def _read(files: list[File]) -> Tables | None:
    answers = st.session_state.setdefault("answers", {})
    while True:
        try:
            return _with_the_right_answers(files, remembered_options(**answers))
        except AmbiguityError as error:
            st.warning(plain(error.question))
            choices, key = dict(list(CHOICES[error.option].items())[:2]), f"{error.option}-{st.session_state.uploads}"
            answer = st.radio("Which is it?", list(choices), None, choices.__getitem__, key, horizontal=True)
            if answer is None:
                return None
            answers[error.option] = answer
        except InputError as error:
            st.error("The upload could not be read. Nothing was changed.")
            problem_table(error.problems)
            return None


def _with_the_right_answers(files: list[File], general: ReadOptions) -> Tables:
    """Files that go into a case are read with its answers. A whole case starts with only the general ones."""
    case = _case_with_routes(session.current_case())
    if case is None or not case.inputs.tables.options.given:
        return tables_from_files(files, general)
    tables = tables_from_files(files, case.inputs.tables.options.overruled_by(general))
    return tables_from_files(files, general) if set(REQUIRED_TABLES) <= set(tables.frames) else tables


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
            remember(COLUMNS, chosen)
            st.rerun()
        st.button(
            "Load it as it is", on_click=st.session_state.update, args=[{"taken_as_is": st.session_state.uploads}]
        )
    return False


def reading_settings() -> None:
    with st.popover("Reading options", icon=":material/settings:", type="tertiary"):
        labels = {None: "Detect it"} | LEGACY | {"cp1250": "Windows-1250"}
        usual, zones = remembered_options(), [None, *sorted(available_timezones())]
        encoding = st.selectbox(
            "Encoding of files that are not UTF-8", list(labels), list(labels).index(usual.encoding), labels.__getitem__
        )
        zone = st.selectbox(
            "Time zone of dates without one",
            zones,
            zones.index(usual.zone),
            lambda name: name or "None",
            help="Lets a plan cross a change to summer time.",
        )
        if (encoding, zone) != (usual.encoding, usual.zone):
            session.workspace().store.set_preference(READING, {"encoding": encoding, "zone": zone})
        forget_button()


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
