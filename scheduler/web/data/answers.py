"""The planner's answers on what a case's tables mean. They are saved with it, and download as its settings file."""

from dataclasses import replace
from functools import partial
from typing import Any

import streamlit as st

from scheduler.reading.building.meanings import KEEP, UNKNOWN, columns_with_meaning
from scheduler.reading.options import meanings_for
from scheduler.reading.recognition.headings import ignored_columns
from scheduler.reading.settings_file import SETTINGS_FILE, as_toml
from scheduler.reading.tables import Tables
from scheduler.web.data.table_editor import change_case
from scheduler.web.parts.actions import action_button, uninterrupted
from scheduler.web.parts.text import plain
from scheduler.web.parts.widgets import optional_number
from scheduler.workspace.records import SavedCase

MOST_WORDS = 24
URGENCY = {None: "As the report suggests", False: "The highest number", True: "The lowest number, such as 1"}


def answer(case: SavedCase, message: str, **options: Any) -> None:
    change_case(case, replace(case.inputs, tables=case.inputs.tables.with_options(**options)), message)


def meanings_box(case: SavedCase) -> None:
    label = "Say what words mean, how far to plan, and which priority is urgent"
    box = st.expander(label, icon=":material/translate:", key="meanings-open", on_change="rerun")
    if not box.open:
        return
    with box:
        _general_form(case)
        if columns := _columns_of_words(case.inputs.tables):
            key = st.selectbox("Column", columns, format_func=lambda key: key.replace(":", ": ", 1), width=330)
            _words_form(case, key)
        with st.container(horizontal=True, vertical_alignment="center"):
            content = partial(as_toml, case.inputs.options)
            st.download_button(SETTINGS_FILE, content, SETTINGS_FILE, icon=":material/download:", on_click="ignore")
            st.caption(
                "All your answers for this case. Put it beside the tables, and the command line reads them alike."
            )


def _general_form(case: SavedCase) -> None:
    options, key = case.inputs.tables.options, f"{case.id}-{case.revision}"
    with st.container(horizontal=True, vertical_alignment="bottom"):
        hint = "Empty: 12 hours where routes have steps of other areas, and otherwise every step."
        hours = None if options.horizon is None else float(options.horizon)
        looks = {"step": 1.0, "format": "%g", "placeholder": "Automatic", "width": 170}
        chosen = {
            "horizon": optional_number("Horizon (h)", hours, f"horizon-{key}", 0.5, 10_000.0, help=hint, **looks),
            "lowest_first": st.selectbox(
                "The most urgent priority is",
                list(URGENCY),
                list(URGENCY).index(options.lowest_first),
                URGENCY.__getitem__,
                f"urgency-{key}",
                width=280,
            ),
            "set_aside": st.toggle("Set faulty lots aside", options.set_aside, f"aside-{key}"),
        }
    if any(getattr(options, name) != value for name, value in chosen.items()):
        with uninterrupted():
            answer(case, "Saved with the case.", **chosen)
        st.rerun()


def _columns_of_words(tables: Tables) -> list[str]:
    """Returns the columns whose few distinct words can be given meanings, each as `table:heading`."""
    found = []
    for table, frame in tables.frames.items():
        ours = [name for name in ("state", "priority", "route") if name in frame]
        for heading in (*ignored_columns(table, frame), *ours):
            words = frame[heading][frame[heading] != ""].nunique()
            if 0 < words <= MOST_WORDS and not heading.endswith("(ignored)"):
                found.append(f"{table}:{heading}")
    return found


def _words_form(case: SavedCase, key: str) -> None:
    tables, (table, _, heading) = case.inputs.tables, key.partition(":")
    frame, labels = tables.frames[table], {UNKNOWN: "Not known"} | meanings_for(table)
    present = columns_with_meaning(table, frame, tables.options).get(heading, lambda _: UNKNOWN)
    chosen = {}
    with st.container(horizontal=True):
        for word, count in frame[heading][frame[heading] != ""].value_counts().items():
            now = present(word)
            own = labels | ({} if now in labels else {now: f"Priority {now}"})
            label, place = f"{plain(word)} ({count:,})", f"word-{case.id}-{case.revision}-{key}-{word}"
            chosen[word] = st.selectbox(label, list(own), list(own).index(now), own.__getitem__, place, width=230)
    with st.container(horizontal=True):
        said = dict(tables.options.values.get(key, {})) | {
            word: each for word, each in chosen.items() if each != UNKNOWN
        }

        def save(message: str, words: dict[str, str]) -> None:
            answer(case, message, values={**tables.options.values, key: words})

        use = partial(save, f"Saved what the words in “{heading}” mean.", said)
        action_button("Use these meanings", use, type="primary")
        if heading != "state":
            action_button("This column holds nothing to use", partial(save, f"“{heading}” is not used.", {"*": KEEP}))
