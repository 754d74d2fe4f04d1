"""Choosing what to replay."""

from dataclasses import asdict
from datetime import timedelta

import streamlit as st

from scheduler.model.clock import date_after
from scheduler.planning.sustained.replay import Replay
from scheduler.planning.sustained.tally import DAY
from scheduler.reading.history.learning import log_of
from scheduler.reading.history.log import RunLog
from scheduler.web import session
from scheduler.web.parts.actions import action_button
from scheduler.web.parts.widgets import DATE_RANGE, kept, optional_number
from scheduler.workspace.records import REPLAY, Run, SavedCase


def replay_form(case: SavedCase, run: Run | None) -> None:
    log, key = log_of(case.inputs.tables), case.inputs.history_digest
    usual = Replay(**run.request["design"]) if run and run.is_about(case) else Replay()
    with st.container(horizontal=True, vertical_alignment="bottom"):
        begins, until = usual.period(log)
        period = _time_input(log, "From", begins, key), _time_input(log, "Until", until, key)
        hint = "Empty: hourly, or four times an hour if the history does not show lots on their way."
        looks = {"step": 0.5, "format": "%g", "placeholder": "Automatic", "width": 190} | kept(key, "every")
        every = optional_number("The planner replans every (h)", usual.every, 0.1, 24.0, help=hint, **looks)
        hint = "Each searches with other luck, which shows the spread."
        runs = st.number_input("Planner runs", 1, 20, usual.runs, help=hint, width=130, **kept(key, "runs"))

        def start() -> None:
            design = Replay(*period, every, runs)
            design.period(log)  # raises if that is empty or too long
            session.select(case.id, session.submit_sustained(case, "Replay", REPLAY, {"design": asdict(design)}))

        action_button("Replay", start, type="primary", icon=":material/play_arrow:", disabled=bool(run and run.active))


def _time_input(log: RunLog, label: str, minutes: float, key: str) -> float:
    """Asks for a time, and returns it in minutes of the history.

    The field is coarser than that, so `minutes` is returned exactly if the field is left alone.
    """
    if log.start is None:
        shown = round(minutes / DAY, 2)
        days = st.number_input(f"{label} (days)", 0.0, None, shown, 1.0, "%g", width=150, **kept(key, label))
        return minutes if days == shown else days * DAY
    date = date_after(log.start, minutes).replace(tzinfo=None, second=0, microsecond=0)
    chosen = st.datetime_input(label, date, *DATE_RANGE, width=230, **kept(key, label)) or date
    return minutes + (chosen - date) / timedelta(minutes=1)
