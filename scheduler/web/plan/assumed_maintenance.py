"""Maintenance that counts as begun because a plan had it, and the planner's way to say that it was not done."""

from functools import partial

import streamlit as st

from scheduler.model.maintenance import reason_of
from scheduler.model.result import Result
from scheduler.model.wording import moment_text
from scheduler.planning.edits import Editor
from scheduler.web.parts.actions import action_button
from scheduler.web.parts.text import plain
from scheduler.web.plan.edit_actions import save_edit
from scheduler.workspace.records import Run


def assumed_maintenance(run: Run, result: Result) -> None:
    jobs = list(filter(result.schedule.has_started, result.schedule.maintenance))
    if not (jobs and run.is_plan):
        return

    def plan_again(number: int) -> None:
        job = jobs[number]
        save_edit(run, f"{reason_of(job)} on {job.tool} was not done", Editor(result).redoing(job))

    with st.expander(f"Maintenance that is assumed, as no report tells of it ({len(jobs)})", icon=":material/build:"):
        for number, job in enumerate(jobs):
            with st.container(horizontal=True, vertical_alignment="center"):
                since = moment_text(result.case, job.start)
                st.markdown(plain(f"{reason_of(job)} on {job.tool}, from {since}"))
                action_button("It was not done", partial(plan_again, number), f"not-done-{run.id}-{number}")
