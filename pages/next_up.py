from datetime import datetime
from functools import partial

import streamlit as st

from scheduler.model.clock import minutes_since
from scheduler.reading.cells import parse_moment
from scheduler.reports.shift_sheet import shift_sheet
from scheduler.web import session
from scheduler.web.navigation import open_page
from scheduler.web.runs import require_result
from scheduler.web.widgets import moment_input

open_page("Next up")
run, result = require_result()
case, planned_from = result.case, result.now or result.case.now


@st.fragment(run_every=60)
def sheet() -> None:
    clock = minutes_since(case.start, datetime.now(case.start.tzinfo)) if case.start else -1.0
    is_today = planned_from <= clock <= result.schedule.ends
    with st.container(horizontal=True, vertical_alignment="bottom"):
        hint = "For a wall screen: it moves on with the time, and to each newer plan of this case."
        follows = is_today and st.toggle("Follow the clock", True, help=hint)
        now = (
            clock
            if follows
            else parse_moment(moment_input(case, "As of", planned_from, f"as-of-{run.id}"), case.start) or 0.0
        )
        content = partial(shift_sheet, result, now, "Next on each tool")
        st.download_button("A sheet to print", content, "next-up.html", icon=":material/print:", on_click="ignore")
    newest = next(
        (each for each in session.workspace().store.runs(run.case_id) if each.is_plan and each.has_result), run
    )
    if follows and run.is_plan and newest.id != run.id:
        session.select(run.case_id, newest.id)
        st.rerun()
    st.html(shift_sheet(result, now))


sheet()
