"""Uploaded files: a whole case, a history, a new report or other tables for one, or only its settings file."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import PurePath

import streamlit as st

from scheduler.model.errors import InputError
from scheduler.model.limits import MEGABYTE, MOST_FILE_BYTES
from scheduler.model.wording import listed
from scheduler.planning.decisions import carried_over, sentences_of
from scheduler.reading.building.whole_case import plan_start
from scheduler.reading.case_inputs import Inputs
from scheduler.reading.formats.sheets import (
    CSV_SUFFIXES,
    WORKBOOK_SUFFIXES,
    File,
    is_settings_file,
    unzipped,
)
from scheduler.reading.history.groups import learned_with_likely_area
from scheduler.reading.history.learning import learned, log_of
from scheduler.reading.options import CHOICES, AmbiguityError, ReadOptions
from scheduler.reading.recognition.headings import ignored_columns
from scheduler.reading.recognition.sheets_to_tables import sheets_in, tables_from_files, with_settings_among
from scheduler.reading.schema import REQUIRED_TABLES, SCHEMA, required_columns
from scheduler.reading.settings_file import SETTINGS_FILE
from scheduler.reading.tables import Tables, is_wip_report
from scheduler.reports.case_download import saved_changes
from scheduler.web import session
from scheduler.web.data.mapping import COLUMNS, mapping_form, remember, remembered_options
from scheduler.web.data.saved_cases import ask_for_the_case, case_of_the_same_area
from scheduler.web.data.table_editor import change_case
from scheduler.web.parts.actions import action_button, uninterrupted
from scheduler.web.parts.text import plain
from scheduler.web.parts.widgets import problem_table
from scheduler.workspace.records import SavedCase, Upload

READING_ANSWERS = "columns", "tables", "date_order", "decimal", "encoding"  # the others are about what tables mean


def uploader() -> list[File]:
    files = st.file_uploader(
        "Upload a whole case, a history of track-ins, or only today's WIP report: CSV files, a zip or a workbook",
        type=[*CSV_SUFFIXES, *WORKBOOK_SUFFIXES, ".zip", ".toml"],
        accept_multiple_files=True,
        max_upload_size=MOST_FILE_BYTES // MEGABYTE,
        key=f"upload-{st.session_state.setdefault('uploads', 0)}",
        on_change=st.session_state.update,
        args=[{"answers": {}}],
    )
    return [(file.name, file.getvalue()) for file in files or []]


def take_upload(uploaded: list[File]) -> None:
    """Ask what the files leave open, then make a case of them. Until then, nothing is changed."""
    try:
        said, unpacked = with_settings_among(uploaded, ReadOptions()), list(unzipped(uploaded))
        files = [(name, content) for name, content in unpacked if not is_settings_file(name)]
        changes = saved_changes(unpacked)
        if unpacked and not files:
            _take_settings(said)
            return
    except InputError as error:
        _refuse(error)
        return
    tables = _asking(lambda general: _with_history_read(_read(files, general.overruled_by(said))))
    if tables is not None and not _map_columns(tables):
        tables = None
    if not (tables and _is_whole(tables)):
        _mapping_box(lambda: files, remembered_options().overruled_by(said), "new", lambda: None)
    if tables is not None:
        name = PurePath(uploaded[0][0]).stem if len(uploaded) == 1 else "Diffusion area"
        _place(files, Inputs(tables, changes=changes), name)


def _with_history_read(tables: Tables) -> Tables:
    """Parses any history at once, so that its questions and faults come up before anything is changed."""
    if tables.history:
        with st.spinner("Reading the history"):
            log_of(tables)
    return tables


def _is_whole(tables: Tables) -> bool:
    return tables.history is not None or set(REQUIRED_TABLES) <= set(tables.frames)


def _refuse(error: InputError) -> None:
    st.error("The upload could not be read. Nothing was changed.")
    problem_table(error.problems)


def _place(files: list[File], inputs: Inputs, name: str) -> None:
    """Makes a new case of a whole upload, puts a WIP report into the open case, and otherwise asks what to do."""
    tables = inputs.tables
    case, missing = session.current_case(), [table for table in REQUIRED_TABLES if table not in tables.frames]
    if not (missing or inputs.changes) and (earlier := case_of_the_same_area(tables)) and earlier.inputs.changes:
        _offer_update(earlier, partial(_start_case, name, files, inputs), files, tables)
        return
    if not missing or (tables.history and (case is None or "tools" in tables.frames)):
        _now(partial(_start_case, name, files, inputs))
        return
    if tables.history and case:
        _offer_history(case, partial(_start_case, name, files, inputs), files, tables)
        return
    is_report = is_wip_report(tables) and "routes" not in tables.frames
    if is_report and case and _has_routes(case):
        beside = [table for table in tables.frames if table != "lots"]
        rest = f"with the new {listed(beside)}. Its other tables stay" if beside else "which keeps its other tables"
        message = f"The new WIP report is now in “{case.name}”, {rest}."
        _now(partial(_put_into, case, files, tables, message))
    if is_report and not case:
        ask_for_the_case("Which case is this WIP report for? It replaces that case's lots.", _has_routes)
    st.info(f"Found {listed(list(tables.frames))}. For a whole case, also add {listed(missing)}.")
    with st.container(horizontal=True):
        action_button("Start a new case with these", partial(_start_case, name, files, inputs))
        if case:
            replacing = partial(_put_into, case, files, tables, f"Replaced {listed(list(tables.frames))}.")
            action_button(f"Replace these tables in {plain(case.name)}", replacing)


def _offer_update(case: SavedCase, start_case: Callable[[], None], files: list[File], tables: Tables) -> None:
    """Asks before a whole upload becomes a new case, which would lack the decisions made in this one."""

    def update() -> None:
        session.open_case(case.id)
        _put_into(case, files, tables, f"“{case.name}” now has the new {listed(list(tables.frames))}.")

    question = f"**Is this a newer report for “{plain(case.name)}”?** Nothing is taken until you choose."
    rest = "Anything else that you typed into these tables gives way to the upload."
    st.warning(f"{question} Your changes there: {plain(sentences_of(case.inputs.changes))}. {rest}")
    with st.container(horizontal=True):
        action_button("Update that case, and keep my changes", update, type="primary")
        action_button("Start a new case without them", start_case)


def _offer_history(case: SavedCase, start_case: Callable[[], None], files: list[File], tables: Tables) -> None:
    st.info(f"Found a history. It can give a case of its own, or be held against the tables of {plain(case.name)}.")
    with st.container(horizontal=True):
        action_button("Learn a new case from it", start_case, type="primary")
        message = f"“{case.name}” now has this history. Its other tables stay."
        action_button(f"Add it to {plain(case.name)}", partial(_put_into, case, files, tables, message))


def _now(action: Callable[[], None]) -> None:
    with uninterrupted():
        st.session_state.uploads += 1  # first, or an upload that cannot be saved would be tried without end
        try:
            action()
        except InputError as error:
            session.tell("error", f"The upload was not taken. {error}")
    st.rerun()


def _has_routes(case: SavedCase) -> bool:
    return any(case.inputs.tables.column("routes", "route"))


def _start_case(name: str, files: list[File], inputs: Inputs) -> None:
    uploaded = inputs.tables
    if uploaded.history:
        with st.spinner("Learning from the history"):
            inputs = replace(inputs, tables=learned_with_likely_area(uploaded))
    _note_upload(session.open_new_case(name, inputs).id, files, uploaded)


def _put_into(case: SavedCase, files: list[File], tables: Tables, message: str) -> None:
    # Yesterday's start does not hold for a report with its own dates.
    start = None if "lots" in tables.frames and plan_start(tables, None) else case.inputs.start
    _replace_tables(case, replace(case.inputs, tables=case.inputs.tables.updated(tables), start=start), tables, message)
    _note_upload(session.url_ids()["case"], files, tables)


def _replace_tables(case: SavedCase, inputs: Inputs, replaced: Tables, message: str) -> None:
    if inputs.tables.history and (replaced.history or "qtls" in replaced.frames):
        inputs = replace(inputs, tables=learned(inputs.tables))
    inputs, overruled = carried_over(case.inputs, inputs, replaced.frames)
    if inputs.changes:
        waiting = ", once its problems are fixed" if inputs.problems else ""
        message += f" Your changes stay in force{waiting}: {sentences_of(inputs.changes)}."
    change_case(case, inputs, message)
    for note in overruled:
        session.tell("warning", note)


def _note_upload(case_id: str, files: list[File], tables: Tables) -> None:
    session.workspace().store.note_upload(case_id, Upload(files, list(tables.frames)))
    st.session_state.uploads += 1  # a new key empties the uploader


def _take_settings(said: ReadOptions) -> None:
    case = session.current_case()
    if case is None:
        st.info(f"Found only {SETTINGS_FILE}. Add the tables that it is for, to start a case with them.")
        ask_for_the_case("Or choose a saved case for these answers", lambda _: True)
        return
    answered = replace(case.inputs, tables=case.inputs.tables.updated(Tables(options=said)))
    message = f"“{case.name}” now has the answers in {SETTINGS_FILE}."
    upload = session.workspace().store.last_upload(case.id)
    if upload and any(name in said.given for name in READING_ANSWERS):
        tables = tables_from_files(upload.files, answered.tables.options)
        _now(partial(_take_again, case, answered, upload, tables, f"{message} Its last upload was read again."))
    _now(partial(change_case, case, answered, message))


def remap_upload(case: SavedCase) -> None:
    """Lets the planner map the files and columns of the case's last upload anew, and then reads it again."""
    store = session.workspace().store
    if not store.has_upload(case.id):
        return

    def options() -> ReadOptions:
        return case.inputs.tables.options.overruled_by(remembered_options(**st.session_state.get("answers", {})))

    def files() -> list[File]:
        return upload.files if (upload := store.last_upload(case.id)) else []

    def take(tables: Tables) -> None:
        del st.session_state.remapped
        if upload := store.last_upload(case.id):
            _take_again(case, case.inputs, upload, tables, "The files were read again.")

    _mapping_box(files, options(), "old", lambda: st.session_state.update(remapped=case.id))
    # A column's new meaning may raise a question, such as the order of its dates.
    if st.session_state.get("remapped") == case.id and (
        tables := _asking(lambda _: tables_from_files(files(), options()))
    ):
        _now(partial(take, tables))


