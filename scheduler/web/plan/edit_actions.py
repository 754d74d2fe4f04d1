"""Makes a planner's edits, each as a saved run of its own, and says what they cost."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from functools import partial

import streamlit as st

from scheduler.analysis.differences import cost_text, due_loads_text, moved_steps
from scheduler.model.case import Case
from scheduler.model.errors import InputError, NoPlanError
from scheduler.model.result import Result
from scheduler.model.schedule import TOLERANCE, Placement
from scheduler.model.settings import DEFAULT_SECONDS
from scheduler.model.wording import counted, listed, moment_text
from scheduler.planning.changes import Change, apply_changes, moment_cell
from scheduler.planning.edits import Editor, RefusedEditError, pinned_batches
from scheduler.planning.moves import Key, Move
from scheduler.planning.past.passed_loads import clock_in
from scheduler.planning.taking_out import taking_out
from scheduler.reading.case_inputs import Inputs
from scheduler.reading.cells import parse_moment
from scheduler.web import session
from scheduler.web.parts.actions import action_button
from scheduler.web.parts.text import plain
from scheduler.web.parts.widgets import table
from scheduler.web.plan.headline_row import change_in_risk
from scheduler.workspace.codec import Json, decode_inputs, encode_inputs, encode_schedule
from scheduler.workspace.records import DONE, EDIT, Run

Offer = tuple[str, Callable[[], None]]  # the text of the nearest valid choice, and a function that makes it


def batch_text(case: Case, member: Placement) -> str:
    """Names a step's batch by what the chart shows of it."""
    recipe = case.step(member.lot, member.step).recipe
    return f"The {recipe} batch of {moment_text(case, member.start)} on {member.tool}"


def editor_of(result: Result) -> Editor:
    return Editor(result, clock_in(result, datetime.now()))


def edit(run: Run, sentence: str | Callable[[Result], str], make: Callable[[Editor], Result]) -> None:
    assert run.result is not None
    try:
        edited = make(editor_of(run.result))
        save_edit(run, sentence(edited) if callable(sentence) else sentence, edited)
    except RefusedEditError as error:
        nearest = error.nearest
        if nearest and _is_where_it_was(nearest, run.result):
            nearest = None
        st.session_state.refusal = (
            run.id,
            str(error),
            nearest and (nearest.text(run.result.case), lambda: move(run, nearest)),
        )


def _is_where_it_was(wish: Move, result: Result) -> bool:
    placed = result.schedule.of_step[wish.steps[0]]
    return wish.tool == placed.tool and abs(wish.start - placed.start) < 1


def move(run: Run, wish: Move) -> None:
    assert run.result is not None
    case, (lot, step) = run.result.case, wish.steps[0]
    what = f"Lot {lot}" if wish.joins else batch_text(case, run.result.schedule.of_step[lot, step])
    edit(run, f"{what} goes to {wish.text(case)}", lambda editor: editor.moving(wish))


def take_out(run: Run, key: Key, how: Callable[[Editor, Key], Result] = taking_out) -> None:
    def sentence(edited: Result) -> str:
        placed = edited.schedule.of_step[key]
        others = [each.lot for each in edited.schedule.placements if each.batch == placed.batch and each is not placed]
        joined = f", together with {listed(others)}" if others else ""
        before = run.result.schedule.placements if run.result else ()
        were_there = [each.lot for each in before if (each.tool, each.start) == (placed.tool, placed.start)]
        if left := [lot for lot in were_there if lot not in (key[0], *others)]:
            joined += f", in place of {listed(left)}"
        batch = "goes to the batch" if were_there else "gets a new batch"
        text = f"Lot {key[0]} {batch} on {placed.tool} at {moment_text(edited.case, placed.start)}{joined}"
        pins = [pin.tool for pin in Editor(edited).rules.later_pins(key)]
        return f"{text}. Its pin on {listed(pins)} limits where it can go" if pins else text

    edit(run, sentence, lambda editor: how(editor, key))


def change_the_case(run: Run, change: Change, otherwise: Callable[[], Offer | None] = lambda: None) -> None:
    try:
        inputs, sentence, result = _with_change(run, change)
    except (InputError, NoPlanError) as error:
        lines = list(error.reasons.values())[:2] if isinstance(error, NoPlanError) else []
        if lines and run.result and pinned_batches(run.result.schedule.placements):
            lines.append("With fewer pins it may fit.")
        st.session_state.refusal = run.id, " ".join(lines) or str(error), otherwise()
    else:
        save_edit(run, sentence, result, inputs)


def take_tool_down(run: Run, tool: str, start: float, minutes: float) -> None:
    assert run.result is not None
    result = run.result
    case, batches = result.case, result.schedule.batches.get(tool, [])

    def down_from(time: float) -> Change:
        return {
            "kind": "tool_down",
            "tool": tool,
            "start": moment_cell(case, time),
            "end": moment_cell(case, time + minutes),
        }

    def later() -> Offer | None:
        editor = editor_of(result)
        ends = [editor.clear_of(batch[0]) for batch in batches if batch[0].end > start]
        for time in dict.fromkeys([*ends[:2], *ends[-1:]]):
            try:
                _with_change(run, down_from(time))
            except (InputError, NoPlanError):
                continue
            return f"down from {moment_text(case, time)}", partial(change_the_case, run, down_from(time))
        return None

    if running_until := [batch[0].end for batch in batches if batch[0].running and batch[0].end > start + TOLERANCE]:
        reason = (
            f"{tool} runs a batch until {moment_text(case, max(running_until))}. If that is cut short, record the "
            "breakdown on the Replan page, or try it on the What-if page."
        )
        st.session_state.refusal = run.id, reason, later()
    else:
        change_the_case(run, down_from(start), later)


