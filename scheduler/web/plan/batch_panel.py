"""The panel beside a chart: the chosen batch, why it starts when it does, and what the planner can do to it."""

from collections.abc import Callable
from functools import partial

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from scheduler.analysis.explain import Explainer
from scheduler.analysis.short_runs import short_runs
from scheduler.model.batches import Batch
from scheduler.model.result import Result
from scheduler.model.wording import margin_text, moment_text
from scheduler.planning.edits import Editor
from scheduler.planning.moves import Key, Move
from scheduler.planning.taking_out import splitting_off
from scheduler.reading.cells import parse_moment
from scheduler.web.parts.actions import action_button
from scheduler.web.parts.charts import Action
from scheduler.web.parts.text import plain
from scheduler.web.parts.widgets import moment_input
from scheduler.web.plan import edit_actions
from scheduler.workspace.records import Run

MOST_BATCH_CHOICES = 30


def chosen_step(result: Result) -> Key | None:
    """Returns the chosen step, if it is in the plan. It stands for its batch, whose name an edit may change."""
    key = st.session_state.get("chosen")
    return key if key in result.schedule.of_step else None


def choose(result: Result, action: Action) -> None:
    kind, _, rest = action["ident"].partition(":")
    if kind == "step":
        st.session_state.chosen = next(((lot, n) for lot, n in result.schedule.of_step if f"{n}:{lot}" == rest), None)
    elif kind == "batch":
        st.session_state.chosen = next(((p.lot, p.step) for p in result.schedule.placements if p.batch == rest), None)
    st.session_state.pop("refusal", None)


def beside_chart(run: Run, result: Result, draw: Callable[[int], None]) -> None:
    """Draws a chart, and the chosen batch's panel beside it. `draw` is given the chart's rough width in pixels."""
    key = chosen_step(result)
    with st.container(horizontal=True, wrap=False):  # the chart keeps its place, so a click does not build it anew
        with st.container():
            draw(870 if key else 1220)
            st.space(1)  # a caption overhangs, and the row would then scroll by itself
        if key:
            with st.container(width=340, border=True, key="batch-panel", gap="xsmall"):
                _panel(run, result)


@st.fragment  # so that neither typing nor an edit waits for the chart to be drawn first
def _panel(run: Run, result: Result) -> None:
    if (key := chosen_step(result)) is None:
        st.rerun()
    case, explainer = result.case, Explainer(result.case, result.schedule, result.settings)
    batch = explainer.batch_of(*key)
    with st.container(horizontal=True, vertical_alignment="center"):
        st.markdown(f"**{plain(batch.recipe)}** on {plain(batch.tool.name)}", width="stretch")
        st.button("Close", type="tertiary", on_click=st.session_state.pop, args=["chosen", None])
    load = "{:g} of {:g} {}".format(*batch.load)
    until = moment_text(case, batch.end)
    pinned = " · pinned" if batch.is_pinned else ""
    st.caption(f"{load} · until {until}{pinned}")
    editor = edit_actions.editor_of(result) if run.is_plan else None
    if editor:
        _batch_actions(run, editor, batch)
    margins = {(p.lot, p.step): explainer.margin_into(p.lot, p.step) for p in batch.members}
    st.session_state.lot_in_panel = key

    def label(step: Key) -> str:
        hot, margin = " :red[★ hot]" if step[0] in batch.hot_lots else "", margins[step]
        return plain(step[0]) + hot + ("" if margin is None else f" :gray[· {margin_text(margin)}]")

    st.radio(
        "Lots, with their QTL margins" if any(margin is not None for margin in margins.values()) else "Lots",
        list(margins),
        format_func=label,
        key="lot_in_panel",
        on_change=lambda: st.session_state.update(chosen=st.session_state.lot_in_panel),
    )
    if editor:
        _lot_actions(run, editor, batch, key)
    reasons = [
        explainer.why(batch),
        *(f"A short run. {why}" for short, why in short_runs(result) if short.name == batch.name),
    ]
    st.markdown(f":small[{plain(' '.join(reasons))}]")


