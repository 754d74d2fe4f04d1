"""A plan's Gantt chart by tool, with the choices of how to see it."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import pandas as pd
import streamlit as st

from scheduler.model.result import Result
from scheduler.planning.moves import Move
from scheduler.reports.plots.gantt import COLOURINGS, RECIPE, WHOLE, View, tool_gantt, tool_rows
from scheduler.web.parts.charts import Action, live_chart
from scheduler.web.plan import edit_actions
from scheduler.web.plan.batch_panel import beside_chart, choose, chosen_step
from scheduler.workspace.records import Run

PERIODS = {"Shift": 8 * 60, "Day": 24 * 60, "Whole plan": None}
MOST_OPEN_ROWS = 30
SNAP_MINUTES = 5


def view_switches(result: Result, view: View, key: str) -> View:
    """Draws switches for the period, colours and open groups, and returns the view with the planner's choices."""
    sizes, now = Counter(tool.group for tool in view.tools or result.case.tools), result.now or result.case.now
    groups = [group for group, size in sizes.items() if size > 1]
    state = f"open-{key}-{hash(tuple(groups))}"
    st.session_state.setdefault(
        state, groups if sizes.total() <= MOST_OPEN_ROWS else [max(sizes, key=sizes.__getitem__)]
    )
    if unfolding := st.session_state.pop(f"unfold-{key}", None):
        st.session_state[state] = list(dict.fromkeys([*st.session_state[state], unfolding]))
    options: dict[str, Any] = {"required": True, "label_visibility": "collapsed", "persist_state": "session"}
    period = st.segmented_control("Period", list(PERIODS), default="Whole plan", key=f"period-{key}", **options)
    minutes = PERIODS[period]
    st.caption("Colour", width="content")
    colouring = st.segmented_control("Colour by", COLOURINGS, default=RECIPE, key=f"colour-{key}", **options)
    with st.popover("Fold", disabled=not groups):
        with st.container(horizontal=True):
            st.button("Open all", f"all-{key}", on_click=st.session_state.update, args=[{state: groups}])
            st.button("Fold all", f"none-{key}", on_click=st.session_state.update, args=[{state: []}])
        opened = st.multiselect("Open groups", groups, key=state, persist_state="session", width=420)
    return replace(
        view, folded=set(groups) - set(opened), colouring=colouring, period=(now, now + minutes) if minutes else None
    )


def _unfold(key: str, action: Action) -> None:
    if action["ident"].startswith("group:"):
        st.session_state[f"unfold-{key}"] = action["ident"].removeprefix("group:")


def plan_picture(result: Result, key: str, highlight: Collection[tuple[str, int]] | None = None) -> None:
    """Draws the plan's Gantt chart with its switches. Its batches cannot be edited."""
    with st.container(horizontal=True, vertical_alignment="center"):
        view = view_switches(result, replace(WHOLE, highlight=highlight), key)
    figure = tool_gantt(result.case, result.schedule, view)
    live_chart(figure, key, "Gantt chart of each tool's batches", lambda action: _unfold(key, action))


def plan_board(run: Run, result: Result, view: View) -> None:
    """Draws the Gantt chart in which a click on a batch opens its panel, and a drag moves it."""
    case, schedule = result.case, result.schedule
    shown = run.case_id, st.session_state.get("period-gantt")  # a zoom is kept until the case or period changes
    if key := chosen_step(result):
        batch = schedule.of_step[key].batch
        lots = {placed.lot for placed in schedule.placements if placed.batch == batch}
        view = replace(view, selected=batch, highlight={step for step in schedule.of_step if step[0] in lots})

    def act(action: Action) -> None:
        _keep_zoom(shown, action["range"])
        _unfold("gantt", action)
        choose(result, action)
        rows, chosen = tool_rows(case, schedule, view), chosen_step(result)
        if chosen and 0 <= action.get("row", -1) < len(rows) and len(tools := rows[action["row"]].tools) == 1:
            was = schedule.of_step[chosen]
            start = (
                SNAP_MINUTES * round((was.start + action["minutes"]) / SNAP_MINUTES) if action["minutes"] else was.start
            )
            steps = tuple((placed.lot, placed.step) for placed in schedule.placements if placed.batch == was.batch)
            edit_actions.move(run, Move(steps, tools[0].name, start))

    def draw(width: int) -> None:
        figure = tool_gantt(case, schedule, replace(view, width=width))
        st.session_state.drawn_range = figure.layout.xaxis.range
        zoomed_view, zoom = st.session_state.get("zoom", (None, None))
        if zoomed_view == shown:
            figure.update_xaxes(range=zoom)
        live_chart(figure, "gantt", "Gantt chart of each tool's batches", act, draggable=run.is_plan)
        with st.container(horizontal=True, vertical_alignment="center"):
            st.caption("Click a batch to see its lots" + (" and change it, or drag it." if run.is_plan else "."))
            if zoomed_view == shown:
                st.button("Leave the zoom", type="tertiary", on_click=st.session_state.pop, args=["zoom", None])

    beside_chart(run, result, draw)


def _keep_zoom(shown: object, seen: list[Any]) -> None:
    """Remembers the zoom, which the redraw after a click would lose. `seen` is the axis's range at the click."""
    read = pd.Timestamp if isinstance(seen[0], str) else float
    if list(map(read, seen)) == list(map(read, st.session_state.get("drawn_range", ()))):
        st.session_state.pop("zoom", None)
    else:
        st.session_state.zoom = shown, seen
