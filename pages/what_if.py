from functools import partial

import streamlit as st

from scheduler.web import session
from scheduler.web.navigation import link_to, open_page, subtitle
from scheduler.web.parts.actions import action_button
from scheduler.web.runs import require_valid_case
from scheduler.web.what_if.scenarios import scenario_panel, show_what_if
from scheduler.web.what_if.simulations import show_simulation, simulation_panel
from scheduler.web.what_if.sweeps import show_sweep, sweep_panel
from scheduler.workspace.records import SIMULATION, SWEEP, WHAT_IF

open_page("What-if")
store, linked = session.workspace().store, session.current_run()
views = {WHAT_IF: show_what_if, SWEEP: show_sweep, SIMULATION: show_simulation}
if linked and linked.kind in views:
    subtitle(f"Saved {linked.kind}: {linked.label}")
    action_button("Back to the scenarios", partial(session.open_case, linked.case_id), icon=":material/arrow_back:")
    views[linked.kind](linked)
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
panels = {"Scenarios": scenario_panel, "Sweep": sweep_panel, "Simulated floor": simulation_panel}
for tab, panel in zip(st.tabs(list(panels), key="what-if-tab", on_change="rerun"), panels.values(), strict=True):
    if tab.open:
        with tab:
            panel(case, base)
