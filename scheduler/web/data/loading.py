"""The ways to get a case without an upload, and the options for reading one."""

from functools import partial
from zoneinfo import available_timezones

import streamlit as st

from scheduler.reading.case_inputs import Inputs
from scheduler.reading.formats.encodings import LEGACY
from scheduler.reports.workbooks import case_workbook
from scheduler.samples.catalogue import SAMPLES, TEMPLATES, sample_tables
from scheduler.web import session
from scheduler.web.data.mapping import READING, forget_button, remembered_options
from scheduler.web.parts.actions import action_button


def reading_settings() -> None:
    with st.popover("Reading options", icon=":material/settings:", type="tertiary"):
        labels = {None: "Detect it"} | LEGACY | {"cp1250": "Windows-1250"}
        usual, zones = remembered_options(), [None, *sorted(available_timezones())]
        encoding = st.selectbox(
            "Encoding of files that are not UTF-8", list(labels), list(labels).index(usual.encoding), labels.__getitem__
        )
        zone = st.selectbox(
            "Time zone of dates without one",
            zones,
            zones.index(usual.zone),
            lambda name: name or "None",
            help="Lets a plan cross a change to summer time.",
        )
        if (encoding, zone) != (usual.encoding, usual.zone):
            session.workspace().store.set_preference(READING, {"encoding": encoding, "zone": zone})
        forget_button()


def pick_sample() -> None:
    with st.container(horizontal=True, vertical_alignment="bottom"):
        name = st.selectbox("Or pick a sample (generated data)", list(SAMPLES), format_func=SAMPLES.__getitem__)
        action_button("Load sample", lambda: session.open_new_case(f"Sample {name}", Inputs(sample_tables(name))))


def template_button() -> None:
    with st.popover("Download a template", icon=":material/download:", type="tertiary"):
        for name, label in TEMPLATES.items():
            st.download_button(label, partial(_template, name), f"case-{name}.xlsx", on_click="ignore", width="stretch")


def _template(name: str) -> bytes:
    return case_workbook(sample_tables(name))