def _take_again(case: SavedCase, inputs: Inputs, upload: Upload, tables: Tables, message: str) -> None:
    """Replaces the tables that the upload gave before with `tables`, which were read from it again."""
    old = inputs.tables
    kept = {table: frame for table, frame in old.frames.items() if table not in upload.tables}
    base = replace(old, frames=kept, notes=_about(old.notes, old, kept), warnings=_about(old.warnings, old, kept))
    _replace_tables(case, replace(inputs, tables=base.updated(tables)), tables, message)
    session.workspace().store.keep_upload(session.url_ids()["case"], Upload(upload.files, list(tables.frames)))


def _about(lines: tuple[str, ...], tables: Tables, names: Iterable[str]) -> tuple[str, ...]:
    return tuple(line for line in lines if line.startswith(tuple(map(tables.source, names))))


def _mapping_box(files: Callable[[], list[File]], options: ReadOptions, key: str, then: Callable[[], None]) -> None:
    label = "Say which table a file is, or what a column holds"
    box = st.expander(label, icon=":material/swap_horiz:", key=f"map-{key}", on_change="rerun")
    if box.open:
        with box:
            try:
                mapping_form(sheets_in(files(), options).sheets, options, key, then)
            except InputError as error:
                st.error(plain(error))


def _asking(read: Callable[[ReadOptions], Tables]) -> Tables | None:
    """Returns the tables that `read` gives, and asks the planner about anything that can be read in two ways.

    Returns None while a question is open, or after showing why the files cannot be read.
    """
    answers = st.session_state.setdefault("answers", {})
    while True:
        try:
            return read(remembered_options(**answers))
        except AmbiguityError as error:
            st.warning(plain(error.question))
            choices, key = dict(list(CHOICES[error.option].items())[:2]), f"{error.option}-{st.session_state.uploads}"
            answer = st.radio("Which is it?", list(choices), None, choices.__getitem__, key, horizontal=True)
            if answer is None:
                return None
            answers[error.option] = answer
        except InputError as error:
            _refuse(error)
            return None