def _batch_actions(run: Run, editor: Editor, batch: Batch) -> None:
    is_open, is_pinned = not editor.has_started(batch), batch.is_pinned
    with st.container(horizontal=True, gap="xsmall"):
        name = edit_actions.batch_text(editor.case, batch.members[0])
        sentence = f"{name} is {'free again' if is_pinned else 'pinned'}"
        pinning = partial(edit_actions.edit, run, sentence, lambda each: each.pinning(batch.name, not is_pinned))
        action_button("Unpin" if is_pinned else "Pin", pinning, group="Pin", disabled=not is_open)
        with st.popover("Move batch", disabled=not is_open, key=f"move-{run.id}"), _one_row():
            _batch_move(run, editor, batch)
        with st.popover("Tool down", key=f"down-{run.id}"), _one_row():
            _tool_down(run, editor, batch)


def _lot_actions(run: Run, editor: Editor, batch: Batch, key: Key) -> None:
    is_open = not editor.has_started(batch)
    with st.container(horizontal=True, gap="xsmall"):
        with st.popover("Move lot", disabled=not is_open, key=f"join-{run.id}"):
            _lot_move(run, editor, key)
            alone = partial(edit_actions.take_out, run, key, splitting_off)
            action_button("Give it a new batch", alone, disabled=len(batch.members) == 1)
        elsewhere = partial(edit_actions.take_out, run, key)
        action_button("Take out", elsewhere, disabled=not is_open or len(batch.members) == 1)
        heating = partial(edit_actions.change_the_case, run, {"kind": "hot", "lot": key[0]})
        action_button("Make hot", heating, disabled=editor.case.lot_named[key[0]].is_hot)


def _one_row() -> DeltaGenerator:
    """Returns a row that never wraps, so that a date's calendar, which opens above or below it, covers no button."""
    return st.container(horizontal=True, vertical_alignment="bottom", wrap=False, width=540)


def _minutes(editor: Editor, label: str, usual: float, key: str) -> float:
    """Asks for a time, and returns it in minutes. If the field is left alone, returns `usual` with its seconds."""
    chosen = parse_moment(moment_input(editor.case, label, usual, f"{key}-{usual}"), editor.case.start)
    return usual if chosen is None or abs(chosen - usual) < 1 else chosen


def _batch_move(run: Run, editor: Editor, batch: Batch) -> None:
    tools = list(editor.case.recipes[batch.recipe])
    tool = st.selectbox(
        "To tool", tools, tools.index(batch.tool.name), key=f"to-{batch.name}-{batch.tool.name}", width=170
    )
    start = _minutes(editor, "Starts", batch.start, f"starts-{batch.name}")
    wish = Move(tuple((placed.lot, placed.step) for placed in batch.members), tool, start)
    action_button("Move it", partial(edit_actions.move, run, wish), type="primary")


def _lot_move(run: Run, editor: Editor, key: Key) -> None:
    moves = {move.joins: move for move in editor.batches_with_room(key)[:MOST_BATCH_CHOICES]}
    if not moves:
        st.markdown(f"No other batch can take this lot. {plain(editor.why_no_room(key))}", width=360)
        return

    def label(name: str) -> str:
        batch = editor.batches[name]
        amount, most, unit = batch.load
        return f"{batch.tool.name} at {moment_text(editor.case, batch.start)} ({amount:g} of {most:g} {unit})"

    name = st.selectbox("To batch", list(moves), format_func=label, width=400)
    action_button("Move the lot", lambda: edit_actions.move(run, moves[name]), type="primary")


def _tool_down(run: Run, editor: Editor, batch: Batch) -> None:
    start = _minutes(editor, "Down from", editor.usual_downtime_start(batch), f"down-{batch.name}")
    hours = st.number_input("For (h)", 0.1, 10_000.0, 8.0, 1.0, "%g", width=140)
    taking_down = partial(edit_actions.take_tool_down, run, batch.tool.name, start, 60 * hours)
    action_button("Take it down", taking_down, type="primary")
