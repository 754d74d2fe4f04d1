"""A run while it works, and the guards of pages that need a case or a plan."""

from dataclasses import replace

import streamlit as st

from scheduler.analysis.wording import listed
from scheduler.io.samples import SHOP_FLOOR, sample_tables
from scheduler.plots.convergence import convergence_chart
from scheduler.plots.gantt import tool_gantt
from scheduler.result import Result
from scheduler.settings import Settings
from scheduler.ui import session
from scheduler.ui.navigation import go_to, link_to
from scheduler.ui.text import plain
from scheduler.ui.widgets import chart
from scheduler.workspace.codec import Inputs
from scheduler.workspace.store import QUEUED, Run, SavedCase

REFRESH_SECONDS = 0.5


def plan_sample_button() -> None:
    if st.button("Plan a sample", type="primary", icon=":material/play_arrow:"):
        case = session.open_new_case("Shop floor sample", Inputs(sample_tables(SHOP_FLOOR)))
        session.start_run(case, Settings(time_limit=5))
        go_to("schedule")


def require_valid_case() -> SavedCase:
    case = session.current_case()
    if case is None or case.inputs.problems:
        st.info(
            "The case has problems to fix first." if case else "There is no case yet. Upload one, or pick a sample."
        )
        link_to("data", "Go to Data")
        st.stop()
    return case


def require_result() -> tuple[Run, Result]:
    """The current run's plan. Without one, shows the run's progress or what to do next, and ends the page."""
    run = session.current_run()
    if run is None:
        st.info("There is no plan yet. Solve a case, or try the sample.")
        with st.container(horizontal=True, vertical_alignment="center"):
            plan_sample_button()
            link_to(*(("solve", "Solve your case") if session.current_case() else ("data", "Upload your data")))
        st.stop()
    show_run_state(run, with_gantt=True)
    if run.active or run.result is None:
        st.stop()
    return run, run.result


def show_run_state(run: Run, with_gantt: bool) -> None:
    if run.active:
        _live_run(run.id, with_gantt)
        return
    if run.error:
        st.error(plain(run.error), icon=":material/error:")
    case = session.current_case()
    if case and run.set_aside and st.button(f"Plan the rest without {plain(listed(list(run.set_aside)))}"):
        session.start_run(case, replace(run.settings, set_aside=True))
        st.rerun()
    if case and case.inputs.fingerprint != run.inputs.fingerprint:
        st.warning("The data has changed since this run. Solve again for a current plan.", icon=":material/history:")
    for note in run.result.notes if run.result else ():
        st.warning(plain(note))


@st.fragment(run_every=REFRESH_SECONDS)
def _live_run(run_id: str, with_gantt: bool) -> None:
    workspace = session.workspace()
    run, progress = workspace.store.run(run_id), workspace.runner.progress(run_id)
    if run is None or not run.active:
        st.rerun()
    with st.container(horizontal=True, vertical_alignment="bottom"):
        if run.status == QUEUED or progress is None:
            st.progress(0.0, "Waiting for another run to finish")
        else:
            st.progress(progress.fraction, plain(progress.phase))
        st.button(
            "Stop", icon=":material/stop:", help="Keeps the best plan.", on_click=workspace.runner.stop, args=[run_id]
        )
    if progress and progress.schedule and with_gantt:
        st.caption("The best plan so far. It holds every QTL; its margins are widened when the run ends.")
        chart(tool_gantt(run.inputs.case, progress.schedule), "live-gantt", "Gantt chart of the best plan so far")
    elif progress and progress.convergence:
        chart(convergence_chart(progress.convergence, run.settings.objective, height=320), "live-curve", "Convergence")
