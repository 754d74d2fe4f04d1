from dataclasses import asdict
from functools import partial
from typing import Any

import streamlit as st

from scheduler.model.algorithms import ALGORITHMS
from scheduler.model.settings import Settings
from scheduler.planning.study import EXPERIMENTS, FACTORS, MOST_SEEDS, Study
from scheduler.reports.html import study_html
from scheduler.reports.study_sections import sections
from scheduler.web import session
from scheduler.web.navigation import open_page, subtitle
from scheduler.web.parts.actions import action_button
from scheduler.web.parts.charts import chart
from scheduler.web.parts.widgets import kept
from scheduler.web.plan.solver_settings import adopt_settings
from scheduler.web.runs import require_valid_case, show_run_state
from scheduler.workspace.records import QUEUED, STUDY

open_page("Study")
case, workspace, run = require_valid_case(), session.workspace(), session.current_run()
if not (run and run.kind == STUDY):
    run = next((workspace.store.run(each.id) for each in workspace.store.runs(case.id) if each.kind == STUDY), None)
subtitle(f"Repeats the paper's experiments on {case.name}. Each run has one core and is saved when it ends.")


def start_study(*fields: Any) -> None:
    study = Study(*fields)
    run_id = session.submit_run(case, f"Study with {study.seeds} seeds", STUDY, Settings(), asdict(study))
    session.select(case.id, run_id)


def resume(run_id: str) -> None:
    workspace.store.update_run(run_id, QUEUED)
    workspace.runner.submit(run_id)


def adopt(levels: dict[str, int]) -> None:
    adopt_settings(levels)
    session.tell("success", "The solver's settings now have the study's best levels.")
    session.go_to("solve")


usual = Study(**run.request) if run else Study()
with st.expander("Set up a study", expanded=run is None, icon=":material/tune:"):
    experiments = st.pills(
        "Experiments",
        list(EXPERIMENTS),
        selection_mode="multi",
        default=usual.experiments,
        format_func=EXPERIMENTS.__getitem__,
        **kept("experiments", usual),
    )
    algorithms = st.multiselect(
        "Algorithms to compare; the first is the reference",
        list(ALGORITHMS),
        usual.algorithms,
        **kept("algorithms", usual),
    )
    with st.container(horizontal=True, vertical_alignment="bottom"):
        seeds = st.number_input("Seeds", 2, MOST_SEEDS, usual.seeds, width=150, **kept("seeds", usual))
        seconds = st.number_input(
            "Seconds per run", 0.1, 3600.0, usual.seconds, 1.0, "%g", width=150, **kept("seconds", usual)
        )
        hint = "Tuning tries a lower and a higher level too."
        sizes = [
            st.number_input(label, 2, 3000, getattr(usual, name), 10, help=hint, width=170, **kept(name, usual))
            for name, label in FACTORS.items()
        ]
        start = partial(start_study, experiments, algorithms, seeds, seconds, *sizes)
        action_button("Start the study", start, type="primary", disabled=bool(run and run.active))

if run is None:
    st.stop()
show_run_state(run)
if run.active:
    st.stop()
found, left = sections(usual, run.findings), len(usual.runs().keys() - run.findings.keys())
with st.container(horizontal=True):
    if left:
        label = f"Resume: {left} runs are left"
        action_button(label, partial(resume, run.id), type="primary", icon=":material/play_arrow:")
    if found:
        st.download_button(
            "Download the results",
            lambda: study_html(case.name, found),
            "study.html",
            icon=":material/download:",
            on_click="ignore",
        )
for section in found:
    st.subheader(section.title, anchor=False)
    st.write(section.text)
    st.table(section.readable_table(), hide_index=True)
    for number, (column, figure) in enumerate(
        zip(st.columns(len(section.figures) or 1), section.figures, strict=False)
    ):
        with column:
            chart(figure, f"{section.experiment}-{number}", section.title)
    if section.winner:
        action_button("Use these settings", partial(adopt, section.winner))
