from functools import partial

import streamlit as st

from scheduler.web import session
from scheduler.web.demo_state import start_demo
from scheduler.web.navigation import link_to, open_page
from scheduler.web.parts.actions import action_button
from scheduler.web.parts.text import plain
from scheduler.web.runs import plan_sample_button


def carry_on(case_id: str) -> None:
    session.open_case(case_id)
    session.go_to("schedule" if session.current_run() else "data")


open_page("Diffusion Planner")
st.markdown(
    "Plans the batches on a wafer fab's wet benches and furnaces for the shortest cycle time.  \n"
    "Every plan is checked before you see it. It holds every queue time limit (QTL), or names the lots that cannot."
)
with st.container(horizontal=True):
    plan_sample_button()
    action_button("Watch it run live", start_demo, icon=":material/sensors:")
st.caption(
    "The sample is a generated fab's day: 120 lots on two benches and eight furnaces. "
    "Live, it plays on a simulated floor at speed, and you can break a furnace."
)

if recent := list(session.workspace().store.case_names().items())[:3]:
    st.subheader("Carry on with", anchor=False)
    with st.container(horizontal=True):
        for case_id, name in recent:
            action_button(plain(name), partial(carry_on, case_id), case_id, icon=":material/folder:")

st.subheader("With your own data", anchor=False)
STEPS = (
    ("data", "1. Load the data", "Upload lots, tools and recipes, or just a history of track-ins to learn them from."),
    ("solve", "2. Solve", "Set the QTLs and the goal. The solver works in the background."),
    (
        "schedule",
        "3. Read the plan",
        "See each tool's batches and each lot's margins, and download the dispatch lists.",
    ),
)
for column, (page, label, text) in zip(st.columns(len(STEPS), border=True), STEPS, strict=True):
    with column:
        link_to(page, f"**{label}**")
        st.write(text)
