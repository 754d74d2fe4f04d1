from dataclasses import replace
from datetime import datetime
from functools import partial

import streamlit as st

from scheduler.analysis.differences import moved_step_keys, moved_steps
from scheduler.analysis.headline import not_planned_yet_text
from scheduler.analysis.shift import SHIFT_MINUTES
from scheduler.model.case import HOME_MINUTES, Case
from scheduler.model.clock import minutes_since
from scheduler.model.hot_lots import hot_lot_sentences, hot_lot_shifts
from scheduler.model.schedule import Schedule
from scheduler.model.settings import DEFAULT_SECONDS
from scheduler.model.wording import counted, listed, moment_text
from scheduler.planning.changes import Change, apply_changes
from scheduler.planning.decisions import left_behind, sentences_of
from scheduler.planning.edits import pinned_batches
from scheduler.planning.past.started import is_fresh
from scheduler.reading.cells import parse_moment
from scheduler.web import session
from scheduler.web.data.table_editor import change_case, undo_button
from scheduler.web.navigation import link_to, open_page, subtitle
from scheduler.web.parts.actions import action_button
from scheduler.web.parts.text import plain
from scheduler.web.parts.widgets import distinct, kept, moment_input, table
from scheduler.web.plan.assumed_maintenance import assumed_maintenance
from scheduler.web.plan.headline_row import headline
from scheduler.web.plan.plan_chart import plan_picture
from scheduler.web.runs import require_valid_case, show_run_state
from scheduler.web.what_if.change_forms import change_form, forms_of, has_unsent_input
from scheduler.workspace.codec import decode_schedule, encode_schedule
from scheduler.workspace.live_cases import is_simulated
from scheduler.workspace.records import REPLAN, Run


def likely_now(case: Case, schedule: Schedule, known: float) -> float:
    """Returns the default for the Now field, in the case's minutes.

    That is the time of day if the plan is about today, but not before `known`. Otherwise it is `known`, or one shift if
    that is 0 and the plan was never replanned.
    """
    clock = case.minutes_at(datetime.now())
    if clock is not None and -SHIFT_MINUTES < clock <= schedule.ends:
        return max(int(clock), known)
    return known if known or schedule.now is not None else SHIFT_MINUTES


open_page("Replan")
saved, run, store = require_valid_case(), session.current_run(), session.workspace().store
subtitle(saved.name)
names = store.case_names()
# Plans of other cases count too: a fresh export from the fab's system comes in as a new case.
cases = {key for key in names if key == saved.id or not is_simulated(store, key)}
plans = {each.id: each for each in store.runs() if each.is_plan and each.has_result and each.case_id in cases}
order = sorted(plans, key=lambda key: (not (run and key == run.id), plans[key].case_id != saved.id))
if not plans:
    st.info("Replanning starts from a plan that is being followed. Solve the case first.")
    link_to("solve", "Go to Solve")
    st.stop()

with st.container(horizontal=True, vertical_alignment="bottom"):
    labels = distinct({key: f"{names.get(plan.case_id)} · {plan.label}" for key, plan in plans.items()})
    key = f"followed-{saved.id}-{order[0]}"
    followed = store.run(
        st.selectbox("The plan being followed", order, format_func=labels.__getitem__, key=key, width=460)
    )
    old = followed.result if followed else None
    inputs = saved.inputs.following(old.case.start) if old else saved.inputs
    if followed is None or old is None or inputs.problems:
        st.error("That plan cannot be read, or its dates do not fit this case. Choose another.")
        st.stop()
    case = inputs.case
    schedule = old.schedule.counted_from(case.start)
    # A newer export is as of its own start, or its latest event.
    exported = minutes_since(case.start, saved.inputs.case.start) if case.start and saved.inputs.case.start else 0.0
    is_new = followed.case_id != saved.id or store.has_upload_since(followed)
    usual = max(case.now, exported, schedule.now or 0.0)
    if not (is_new or is_fresh(case, schedule, usual)):
        # Taken once per visit, or the field would lose what was typed whenever the minute changes.
        taken = st.session_state.get(f"clock-{followed.id}", -1.0)
        is_in_use = f"now-{saved.id}-{taken}" in st.session_state
        usual = st.session_state[f"clock-{followed.id}"] = taken if is_in_use else likely_now(case, schedule, usual)
    now = max(parse_moment(moment_input(case, "Now", usual, f"now-{saved.id}-{usual}"), case.start) or 0.0, 0.0)
    shows_progress = is_fresh(case, schedule, now)
    fresh = any(lot.tracked for lot in case.lots) and st.toggle(
        "The WIP report is as of now",
        shows_progress or is_new,
        f"fresh-{followed.id}-{shows_progress}-{is_new}",
        "On: the report alone says where the lots are. Off: the floor is taken to have followed the plan.",
        disabled=shows_progress,
    )
    few_changes = st.toggle(
        "Change as little as possible", help="A step moves only where that saves enough cycle time.", **kept("few")
    )

