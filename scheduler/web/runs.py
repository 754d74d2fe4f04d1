"""A run while it works, and the guards of pages that need a case or a plan."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import pandas as pd
import streamlit as st

from scheduler.analysis.headline import objective_name
from scheduler.analysis.load import group_load
from scheduler.engine.first_plan.late import HEADINGS as LOSS_HEADINGS
from scheduler.model.algorithms import WARM_STARTING
from scheduler.model.case import Case
from scheduler.model.result import Result
from scheduler.model.settings import RUN, USUAL_VARIATION, Settings
from scheduler.model.wording import case_text, counted, listed, on_hold_text
from scheduler.planning.giving_way import UNPINNED
from scheduler.reading.case_inputs import Inputs
from scheduler.reports.plots.convergence import convergence_chart
from scheduler.reports.plots.gantt import tool_gantt
from scheduler.reports.plots.load_charts import load_chart
from scheduler.samples.catalogue import FAB, sample_tables
from scheduler.web import session
from scheduler.web.live_state import current_live
from scheduler.web.navigation import PAGE_OF_RUN, link_to, subtitle
from scheduler.web.parts.actions import action_button
from scheduler.web.parts.charts import chart
from scheduler.web.parts.remarks import show_remarks, with_open_warnings
from scheduler.web.parts.text import plain
from scheduler.workspace.codec import Json, encode_schedule
from scheduler.workspace.records import EDIT, INTERRUPTED, PLAN, SUSTAINED, WHAT_IF, Run, SavedCase

REFRESH_SECONDS = 0.7
MOST_ERROR_LINES = 6
MOST_LIVE_STEPS = 1000  # redrawing a larger Gantt chart every second would slow the page and the search


def plan_sample_button() -> None:
    action_button("Plan a sample", _plan_sample, type="primary", icon=":material/play_arrow:")


def _plan_sample() -> None:
    case = session.open_new_case("Sample fab", Inputs(sample_tables(FAB)))
    session.start_plan(case, Settings(time_limit=5, variation=USUAL_VARIATION))
    session.go_to("schedule")


def require_valid_case() -> SavedCase:
    case = session.current_case()
    if case is None or case.inputs.problems:
        st.info(
            "The case has problems to fix first." if case else "There is no case yet. Upload one, or pick a sample."
        )
        link_to("data", "Go to Data")
        st.stop()
    return case


def require_result(with_remarks: bool = True, with_gantt: bool = True) -> tuple[Run, Result]:
    """The current run's plan. Without one, shows the run's progress or what to do next, and ends the page."""
    run, case = session.current_run(), session.current_case()
    if run and not run.is_plan and run.kind != WHAT_IF:  # a study, a sweep or a simulation has no plan to show
        session.open_case(run.case_id)
        run = session.current_run()
    if run is None and current_live():  # the live banner says why there is no plan
        st.stop()
    if run is None or case is None:
        st.info("There is no plan yet. Solve a case, or try the sample.")
        with st.container(horizontal=True, vertical_alignment="center"):
            plan_sample_button()
            link_to(*(("solve", "Solve your case") if case else ("data", "Upload your data")))
        st.stop()
    subtitle(f"{case.name} · {run.label}")
    if with_remarks or run.result is None:
        show_run_state(run, run.result.case.warnings if run.result else run.inputs.warnings, with_gantt)
    if not run.is_plan and run.result is None:
        link_to(PAGE_OF_RUN[run.kind], f"See this {run.kind}")
    if run.is_plan and run.result is None and not run.active and (last := session.newest_plan_of(case.id)):
        action_button("Show the last plan", partial(session.select, case.id, last), icon=":material/history:")
    if run.active or run.result is None:
        st.stop()
    if run.kind == WHAT_IF:
        st.info(f"This is a what-if, not the plan of the real case. {plain('; '.join(run.findings['changes']))}.")
    return run, with_open_warnings(run.result, case)


def show_run_state(run: Run, warnings: Sequence[str] = (), with_gantt: bool = False) -> None:
    """Shows the run's progress while it works, and afterwards what the planner must know about its result."""
    case = session.current_case()
    if case:
        show_remarks(case, warnings, notes_of(run.result) if run.result and not run.active else ())
    if run.active:
        _live_run(run.id, with_gantt, _answers_of(run))
    if run.active or case is None:
        return
    if run.error:
        _show_error(run.error)
    if run.status == INTERRUPTED:
        st.warning("This run was interrupted: the app was closed while it worked.", icon=":material/power_off:")
    if not run.is_about(case) and not current_live():  # a live case's banner already says so
        st.warning("Out of date: the data has changed since this run.", icon=":material/history:")
    elif run.is_plan and (run.kind != EDIT or "schedule" in run.request):
        _offer_to_go_on(case, run)


