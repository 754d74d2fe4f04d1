"""Setting up a simulation of the floor, and its results."""

from dataclasses import asdict, replace
from functools import partial

import streamlit as st

from scheduler.planning.simulating.simulation import Simulation
from scheduler.reports.html import simulation_html
from scheduler.reports.plots.whatif import simulation_chart
from scheduler.web import session
from scheduler.web.parts.actions import action_button
from scheduler.web.parts.charts import chart
from scheduler.web.parts.widgets import kept, optional_number
from scheduler.web.runs import show_run_state
from scheduler.workspace.records import SIMULATION, Run, SavedCase


def simulation_panel(case: SavedCase, base: Run) -> None:
    store = session.workspace().store
    run = next((store.run(summary.id) for summary in store.runs(case.id) if summary.kind == SIMULATION), None)
    usual = run.simulation if run else Simulation()
    st.caption("Plays the case forward from its start: replanning regularly, planning once, and the dispatch rule.")
    with st.container(horizontal=True, vertical_alignment="bottom"):
        never = {"step": 50.0, "format": "%g", "placeholder": "Never", "width": 170}
        values = (
            st.number_input(
                "Durations vary by (%)", 0.0, 50.0, usual.variation, 1.0, "%g", width=170, **kept("spread")
            ),
            optional_number("A tool fails every (h)", usual.mtbf, 1.0, 1e6, **never, **kept("mtbf")),
            st.number_input("A repair takes (h)", 0.1, 1e4, usual.mttr, 1.0, "%g", width=170, **kept("mttr")),
            st.number_input("Replan every (h)", 0.1, 1e6, usual.every, 1.0, "%g", width=170, **kept("every")),
            st.number_input("Runs", 1, 1000, usual.runs, width=130, **kept("runs")),
        )

        def start() -> None:
            settings = replace(base.settings, set_aside=True)  # a QTL that is lost already counts as a miss
            ends = base.result.schedule.counted_from(case.inputs.case.start).history.ends if base.result else {}
            request = asdict(Simulation(*values)) | {"ends": [[*key, time] for key, time in ends.items()]}
            session.submit_run(case, "Simulated floor", SIMULATION, settings, request)

        action_button("Simulate", start, type="primary", disabled=bool(run and run.active))
    if run:
        show_simulation(run)


def show_simulation(run: Run) -> None:
    show_run_state(run)
    if found := run.simulated:
        st.subheader(found.verdict(), anchor=False)
        chart(simulation_chart(found), "simulation", "Cycle time, misses and short runs under each policy")
        st.table(found.table(), hide_index=True)
        st.caption(f"{found.method()} The plan's report includes this too.")
        content = partial(simulation_html, run.label, found)
        st.download_button(
            "Download the results", content, "simulation.html", icon=":material/download:", on_click="ignore"
        )
