"""A case's history on the Data page: the area to plan, its QTLs, and where the fab's standards disagree with it."""

from dataclasses import replace
from functools import partial

import pandas as pd
import streamlit as st

from scheduler.analysis.standards import Disagreement, Standards
from scheduler.model.errors import InputError
from scheduler.model.wording import counted, listed
from scheduler.planning.qtls import with_qtls_after
from scheduler.reading.history.equipment import THIN
from scheduler.reading.history.groups import BATCHING, learned_for, tool_groups
from scheduler.reading.history.learning import LEARNABLE, learned, log_of
from scheduler.reading.tables import Tables
from scheduler.web.data.table_editor import change_case
from scheduler.web.navigation import link_to
from scheduler.web.parts.actions import action_button
from scheduler.web.parts.text import plain
from scheduler.web.parts.widgets import kept, one_page
from scheduler.workspace.records import SavedCase

MOST_TICKS = 16  # further tool groups are in a list
DISAGREEMENTS_PER_PAGE = 5


def history_box(case: SavedCase) -> None:
    tables = case.inputs.tables
    if tables.history is None:
        return
    log = log_of(tables)
    with st.container(border=True):
        with st.container(horizontal=True, vertical_alignment="center"):
            st.markdown(f"**History:** {counted(len(log.runs), 'row')} over {log.days:.1f} days", width="stretch")
            link_to("replay", "Replay it, to see what the planner would have gained")
        if tables.is_learned("tools"):
            _area_form(case)
        if tables.is_learned("routes"):
            _qtl_form(case)
        if derived := [table for table in LEARNABLE if tables.is_learned(table)]:
            st.caption(
                f"The history gave the {listed(derived)}. You can edit them below. The column *Runs seen* has the "
                f"runs behind each row, and is shaded where those are fewer than {THIN}."
            )
        _disagreements(case)


def _area_form(case: SavedCase) -> None:
    groups = _tool_groups(_data_key(case), case.inputs.tables)
    ours = groups.index[groups["is_ours"]].tolist()
    key = f"area-{case.id}-{ours}"  # without the revision, so that other edits do not reset the ticks
    shown = groups if len(groups) <= MOST_TICKS else groups[groups["is_ours"] | (groups["lots"] >= BATCHING)]
    st.markdown("**1. Tick the area's tool groups.** Steps on the others only say when lots arrive.")
    chosen = []
    with st.container(horizontal=True):
        for name, tools, runs, lots, is_ours in shown.itertuples():
            hint = f"{counted(tools, 'tool')}, {counted(runs, 'run')}, {lots:.1f} lots in a mean run"
            if st.checkbox(plain(name), is_ours, f"{key}-{name}", hint):
                chosen.append(name)
    with st.container(horizontal=True, vertical_alignment="bottom"):
        if others := groups.index.difference(shown.index).tolist():
            chosen += st.multiselect("Further groups, which run one lot at a time", others, key=key, width=460)
        hint = "Derives the tables again for these groups. Your edits to them are lost, but your QTLs table stays."
        kind = "secondary" if set(chosen) == set(ours) else "primary"
        action_button("Learn again for these groups", partial(_learn_for, case, chosen), help=hint, type=kind)
        if set(chosen) != set(ours):
            st.caption(":orange[The ticks count once you press this.]")


def _learn_for(case: SavedCase, groups: list[str]) -> None:
    if not groups:
        raise InputError("Tick at least one tool group.")
    _save(case, learned_for(case.inputs.tables, groups), f"Learned again for {listed(groups)}.")


def _qtl_form(case: SavedCase) -> None:
    tables = case.inputs.tables
    st.markdown("**2. Add the QTLs,** which no history shows. Or upload them as a table named *qtls*.")
    with st.container(horizontal=True, vertical_alignment="bottom"):
        ours = sorted(set(tables.column("recipes", "recipe")))
        others = sorted(set(tables.column("routes", "recipe")) - {*ours, ""})
        recipes = st.multiselect("After these recipes", [*ours, *others], width=460, **kept("QTL after"))
        minutes = st.number_input(
            "The next step starts within (min)", 0.0, 1e6, 240.0, 30.0, "%g", width=240, **kept("within")
        )
        action_button("Add these QTLs", partial(_add_qtls, case, recipes, minutes))


def _add_qtls(case: SavedCase, recipes: list[str], minutes: float) -> None:
    tables, count = with_qtls_after(case.inputs.tables, recipes, minutes)
    if not count:
        raise InputError("Choose a recipe that has a step after it.")
    _save(case, learned(tables), f"Set {counted(count, 'QTL')}. They are in the QTLs table below.")


def _disagreements(case: SavedCase) -> None:
    tables = case.inputs.tables
    if tables.is_learned("recipes") and tables.is_learned("routes"):
        return
    try:
        found = _held_against_history(_data_key(case), case.inputs.answered)
    except InputError:  # the page lists the tables' problems
        return
    st.markdown("**Where the history disagrees with your standards**" if found else "Your standards agree with it.")
    for each in one_page(found, DISAGREEMENTS_PER_PAGE, "disagreements"):
        with st.container(horizontal=True, vertical_alignment="center"):
            st.markdown(plain(each.text), width="stretch")
            action_button("Use the history's value", partial(_adopt, case, each), f"adopt-{each.text}")


def _adopt(case: SavedCase, disagreement: Disagreement) -> None:
    _save(case, disagreement.adopt(case.inputs.tables), f"Adopted: {disagreement.text}")


def _save(case: SavedCase, tables: Tables, message: str) -> None:
    change_case(case, replace(case.inputs, tables=tables), message)


def _data_key(case: SavedCase) -> str:
    return f"{case.id} {case.revision}"


@st.cache_resource(max_entries=4, show_spinner=False)
def _tool_groups(key: str, _tables: Tables) -> pd.DataFrame:
    return tool_groups(_tables)


@st.cache_resource(max_entries=4, show_spinner="Comparing your standards with the history")
def _held_against_history(key: str, _tables: Tables) -> list[Disagreement]:
    return Standards(_tables).disagreements()
