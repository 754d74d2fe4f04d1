from functools import partial
from typing import Any

import streamlit as st

from scheduler.planning.edits import pinned_batches
from scheduler.web import session
from scheduler.web.navigation import link_to, open_page, subtitle
from scheduler.web.parts.actions import action_button
from scheduler.web.runs import require_valid_case
from scheduler.web.what_if.outlooks import show_outlook
from scheduler.web.what_if.quarter import quarter_panel
from scheduler.web.what_if.scenarios import scenario_panel, show_what_if
from scheduler.web.what_if.simulations import show_simulation, simulation_panel
from scheduler.web.what_if.sweeps import show_sweep, sweep_panel
from scheduler.workspace.records import CAPACITY, SIMULATION, SWEEP, WHAT_IF

TODAY, QUARTER = "Today's plan", "Next quarter"
MEANINGS = {
    TODAY: "About the lots in today's report, until they have left. No others come.",
    QUARTER: "About sustained load: lots keep coming at their usual rates. Today's lots play no part.",
}

open_page("What-if")
store, linked = session.workspace().store, session.current_run()
views = {WHAT_IF: show_what_if, SWEEP: show_sweep, SIMULATION: show_simulation, CAPACITY: show_outlook}
if linked and linked.kind in views:
    subtitle(f"Saved {linked.kind}: {linked.label}")
    with st.container(horizontal=True, vertical_alignment="center"):
        action_button("Back to the scenarios", partial(session.open_case, linked.case_id), icon=":material/arrow_back:")
        st.caption(MEANINGS[QUARTER if linked.kind == CAPACITY else TODAY])
    views[linked.kind](linked)
    st.stop()

with st.container(horizontal=True, vertical_alignment="center"):
    looks: dict[str, Any] = {"label_visibility": "collapsed", "required": True, "bind": "query-params"}
    about = st.segmented_control("The question is about", list(MEANINGS), default=TODAY, key="about", **looks)
    st.caption(MEANINGS[about])
if about == QUARTER and (any_case := session.current_case()):
    subtitle(f"{any_case.name}. Nothing here changes the case.")
    quarter_panel(any_case)
    st.stop()

case = require_valid_case()
current = [
    run for run in store.runs(case.id) if run.is_plan and run.has_result and run.fingerprint == case.inputs.fingerprint
]
base = store.run(min(current, key=lambda run: not (linked and run.id == linked.id)).id) if current else None
if base is None or base.result is None:
    st.info("A what-if about today starts from a plan of the present data. Solve the case first.")
    link_to("solve", "Go to Solve")
    st.stop()

subtitle(f"Base: {case.name} · {base.label}. Nothing here changes the case.")
if pins := pinned_batches(base.result.schedule.placements):
    st.caption(
        f":orange[Both sides are planned without your pins ({len(pins)}), so the base may differ from your plan.]"
    )
panels = {"Scenarios": scenario_panel, "Sweep": sweep_panel, "Simulated floor": simulation_panel}
for tab, panel in zip(st.tabs(list(panels), key="what-if-tab", on_change="rerun"), panels.values(), strict=True):
    if tab.open:
        with tab:
            panel(case, base)
