from functools import partial

import streamlit as st

from scheduler.analysis.load import group_load
from scheduler.engine.first_plan.conflicts import hopeless_lots
from scheduler.model.case import Case
from scheduler.model.floor import Floor
from scheduler.model.wording import case_text, counted, listed
from scheduler.reading.recognition.unused import UNREAD
from scheduler.reading.schema import SCHEMA
from scheduler.reports.case_download import case_zip
from scheduler.reports.plots.load_charts import load_chart
from scheduler.web import session
from scheduler.web.data.accounting import lot_accounts
from scheduler.web.data.answers import answer, meanings_box
from scheduler.web.data.history import history_box
from scheduler.web.data.loading import pick_sample, reading_settings, template_button
from scheduler.web.data.standing import standing_changes
from scheduler.web.data.table_editor import edit_table, family_switch, start_input, undo_button
from scheduler.web.data.unread import unread_columns
from scheduler.web.data.uploads import remap_upload, take_upload, uploader
from scheduler.web.live_state import current_live
from scheduler.web.navigation import link_to, open_page
from scheduler.web.parts.actions import action_button
from scheduler.web.parts.charts import chart
from scheduler.web.parts.remarks import show_settled, show_warnings
from scheduler.web.parts.text import plain
from scheduler.web.parts.widgets import problem_table, table


@st.cache_data(max_entries=8, show_spinner=False)
def hopeless(fingerprint: str, _case: Case) -> dict[str, str]:
    """Returns the lots that no plan can serve in time, each with the reason."""
    return hopeless_lots(Floor.at_start(_case).remaining)


open_page("Data")
upload, sample = st.columns(2, gap="large")
with upload:
    files = uploader()
with sample:
    pick_sample()
    with st.container(horizontal=True):
        template_button()
        reading_settings()
with st.container():
    if files:
        take_upload(files)

saved = session.current_case()
if saved is None:
    st.stop()
inputs = saved.inputs

with st.container(horizontal=True, vertical_alignment="bottom"):
    st.subheader(plain(saved.name), anchor=False)
    start_input(saved)
    st.download_button(
        "Download the case",
        partial(case_zip, inputs),
        "case.zip",
        help="Its tables as a workbook, your answers as planner.toml, and any history.",
        icon=":material/download:",
        on_click="ignore",
    )

with st.container():
    if current_live():
        st.info(
            "Each new report replaces these tables. To change them for good, change the export or its settings file."
        )
    standing_changes(saved, is_live=current_live() is not None)
    undo_button(saved)
    history_box(saved)
    unread_columns(saved, is_live=current_live() is not None)
    show_warnings(saved, [text for text in inputs.warnings if not text.startswith(UNREAD)])
    show_settled(saved)
    remap_upload(saved)
    meanings_box(saved)
    if inputs.tables.notes:
        with st.expander("How the files were understood", expanded=True):
            st.markdown("\n".join(f"- {plain(note)}" for note in inputs.tables.notes))
    if inputs.problems:
        with st.container(horizontal=True, vertical_alignment="center", wrap=False):
            st.error(
                f"{counted(len(inputs.problems), 'problem')} to fix before solving. You can edit the tables below."
            )
            if inputs.faulty_lots:
                set_aside = partial(answer, saved, "Faulty lots are set aside, in later reports too.", set_aside=True)
                action_button(f"Set {counted(len(inputs.faulty_lots), 'faulty lot')} aside", set_aside, type="primary")
        problem_table(inputs.problems)
    else:
        with st.container(horizontal=True, vertical_alignment="center"):
            if lost := hopeless(inputs.fingerprint, inputs.case):
                names, reason = plain(listed(list(lost))), plain(next(iter(lost.values())))
                st.warning(
                    f"Ready to solve: {case_text(inputs.case)}. But **no plan can serve {names} in time.** {reason}",
                    icon=":material/warning:",
                )
            elif inputs.warnings:
                st.info(
                    f"Ready to solve, with {counted(len(inputs.warnings), 'warning')} open: {case_text(inputs.case)}."
                )
            else:
                st.success(f"Ready to solve: {case_text(inputs.case)}.")
            link_to("solve", "Go to Solve")
        lot_accounts(inputs.case, "data")
        family_switch(saved)

*table_tabs, load_tab = st.tabs(
    [*(name.capitalize().replace("Qtls", "QTLs") for name in SCHEMA), "Load"], key="data-tab", on_change="rerun"
)
for name, tab in zip(SCHEMA, table_tabs, strict=True):
    if tab.open:
        with tab:
            edit_table(saved, name)
            st.caption("Edits are saved at once. Durations are minutes. Hover over a heading for its meaning.")
if load_tab.open:
    with load_tab:
        if inputs.problems:
            st.info("Fix the problems above to see the load.")
        else:
            load = group_load(inputs.case)
            st.caption("Hours of work on each tool group if every batch were full, without setups.")
            chart(load_chart(load), "load", "Hours of work per tool group")
            table(load.round(1))
