from functools import partial

import streamlit as st

from scheduler.model.errors import InputError
from scheduler.model.wording import counted
from scheduler.web import session
from scheduler.web.navigation import PAGE_OF_RUN, link_to, open_page, page_file
from scheduler.web.parts.actions import uninterrupted
from scheduler.web.parts.manage import rename_and_delete
from scheduler.web.parts.text import plain
from scheduler.web.parts.widgets import distinct, one_page
from scheduler.workspace.exchange import export_case, import_case
from scheduler.workspace.records import SUSTAINED

RUNS_PER_PAGE = 10

open_page("Saved work")
store, case = session.workspace().store, session.current_case()
names = store.case_names()
if busy := [run for run in reversed(store.runs()) if run.active]:
    st.info("Working now, in this order: " + plain("; ".join(f"{run.name} ({names.get(run.case_id)})" for run in busy)))

with st.container(horizontal=True, vertical_alignment="bottom"):
    labels = distinct(names)
    index = list(names).index(case.id) if case and case.id in names else None
    chosen = st.selectbox(
        "Case", list(names), index, labels.__getitem__, key=f"case-{index}-{[*names.values()]}", width=380
    )
    if chosen and not (case and chosen == case.id):
        session.open_case(chosen)
        st.rerun()
    if case:
        content = partial(export_case, store, case)
        st.download_button("Export", content, "case.planner.zip", icon=":material/download:", on_click="ignore")
    with st.popover("Import", icon=":material/upload:"):
        file = st.file_uploader("An exported case", ".zip", key=f"import-{st.session_state.setdefault('imports', 0)}")
    if case:
        rename_and_delete("cases", case.id, case.name, "Its scenarios and runs go with it.")
if file:
    try:
        with uninterrupted():
            st.session_state.imports += 1  # a new key empties the uploader
            imported = import_case(store, file.getvalue())
            session.open_case(imported.id)
            session.tell("success", f"Imported “{imported.name}” with {counted(len(store.runs(imported.id)), 'run')}.")
        st.rerun()
    except InputError as error:
        st.error(plain(error))

if case is None:
    st.info(
        "Choose a case to see its runs." if names else "Nothing is saved yet. Cases and runs are saved as you work."
    )
    link_to("data", "Go to Data")
    st.stop()
runs = store.runs(case.id)
if not runs:
    st.info("This case has no runs yet.")
    link_to("solve", "Go to Solve")
for run in one_page(runs, RUNS_PER_PAGE, "run-page"):
    with st.container(border=True, horizontal=True, vertical_alignment="center"):
        badges = f":gray-badge[{run.kind}] " + ("" if run.status == "done" else f":orange-badge[{run.status}] ")
        # Only the whole run says which history it had, and only a simulation of sustained load depends on that.
        whole_run = store.run(run.id) if run.kind in SUSTAINED else None
        if run.fingerprint != case.inputs.fingerprint or (whole_run and not whole_run.is_about(case)):
            badges += ":red-badge[out of date]"
        total = "" if run.total is None else f" · total weighted cycle time {run.total / 60:,.1f} h"
        st.markdown(f"**{plain(run.name)}** {badges}  \n:gray[{run.started_at:%d %b %Y %H:%M}{total}]", width="stretch")
        page = page_file(PAGE_OF_RUN[run.kind])
        st.page_link(page, label="Open", icon=":material/link:", query_params={"case": case.id, "run": run.id})
        rename_and_delete("runs", run.id, run.name, "")
st.caption("Each Open is a link that you can copy and send to anyone who uses this app.")
