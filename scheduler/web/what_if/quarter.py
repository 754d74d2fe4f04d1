"""Questions about next quarter: its changes, the ceiling that they give at once, and starting their simulations."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import partial

import streamlit as st

from scheduler.analysis.ceiling_words import CEILING, best_remedies, ceiling_text, remedy_table, remedy_text
from scheduler.analysis.standards import Standards
from scheduler.model.errors import InputError
from scheduler.planning.changes import Change
from scheduler.planning.sustained.capacity import Capacity
from scheduler.planning.sustained.quarter import Quarter, quarter_of
from scheduler.reading.case_inputs import Inputs
from scheduler.reports.plots.outlook import loads_chart
from scheduler.web import session
from scheduler.web.navigation import link_to
from scheduler.web.parts.actions import action_button
from scheduler.web.parts.charts import chart
from scheduler.web.parts.remarks import show_remarks
from scheduler.web.parts.text import plain
from scheduler.web.what_if.change_forms import change_form, sustained_forms
from scheduler.web.what_if.outlooks import ask, show_answers, show_curve
from scheduler.workspace.records import SavedCase

BY_THE_RULE = Capacity(runs=3, curve=False, planner=False)


def quarter_panel(case: SavedCase) -> None:
    try:
        today = _quarter(case, [])
    except InputError as error:
        st.info(plain(error))
        link_to("data", "Go to Data, where the Starts table takes the rates")
        return
    with st.container():
        show_remarks(case, [*_doubtful_standards(_data_key(case), today), *today.fab.case.warnings])
    with st.container(border=True):
        changes, quarter = _edit_changes(case, today)
    if quarter is None:
        return
    _show_ceiling(quarter)
    _simulate_buttons(case, changes, quarter)
    show_answers(case)
    show_curve(case)


def _edit_changes(case: SavedCase, today: Quarter) -> tuple[list[Change], Quarter | None]:
    """Lists the changes, with a form to add more.

    Returns the changes and the quarter with them applied. The quarter is None if they no longer fit the case.
    """
    store, name = session.workspace().store, f"quarter {case.id}"
    changes: list[Change] = store.preference(name).get("changes", [])

    def save(new: list[Change]) -> None:
        store.set_preference(name, {"changes": new})

    def add(change: Change) -> None:
        _quarter(case, [*changes, change])  # raises if it does not fit
        save([*changes, change])

    try:
        quarter = _quarter(case, changes)
    except InputError as error:
        st.error(plain(error))
        action_button("Start again from today", partial(save, []))
        return changes, None
    for index, sentence in enumerate(quarter.sentences):
        with st.container(horizontal=True, vertical_alignment="center"):
            st.markdown(f"**{index + 1}.** {plain(sentence)}")
            others = changes[:index] + changes[index + 1 :]
            action_button("Remove", partial(save, others), f"remove-{index}-{sentence}", type="tertiary")
    if (
        changes
        and changes[-1]["kind"] in ("capacity", "wafers")
        and quarter.ceiling == _quarter(case, changes[:-1]).ceiling
    ):
        st.caption(
            "That moves no load. A full batch is limited both by its tool's lots and by its recipe's most wafers."
        )
    change_form(quarter.inputs.case, 0.0, "Add the change", add, sustained_forms(list(today.starts)))
    return changes, quarter


def _show_ceiling(quarter: Quarter) -> None:
    ceiling = quarter.ceiling
    st.subheader(plain(ceiling_text(ceiling, bool(quarter.sentences))), anchor=False)
    loads, remedies = st.columns(2, gap="large")
    with loads:
        chart(loads_chart(ceiling), "loads", "The load of each tool group")
        st.caption(CEILING)
    with remedies:
        st.markdown(plain(remedy_text(ceiling)))
        if ceiling.remedies:
            st.table(remedy_table(ceiling).map(plain), hide_index=True)


def _simulate_buttons(case: SavedCase, changes: list[Change], quarter: Quarter) -> None:
    def simulate(*scenarios: list[Change]) -> None:
        for each in scenarios:
            ask(case, _quarter(case, each).sentences, each, asdict(BY_THE_RULE))

    remedied = [[*changes, each.change] for each in best_remedies(quarter.ceiling)]
    with st.container(horizontal=True, vertical_alignment="center"):
        action_button("Simulate the waiting", partial(simulate, changes), type="primary")
        if remedied:
            label = "Compare a new tool with a qualification" if len(remedied) > 1 else "Try the best remedy too"
            hint = "Simulates these changes alone, and with the best remedy of each kind for the bottleneck."
            action_button(label, partial(simulate, changes, *remedied), "remedies", help=hint)


def _quarter(case: SavedCase, changes: Sequence[Change]) -> Quarter:
    """Returns the changed quarter, with its ceiling worked out. Raises `InputError` if it cannot be built."""
    return _worked_out(_data_key(case), list(changes), case.inputs)


def _data_key(case: SavedCase) -> str:
    return case.inputs.fingerprint + case.inputs.history_digest


@st.cache_resource(max_entries=4, show_spinner=False)
def _doubtful_standards(data_key: str, _today: Quarter) -> list[str]:
    return Standards(_today.tables).warnings() if _today.tables.history else []


@st.cache_resource(max_entries=16, show_spinner=False)
def _worked_out(data_key: str, changes: list[Change], _inputs: Inputs) -> Quarter:
    quarter = _worked_out(data_key, [], _inputs).changed(changes) if changes else quarter_of(_inputs)
    _ = quarter.ceiling
    return quarter
