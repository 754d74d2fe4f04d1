import streamlit as st

from scheduler.model.algorithms import WARM_STARTING
from scheduler.model.wording import case_text
from scheduler.web import session
from scheduler.web.data.qtl_forms import edit_qtls
from scheduler.web.navigation import link_to, open_page, subtitle
from scheduler.web.parts.remarks import show_remarks
from scheduler.web.parts.widgets import headline, result_curve
from scheduler.web.plan.solver_settings import settings_form
from scheduler.web.runs import require_valid_case, show_run_state

open_page("Solve")
saved, run = require_valid_case(), session.current_run()
subtitle(f"{saved.name}: {case_text(saved.inputs.case)}")
if run is None:
    show_remarks(saved, saved.inputs.warnings)

form, outcome = st.columns(2, gap="medium")
with form:
    settings = settings_form(saved.inputs.case)
with outcome:
    with st.container(horizontal=True, vertical_alignment="center"):
        pressed = st.button("Solve", type="primary", icon=":material/play_arrow:", disabled=bool(run and run.active))
        result = run.result if run and not run.active else None
        hint = "Keeps as much of it as still fits the data, and improves on that."
        goes_on = (
            result and settings.algorithm in WARM_STARTING and st.checkbox("Start from the current plan", help=hint)
        )
        if result:
            link_to("schedule", "See the schedule")
    if pressed:
        session.start_plan(saved, settings, result.schedule if result and goes_on else None)
        st.rerun()
    if run:
        show_run_state(run, saved.inputs.warnings)
    else:
        st.caption("The search's progress and its convergence curve appear here.")
    if run and result:
        st.markdown(f"**{'Stopped' if result.stopped else 'Finished'}** after {result.search_seconds:.1f} s of search.")
        headline(run.id, result, is_wide=False)
        result_curve(result, 290)

qtls = st.expander("Queue time limits", icon=":material/timer:", key="qtls-open", on_change="rerun")
if qtls.open:
    with qtls:
        edit_qtls(saved)
