import streamlit as st

from scheduler.model.algorithms import WARM_STARTING
from scheduler.model.wording import case_text
from scheduler.web import session
from scheduler.web.navigation import link_to, open_page, subtitle
from scheduler.web.qtls import edit_qtls
from scheduler.web.runs import require_valid_case, show_run_state
from scheduler.web.solver_settings import settings_form
from scheduler.web.warnings import show_warnings
from scheduler.web.widgets import headline

open_page("Solve")
saved, run = require_valid_case(), session.current_run()
subtitle(f"{saved.name}: {case_text(saved.inputs.case)}")
show_warnings(saved, saved.inputs.warnings)

settings = settings_form(saved.inputs.case)
qtls = st.expander("Queue time limits", icon=":material/timer:", key="qtls-open", on_change="rerun")
if qtls.open:
    with qtls:
        edit_qtls(saved)

with st.container(horizontal=True, vertical_alignment="center"):
    pressed = st.button("Solve", type="primary", icon=":material/play_arrow:", disabled=bool(run and run.active))
    plan = run.result if run and not run.active and settings.algorithm in WARM_STARTING else None
    hint = "Keeps as much of it as still fits the data, and improves on that."
    goes_on = plan and st.checkbox("Start from the current plan", help=hint)
if pressed:
    session.start_plan(saved, settings, plan.schedule if plan and goes_on else None)
    st.rerun()

if run:
    show_run_state(run)
if run and run.result and not run.active:
    with st.container(border=True):
        ending = "Stopped" if run.result.stopped else "Finished"
        st.markdown(f"**{ending}** after {run.result.search_seconds:.1f} s of search.")
        headline(run.result)
        link_to("schedule", "See the schedule")
