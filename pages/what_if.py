import streamlit as st

from scheduler.web import session
from scheduler.web.navigation import link_to, open_page, subtitle
from scheduler.web.runs import require_valid_case
from scheduler.web.scenarios import scenario_panel, show_what_if
from scheduler.web.sweeps import show_sweep, sweep_panel
from scheduler.workspace.records import SWEEP, WHAT_IF

open_page("What-if")
store, linked = session.workspace().store, session.current_run()
if linked and linked.kind in (WHAT_IF, SWEEP):
    subtitle(f"Saved {linked.kind}: {linked.label}")
    if st.button("Back to the scenarios", icon=":material/arrow_back:"):
        session.open_case(linked.case_id)
        st.rerun()
    (show_what_if if linked.kind == WHAT_IF else show_sweep)(linked)
    st.stop()

case = require_valid_case()
current = [
    run for run in store.runs(case.id) if run.is_plan and run.has_result and run.fingerprint == case.inputs.fingerprint
]
base = store.run(min(current, key=lambda run: not (linked and run.id == linked.id)).id) if current else None
if base is None or base.result is None:
    st.info("A what-if starts from a plan of the present data. Solve the case first.")
    link_to("solve", "Go to Solve")
    st.stop()

subtitle(f"Base: {case.name} · {base.label}. Nothing here changes the case.")
scenarios, sweep = st.tabs(["Scenarios", "Sweep"], key="what-if-tab", on_change="rerun")
if scenarios.open:
    with scenarios:
        scenario_panel(case, base)
else:
    with sweep:
        sweep_panel(case, base)
