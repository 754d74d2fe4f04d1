import streamlit as st

from scheduler.analysis.run_account import ending_text, settings_text
from scheduler.model.algorithms import WARM_STARTING
from scheduler.model.wording import case_text
from scheduler.planning.edits import pinned_batches
from scheduler.web import session
from scheduler.web.data.qtl_forms import edit_qtls
from scheduler.web.navigation import link_to, open_page, subtitle
from scheduler.web.parts.actions import action_button
from scheduler.web.parts.remarks import show_remarks
from scheduler.web.parts.text import plain
from scheduler.web.parts.widgets import result_curve
from scheduler.web.plan.headline_row import headline
from scheduler.web.plan.solver_settings import settings_form
from scheduler.web.runs import require_valid_case, show_run_state

open_page("Solve")
saved, run = require_valid_case(), session.current_run()
if run and not run.is_plan:  # this page shows and continues only real plans, and no what-if or study
    session.open_case(saved.id)
    run = session.current_run()
subtitle(f"{saved.name}: {case_text(saved.inputs.case)}")
if run is None:
    show_remarks(saved, saved.inputs.warnings)

form, outcome = st.columns(2, gap="medium")
with form:
    settings = settings_form(saved.inputs.case)
with outcome:
    result = run.result if run and not run.active else None
    with st.container(horizontal=True, vertical_alignment="center"):
        button, initial = st.container(width="content"), None
        hint = "Keeps as much of it as still fits the data, and improves on that."
        if result and settings.algorithm in WARM_STARTING and st.checkbox("Start from the current plan", help=hint):
            initial = result.schedule
        if result:
            link_to("schedule", "See the schedule")
    pins = pinned_batches(result.schedule.placements) if result else ()

    def solve() -> None:
        session.start_plan(saved, settings, initial)
        if run and pins:
            warning = f"This plan is without your pins ({len(pins)}). They are still in “{run.label}”."
            st.session_state[f"without-pins-{session.url_ids().get('run')}"] = warning

    with button:
        action_button("Solve", solve, type="primary", icon=":material/play_arrow:", disabled=bool(run and run.active))
    if pins:
        keeping = "*Improve around my edits* on the Schedule page keeps them, and so does Replan."
        st.warning(f"Solve starts without your pins ({len(pins)}). {keeping}", icon=":material/keep_off:")
    elif run and (warning := st.session_state.get(f"without-pins-{run.id}")):
        st.warning(plain(warning), icon=":material/keep_off:")
    if run:
        st.caption(f"This run: {settings_text(run.settings)}")
        show_run_state(run, saved.inputs.warnings)
    else:
        st.caption("The search's progress and its convergence curve appear here.")
    if run and result:
        st.markdown("Changed by hand since its search." if "edit" in run.request else ending_text(result))
        headline(run.id, result, is_wide=False)
        result_curve(result, 250)

qtls = st.expander("Queue time limits", icon=":material/timer:", key="qtls-open", on_change="rerun")
if qtls.open:
    with qtls:
        edit_qtls(saved)
