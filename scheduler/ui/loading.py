"""The ways to get a case: upload, sample, template."""

from dataclasses import replace
from pathlib import PurePath

import streamlit as st

from scheduler.analysis.wording import listed
from scheduler.errors import InputError
from scheduler.io.files import CSV_SUFFIXES, WORKBOOK_SUFFIXES, tables_from_files
from scheduler.io.inputs import Inputs
from scheduler.io.samples import SAMPLES, sample_tables, template_tables
from scheduler.io.tables import REQUIRED_TABLES
from scheduler.io.workbooks import case_workbook
from scheduler.ui import session
from scheduler.ui.text import plain
from scheduler.ui.widgets import problem_table


def upload_case() -> None:
    files = st.file_uploader(
        "Upload CSV files named lots, tools, recipes, setups and downtime, a zip of them, or one workbook",
        type=[*CSV_SUFFIXES, *WORKBOOK_SUFFIXES, ".zip"],
        accept_multiple_files=True,
        key=f"upload-{st.session_state.setdefault('uploads', 0)}",
    )
    if not files:
        return
    try:
        tables = tables_from_files((file.name, file.getvalue()) for file in files)
    except InputError as error:
        st.error("The upload could not be read. Nothing was changed.")
        problem_table(error.problems)
        return
    case, missing = session.current_case(), [table for table in REQUIRED_TABLES if table not in tables.frames]
    if missing:
        st.info(f"Found {listed(list(tables.frames))}. For a whole case, also add {listed(missing)}.")
    with st.container(horizontal=True):
        if not missing or st.button("Start a new case with these"):
            session.open_new_case(PurePath(files[0].name).stem if len(files) == 1 else "Uploaded case", Inputs(tables))
        elif case and st.button(f"Replace these tables in {plain(case.name)}"):
            session.save_case(case, replace(case.inputs, tables=case.inputs.tables.updated(tables)))
        else:
            return
    st.session_state.uploads += 1  # a new key empties the uploader
    st.rerun()


def pick_sample() -> None:
    with st.container(horizontal=True, vertical_alignment="bottom"):
        name = st.selectbox("Or pick a sample (generated data)", list(SAMPLES), format_func=SAMPLES.__getitem__)
        if st.button("Load sample"):
            session.open_new_case(f"Sample {name}", Inputs(sample_tables(name)))
            st.rerun()
    st.download_button(
        "Download a template",
        lambda: case_workbook(template_tables()),
        "case-template.xlsx",
        icon=":material/download:",
        on_click="ignore",
        type="tertiary",
    )