def notes_of(result: Result) -> list[str]:
    """Returns the result's notes, lost QTLs and pins first, without that on held lots, which the headline has."""
    notes = [note for note in result.notes if note != on_hold_text(result.case.on_hold)]
    losses = tuple(LOSS_HEADINGS.values())
    return sorted(notes, key=lambda note: (not note.startswith(losses), not note.startswith(UNPINNED)))


def _show_error(error: str) -> None:
    """Shows an error. The middle lines of a long one are folded away, so that the buttons below stay in view."""
    lines = error.splitlines()
    if len(lines) <= MOST_ERROR_LINES:
        st.error(plain(error), icon=":material/error:")
        return
    st.error(plain(f"{lines[0]} {lines[-1]}"), icon=":material/error:")
    st.expander("Why").markdown(plain("\n".join(lines[1:-1])))


def _offer_to_go_on(case: SavedCase, run: Run) -> None:
    def again(settings: Settings, request: Json) -> None:
        session.select(case.id, session.submit_run(case, run.name, run.kind, settings, request, run.inputs))

    if run.set_aside:
        without = replace(run.settings, set_aside=True)
        with st.container(horizontal=True):
            action_button(f"Plan the rest without {plain(listed(run.set_aside))}", partial(again, without, run.request))
            if run.settings.when_late is None:
                hint, late = "They then break their QTL, and every page says so.", replace(without, when_late=RUN)
                action_button("Run them late, as soon as possible", partial(again, late, run.request), help=hint)
    elif run.status == INTERRUPTED:
        saved_plan = run.result if run.kind == PLAN and run.settings.algorithm in WARM_STARTING else None
        request = {"schedule": encode_schedule(saved_plan.schedule)} if saved_plan else run.request
        hint = "A plan goes on from where it was last saved."
        action_button("Run it again", partial(again, run.settings, request), help=hint)


def _answers_of(run: Run) -> int:
    """A number that changes when a run that is still working has more for the page to show."""
    if run.kind in SUSTAINED:
        return len(run.texts["findings"] or "")
    return int(run.kind == WHAT_IF and run.total is not None)


@st.fragment(run_every=REFRESH_SECONDS)
def _live_run(run_id: str, with_gantt: bool, shown_answers: int) -> None:
    runner = session.workspace().runner
    run, progress, ahead = session.workspace().store.run(run_id), runner.progress(run_id), runner.runs_ahead(run_id)
    if run is None or not run.active or _answers_of(run) != shown_answers:
        st.rerun()
    with st.container(horizontal=True, vertical_alignment="bottom"):
        if progress:
            st.progress(progress.fraction, plain(progress.phase))
        elif ahead is None:
            st.progress(0.0, "Running in another Diffusion Planner that shares this saved work")
        else:
            st.progress(0.0, f"Queued behind {counted(ahead, 'run')}" if ahead else "Starting")
        hint = "Keeps the best plan so far." if run.is_plan else "Keeps the runs that have finished."
        st.button("Stop", f"stop-{run_id}", hint, runner.stop, [run_id], icon=":material/stop:", disabled=ahead is None)
    if trouble := session.workspace().store.trouble:
        st.warning(f"The search goes on, but its plans are not being saved. {plain(trouble)}")
    if progress and progress.schedule and with_gantt and len(progress.schedule.placements) <= MOST_LIVE_STEPS:
        st.caption("The best plan so far. Its QTL margins are widened when the run ends.")
        chart(
            tool_gantt(run.inputs.case.under(progress.schedule), progress.schedule),
            "live-gantt",
            "Gantt chart of the best plan so far",
        )
    elif progress and progress.convergence:
        curve = convergence_chart(progress.convergence, objective_name(run.inputs.case, run.settings), height=320)
        chart(curve, "live-curve", "Convergence")
    elif with_gantt or run.is_plan:
        st.caption(
            f"Meanwhile, the work ahead: {case_text(run.inputs.case)}. Hours on each tool group with full batches:"
        )
        chart(load_chart(_work_ahead(run.fingerprint, run.inputs.case)), "live-load", "Hours of work per tool group")


@st.cache_data(max_entries=4, show_spinner=False)
def _work_ahead(fingerprint: str, _case: Case) -> pd.DataFrame:
    """Returns the load on each tool group. It is cached by the fingerprint, so a waiting page works it out once."""
    return group_load(_case)