def _read(files: list[File], general: ReadOptions) -> Tables:
    """Reads the files with the open case's answers, or with only the `general` ones if they make a whole case."""
    case = session.current_case()
    if case is None or not case.inputs.tables.options.given:
        return tables_from_files(files, general)
    tables = tables_from_files(files, case.inputs.tables.options.overruled_by(general))
    return tables_from_files(files, general) if _is_whole(tables) else tables


def _map_columns(tables: Tables) -> bool:
    """Whether the tables can be taken as they are. If not, asks which heading holds each missing column."""
    gaps = []
    for table, frame in tables.frames.items():
        missing = set(required_columns(table, frame.columns)) - set(frame.columns)
        if missing and (headings := ignored_columns(table, frame)):
            gaps += [(table, column, headings) for column in SCHEMA[table] if column.name in missing]
    if not gaps or st.session_state.get("taken_as_is") == st.session_state.uploads:
        return True
    st.warning("Some columns were not recognised. Say which they are; your answer is remembered for the next upload.")
    with st.container(horizontal=True, vertical_alignment="bottom"):
        chosen = {}
        for table, column, headings in gaps:
            label = f"{column.name} in {plain(tables.source(table))}"
            if heading := st.selectbox(label, headings, None, help=column.meaning, width=260):
                chosen[f"{table}:{heading}"] = column.name
        action_button("Use these columns", partial(remember, COLUMNS, chosen), type="primary")
        st.button(
            "Load it as it is", on_click=st.session_state.update, args=[{"taken_as_is": st.session_state.uploads}]
        )
    return False
