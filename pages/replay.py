import streamlit as st

from scheduler.reading.case_inputs import Inputs
from scheduler.reading.schema import HISTORY
from scheduler.samples.catalogue import sample_tables
from scheduler.web import session
from scheduler.web.navigation import link_to, open_page, subtitle
from scheduler.web.parts.actions import action_button
from scheduler.web.replay.replay_form import replay_form
from scheduler.web.replay.replay_view import show_replay
from scheduler.workspace.records import REPLAY


def load_sample() -> None:
    session.open_new_case(f"Sample {HISTORY}", Inputs(sample_tables(HISTORY)))


open_page("Replay")
store, case, run = session.workspace().store, session.current_case(), session.current_run()
if case is None or case.inputs.tables.history is None:
    st.markdown(
        "A replay shows what the planner would have gained in your own fab. It needs a history: a row per lot and "
        "step, with its tool, track-in and track-out. Upload one on the Data page, or try the sample."
    )
    with st.container(horizontal=True, vertical_alignment="center"):
        action_button("Load the sample history", load_sample, type="primary")
        link_to("data", "Go to Data")
    st.stop()

if run is None or run.kind != REPLAY:
    run = next((store.run(summary.id) for summary in store.runs(case.id) if summary.kind == REPLAY), None)
subtitle(f"{case.name} · {run.label}" if run else case.name)
replay_form(case, run)
if run:
    show_replay(case, run)
else:
    st.caption(
        "Plays the history again on a simulated floor, under a dispatch rule and under the planner, and sets both "
        "beside what happened. What happened and the rule come in seconds. The planner takes a few minutes."
    )