def _with_change(run: Run, change: Change) -> tuple[Inputs, str, Result]:
    old, saved = run.result, session.current_case()
    if old is None or saved is None or saved.inputs.fingerprint != run.fingerprint:
        raise InputError("The case has changed since this plan was made. Solve or replan it, or open its newest plan.")
    planned = replace(run.inputs, settled=saved.inputs.settled, changes=saved.inputs.changes)
    inputs, (sentence,) = apply_changes(planned, [change])
    case = inputs.case.without(old.set_aside).under(old.schedule)
    return inputs, sentence, editor_of(old).changing(case, parse_moment(change.get("start", ""), case.start) or 0.0)


def _refuses_as_superseded(run: Run) -> bool:
    """Refuses to edit a plan of older data than the newest plan has, since the floor would go back to the old one."""
    case, newest = session.current_case(), session.workspace().store.run(session.newest_plan_of(run.case_id))
    if case is None or newest is None or run.is_about(case) or not newest.is_about(case):
        return False
    reason = "A newer plan has newer data. An edit of this one would take its place on the floor."
    st.session_state.refusal = run.id, reason, ("open the newest plan", partial(session.select, case.id, newest.id))
    return True


def save_edit(run: Run, sentence: str, result: Result, inputs: Inputs | None = None) -> None:
    store, case = session.workspace().store, session.current_case()
    if case is None or run.result is None or _refuses_as_superseded(run):
        return
    st.session_state.pop("refusal", None)  # or it would come back with an Undo
    request: Json = {"parent": run.id, "cost": cost_text(run.result, result), "edit": sentence}
    request["clock"] = clock_in(run.result, datetime.now())
    if inputs:
        request["case_before"] = encode_inputs(case.inputs)
        case = session.save_case(case, inputs.with_history_of(case.inputs))
    fingerprint = case.inputs.fingerprint if inputs else run.fingerprint
    number = 1 + sum(each.kind == EDIT for each in store.runs(case.id))  # as several edits may share a minute
    run_id = store.add_run(
        case, f"Edited plan {number}", EDIT, inputs or run.inputs, result.settings, request, fingerprint
    )
    store.update_run(run_id, DONE, result)
    session.select(case.id, run_id)


def _undo(run: Run) -> None:
    store, case = session.workspace().store, session.current_case()
    if case and "case_before" in run.request:
        if case.inputs.fingerprint == run.fingerprint:
            session.save_case(case, decode_inputs(run.request["case_before"]).with_history_of(case.inputs))
        else:
            kept = f"The case has changed since, and keeps this unless you take it out on Data: {run.request['edit']}."
            session.tell("warning", f"Undone in this plan only. {kept}")
    store.delete("runs", run.id)
    session.select(run.case_id, run.request["parent"])


def _improve(run: Run, result: Result) -> None:
    if (case := session.current_case()) and not _refuses_as_superseded(run):
        request: Json = {
            "parent": run.id,
            "schedule": encode_schedule(result.schedule),
            "lower_bound": result.lower_bound,
            "quickest_rule": result.quickest_rule,
            "clock": clock_in(result, datetime.now()),
        }
        request["baseline"] = result.baseline and encode_schedule(result.baseline)
        request |= {"set_aside": result.set_aside, "reasons": result.reasons, "notes": result.notes}
        settings = result.settings.searching_for(min(result.settings.time_limit or DEFAULT_SECONDS, 60))
        session.select(
            case.id,
            session.submit_run(case, "Improved around edits", EDIT, settings, request, run.inputs, run.fingerprint),
        )


def edit_bar(run: Run, result: Result) -> None:
    """What the last edit did, or why it was refused."""
    refused, reason, offer = st.session_state.get("refusal", ("", "", None))
    if refused == run.id:
        with st.container(horizontal=True, vertical_alignment="center", wrap=False):
            st.error(f"Not possible. {plain(reason)}")
            if offer:
                action_button(f"Nearest that works: {plain(offer[0])}", offer[1], type="primary")
            st.button("Leave it", on_click=st.session_state.pop, args=["refusal", None])
    if run.kind != EDIT:
        return
    parent = session.workspace().store.run(run.request.get("parent", ""))
    pins = pinned_batches(result.schedule.placements)
    cost = run.request.get("cost") or (cost_text(parent.result, result) if parent and parent.result else "")
    with st.container(horizontal=True, vertical_alignment="center", wrap=False):
        risk = change_in_risk(parent.id, parent.result, run.id, result) if parent and parent.result else ""
        is_unchanged = parent and parent.result and parent.result.schedule.placements == result.schedule.placements
        searched = "The search found no better plan around your edits" if is_unchanged else "Improved around your edits"
        st.info(plain(f"{run.request.get('edit', searched)}. {cost} {risk}"))
        if parent and parent.result:
            moved = moved_steps(result.case, parent.result.schedule, result.schedule)
            with st.popover("What moved", disabled=moved.empty):
                table(moved, width=820)
        action_button("Undo", partial(_undo, run), icon=":material/undo:", disabled=parent is None)
        hint = f"Searches longer, so it may win back some cost. It keeps {counted(len(pins), 'pinned batch')} in place."
        action_button("Improve around my edits", partial(_improve, run, result), help=hint)
    if parent and parent.result:
        _tell_of_passed_loads(parent.result, result, run)


def _tell_of_passed_loads(before: Result, after: Result, run: Run) -> None:
    clock = run.request.get("clock", clock_in(before, run.started_at))
    if warning := due_loads_text(after.case, before.schedule, after.schedule, clock):
        st.warning(plain(warning), icon=":material/warning:")
    elif clock and any(placed.start < clock and not placed.running for placed in after.schedule.placements):
        st.caption(f"The loads before {moment_text(after.case, clock)} stay as they were, since their time has passed.")
