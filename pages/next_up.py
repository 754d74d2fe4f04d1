from datetime import datetime
from functools import partial

import streamlit as st

from scheduler.analysis.shift import LISTED_MINUTES, newly_held, news_since
from scheduler.model.case import HOME_MINUTES
from scheduler.model.last_day import last_day
from scheduler.model.wording import duration_text, moment_text
from scheduler.reading.cells import parse_moment
from scheduler.reports.shift_sheet import Heading, shift_sheet
from scheduler.web import session
from scheduler.web.data.standing import standing_changes
from scheduler.web.live_state import Following, current_live
from scheduler.web.navigation import open_page
from scheduler.web.parts.remarks import show_remarks
from scheduler.web.parts.widgets import FIT_SHEET, moment_input
from scheduler.web.plan.assumed_maintenance import assumed_maintenance
from scheduler.web.runs import notes_of, require_result
from scheduler.workspace.live_cases import LiveCase
from scheduler.workspace.records import WHAT_IF

REFRESH_SECONDS = 10
OLD_REPORT_MINUTES = 30
# A wall has no use for the menu, the title or margins. The controls come up when the pointer is on them.
WALL_STYLE = """<style>
  header, .st-key-page-title { display: none !important; }
  [data-testid="stMainBlockContainer"] { padding: 0 1.5rem !important; --taken: 110px; }
  [data-testid="stAlert"] p { font-size: 1.5vw; }
  .st-key-sheet-controls:not(:hover, :focus-within) > :not(:has([data-testid="stMarkdown"])) { opacity: 0.35; }
</style>"""

open_page("Next up", Following.ALWAYS)
live = current_live()
is_wall = st.query_params.get("wall") == "true"
run, result = require_result(with_remarks=live is None and not is_wall)
case, planned_from = result.case, result.now or result.case.now
is_from_a_report = any(lot.tracked for lot in case.lots)


def minutes_at(moment: datetime) -> float:
    """An undated plan has no time of day, so there every moment is the plan's own start."""
    minutes = case.minutes_at(moment)
    return planned_from if minutes is None else minutes


def chosen_groups() -> list[str]:
    groups, hint = list(dict.fromkeys(tool.group for tool in case.tools)), "All tool groups"
    return st.multiselect(  # in the address, so that a wall screen keeps them
        "Tool groups",
        groups,
        key="group",
        bind="query-params",
        placeholder=hint,
        label_visibility="collapsed",
        width=300,
    )


def is_outdated() -> bool:
    """Whether the data has changed since the plan was made. False for a live case, whose banner reports that."""
    saved = session.current_case()
    return live is None and saved is not None and saved.inputs.fingerprint != run.fingerprint


def heading(otherwise: str = "") -> Heading:
    saved, caution, held = session.current_case(), otherwise, []
    if run.kind == WHAT_IF:
        caution = f"A what-if, not a plan to load from: {'; '.join(run.findings['changes'])}."
    elif is_outdated():
        caution = "Out of date: the data has changed since this plan was made. Check before you load."
        if saved and not saved.inputs.problems:
            caution = " ".join([caution, *news_since(case, saved.inputs.case)])
            held = newly_held(case, saved.inputs.case)
    return Heading(f"{saved.name if saved else ''} · {run.label}", caution, held)


def old_report_caution(made: float) -> str:
    """Warns if the plan's first loads were long past when it was made, since nobody can have followed them."""
    if made - planned_from < OLD_REPORT_MINUTES or not is_from_a_report:
        return ""
    age = duration_text(round(made - planned_from))
    return f"Planned from a report that was {age} old. Check before you load, or upload a newer one."


def sheet_controls(now: float, time_of_day: float, caution: str = "") -> list[str]:
    """Draws the controls above the sheet, and returns the tool groups to show."""
    groups = chosen_groups()
    hint = "Fills the screen, and goes on to each newer plan. The address keeps this."
    if st.toggle("Wall screen", key="wall", bind="query-params", help=hint) != is_wall:
        st.rerun()
    content = partial(shift_sheet, result, now, groups, heading(caution), time_of_day, to_print=True)
    st.download_button("A sheet to print", content, "next-up.html", icon=":material/print:", on_click="ignore")
    return groups


@st.fragment(run_every=REFRESH_SECONDS)
def live_sheet(first_seen: LiveCase) -> None:
    """Draws the sheet as of the last report. It does not follow the clock, as only a report confirms a load."""
    latest = current_live() or first_seen
    time_of_day = minutes_at(latest.status.now)
    with st.container(horizontal=True, vertical_alignment="center", key="sheet-controls"):
        st.markdown(last_day(latest.history()).text, width="stretch")
        groups = sheet_controls(planned_from, time_of_day)
    st.html(shift_sheet(result, planned_from, groups, heading(), time_of_day))


@st.fragment(run_every=REFRESH_SECONDS)
def sheet(was_newest: bool) -> None:
    clock, made = minutes_at(datetime.now().astimezone()), minutes_at(run.started_at.astimezone())
    # A sample, or a plan of a day gone by, is not for the floor: its times are far from the clock's.
    is_for_the_floor = bool(case.start) and planned_from <= clock + HOME_MINUTES and made <= result.schedule.ends
    caution = ""
    if case.start and not is_for_the_floor:
        begins = moment_text(case, planned_from)
        caution = f"Not for now: today is {datetime.now():%d %b}, and this plan begins {begins}"
    with st.container(horizontal=True, vertical_alignment="bottom", key="sheet-controls"):
        hint = "It moves on with the time, and to each newer plan of this case."
        follows_clock = is_for_the_floor and st.toggle("Follow the clock", True, help=hint)
        # No report confirms a load here, so it stays listed for a while after its start, or after it was planned.
        is_new = clock < made + LISTED_MINUTES and is_from_a_report
        now = planned_from if is_new else max(clock - LISTED_MINUTES, planned_from)
        if follows_clock:
            time_of_day, caution = clock, old_report_caution(made)
        else:
            now = parse_moment(moment_input(case, "As of", planned_from, f"as-of-{run.id}"), case.start) or 0.0
            time_of_day = now
        groups = sheet_controls(now, time_of_day, caution)
        is_badge = not (is_wall or is_for_the_floor)  # a sample needs no loud warning on a planner's own screen
        if caution and is_badge:
            st.badge(caution, color="orange")
    newest = session.newest_plan_of(run.case_id)
    if run.is_plan and newest not in ("", run.id) and (follows_clock or is_wall or was_newest):
        session.select(run.case_id, newest)
        st.rerun()
    if follows_clock and clock > result.schedule.ends:
        ended = moment_text(case, result.schedule.ends)
        st.error(f"**Stale: this plan ended {ended}.** There is nothing to load until a new one is made.")
    else:
        st.html(shift_sheet(result, now, groups, heading("" if is_badge else caution), time_of_day))


if is_wall:
    st.html(f"{WALL_STYLE}<script>{FIT_SHEET}</script>", unsafe_allow_javascript=True)
if live and (saved := session.current_case()):
    live_sheet(live)
    standing_changes(saved, is_live=True)
    assumed_maintenance(run, result)
    show_remarks(saved, case.warnings, notes_of(result))
else:
    sheet(was_newest=session.newest_plan_of(run.case_id) == run.id)