other_case = store.case(followed.case_id) if followed.case_id != saved.id else None
if other_case and (missing := left_behind(other_case.inputs, inputs)):
    lacking = f"That plan is of another case, “{other_case.name}”. This case lacks your changes there"
    st.warning(plain(f"{lacking}: {sentences_of(missing)}. Make again those that still hold, before you replan."))

passed = [placed for placed in schedule.placements if max(case.now, schedule.now or 0.0) <= placed.start < now]
if passed and not fresh:
    st.caption(f"The {counted(len(passed), 'step')} that the plan starts before then will count as started.")


def record(change: Change) -> None:
    if change["kind"] == "tool_down" and (parse_moment(change["start"], case.start) or 0.0) <= now:
        change = {**change, "is_sudden": True}
    changed, (sentence,) = apply_changes(inputs, [change])
    change_case(saved, changed, f"Recorded: {sentence}.", sentence)


def replan_from_now(followed: Run) -> None:
    settings = replace(followed.settings.searching_for(seconds), set_aside=False)
    request = {"schedule": encode_schedule(schedule), "now": now, "pinned": pinned, "few_changes": few_changes}
    name = f"Replan from {moment_text(case, now)}"
    session.select(saved.id, session.submit_run(saved, name, REPLAN, settings, request | {"fresh": fresh}, inputs))


with st.expander("Record what has happened", icon=":material/bolt:", key="record-open", on_change="rerun"):
    st.caption("This changes the case itself. For many new lots, edit or upload the lots table on the Data page.")
    kinds = "tool_down", "maintenance", "add_lot", "hot", "delay", "hold", "release"
    change_form(case, now, "Record it", record, forms_of(kinds))
    undo_button(saved)

upcoming = {}  # by batch: its label
for batch in (batch for row in schedule.batches.values() for batch in row if batch[0].start >= now):
    first, lots = batch[0], listed([placed.lot for placed in batch], 3)
    upcoming[first.batch] = f"{first.batch}: {first.tool}, {moment_text(case, first.start)}, {lots}"
edited = [name for name in pinned_batches(schedule.placements) if name in upcoming]
with st.container(horizontal=True, vertical_alignment="bottom"):
    hint = "A pinned batch keeps its tool, its start and its lots."
    pinned = st.multiselect(
        "Pin batches",
        list(upcoming),
        format_func=upcoming.__getitem__,
        default=edited,
        placeholder="None",
        help=hint,
        **kept("pins", followed.id, edited),
    )
    usual_seconds = min(max(followed.settings.time_limit or DEFAULT_SECONDS, 0.5), 3600)
    seconds = st.number_input(
        "Time limit (s)", 0.5, 3600.0, float(usual_seconds), 5.0, "%g", width=160, **kept("seconds", usual_seconds)
    )
    is_busy = bool(run and run.active)
    action_button("Replan from now", partial(replan_from_now, followed), type="primary", disabled=is_busy)

if run and run.active and run.kind != REPLAN:
    st.info(plain(f"You can replan once “{run.name}” has ended, or you have stopped it."))
    show_run_state(run)
elif run and run.kind == REPLAN:
    st.subheader(plain(run.name), anchor=False)
    with st.container():  # always there, so that the widgets below keep their place
        if has_unsent_input():
            st.warning("An event is filled in above, but not recorded. This replan is without it.")
    show_run_state(run, run.result.case.warnings if run.result else ())
    if run.result and not run.active:
        result = run.result
        headline(run.id, result)
        assumed_maintenance(run, result)
        before = decode_schedule(run.request["schedule"])
        moved = moved_steps(result.case, before, result.schedule)
        if hot_lots := hot_lot_sentences(hot_lot_shifts(before, result, HOME_MINUTES)):
            st.markdown(plain(" ".join(hot_lots)))
        if dropped := not_planned_yet_text(result.case, among={placed.lot for placed in before.placements}):
            st.warning(plain(f"{dropped} This is a change from the earlier plan."))
        if moved.empty:
            st.markdown(f"**No step came in, changed its tool, or moved by over {HOME_MINUTES:g} min.**")
            plan_picture(result, "moved")
        else:
            st.markdown(f"**{counted(len(moved), 'step')} moved or came in.** Their batches are in full colour.")
            plan_picture(result, "moved", moved_step_keys(before, result.schedule))
            table(moved)
else:
    st.subheader("The plan being followed", anchor=False)
    shift = minutes_since(old.case.start, case.start) if old.case.start and case.start else 0
    plan_picture(replace(old, schedule=replace(old.schedule, now=now + shift)), "followed")
