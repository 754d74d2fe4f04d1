"""Which case and run a browser is looking at. Their ids live in the URL, so a reload or a link finds them again."""

import os
import sys
import time
from dataclasses import dataclass

import streamlit as st

from scheduler.engine.warmup import start_warm_up
from scheduler.model.schedule import Schedule
from scheduler.model.settings import Settings
from scheduler.planning.decisions import made_again
from scheduler.planning.tasks import Workers
from scheduler.reading.case_inputs import Inputs
from scheduler.reading.locations import home_folder
from scheduler.web.parts.text import plain
from scheduler.web.server.launch import CLUSTER_VARIABLE
from scheduler.workspace.codec import Json, encode_schedule
from scheduler.workspace.live_cases import live_case
from scheduler.workspace.records import PLAN, Run, SavedCase
from scheduler.workspace.runner import Runner
from scheduler.workspace.store import EditConflictError, Store

ID_NAMES = "case", "run"
ADDRESS_LAG_SECONDS = 1.0


@dataclass(frozen=True)
class Workspace:
    store: Store
    runner: Runner


@st.cache_resource(show_spinner=False)
def workspace() -> Workspace:
    # A search thread otherwise waits 5 ms for the GIL at each return from a kernel while a page is being drawn.
    sys.setswitchinterval(0.0005)
    start_warm_up()
    store = Store(home_folder())
    return Workspace(store, Runner(store, Workers(os.environ.get(CLUSTER_VARIABLE))))


def is_synced() -> bool:
    return "ids" in st.session_state


def sync_with_url() -> None:
    """Takes the case and run from the URL, and puts them back there after a page switch has cleared them."""
    in_url = {name: st.query_params[name] for name in ID_NAMES if name in st.query_params}
    if not is_synced() or (in_url and in_url != url_ids() and not _was_just_left(in_url)):
        st.session_state.ids = in_url
        if run := current_run():
            st.session_state.ids["case"] = run.case_id
        elif "run" in in_url and current_case() and not _has_work(in_url):
            tell("warning", "The run that this link points to was undone or deleted, so its case is opened instead.")
            open_case(in_url["case"])
        elif in_url and not _has_work(in_url):
            tell("warning", "The work that this link points to is no longer there.")
    if "run" not in url_ids() and (case_id := url_ids().get("case")):
        open_case(case_id)
    _write_url()


def _has_work(ids: dict[str, str]) -> bool:
    """Whether ids that name no saved run still lead somewhere. A live case drops its old plans, and goes on."""
    if "run" in ids:
        return live_case(workspace().store, ids.get("case", "")) is not None
    return current_case() is not None


def _was_just_left(ids: dict[str, str]) -> bool:
    """Whether the session left these ids a moment ago. Input sent during an action still carries the old URL."""
    left, when = st.session_state.get("left", (None, 0.0))
    return ids == left and time.monotonic() - when < ADDRESS_LAG_SECONDS


def _write_url() -> None:
    """Writes the ids to the URL. Its other parameters belong to a page's widgets, and are left alone."""
    for name in ID_NAMES:
        if name not in url_ids():
            st.query_params.pop(name, None)
        elif st.query_params.get(name) != url_ids()[name]:
            st.query_params[name] = url_ids()[name]


def url_ids() -> dict[str, str]:
    return dict(st.session_state.ids)


def select(case_id: str, run_id: str = "") -> None:
    ids = {name: value for name, value in (("case", case_id), ("run", run_id)) if value}
    if ids != url_ids():
        st.session_state.update(left=(url_ids(), time.monotonic()), ids=ids)
    _write_url()


def current_case() -> SavedCase | None:
    return workspace().store.case(url_ids().get("case", ""))


def current_run() -> Run | None:
    return workspace().store.run(url_ids().get("run", ""))


def open_case(case_id: str) -> None:
    """Selects the case and its newest plan that has a result or is still running, if there is one."""
    plans = (run for run in workspace().store.runs(case_id) if run.is_plan and (run.has_result or run.active))
    select(case_id, next((run.id for run in plans), ""))


def newest_plan_of(case_id: str) -> str:
    """Returns the id of the case's newest finished plan, or "" if it has none."""
    return next((run.id for run in workspace().store.runs(case_id) if run.is_plan and run.has_result), "")


def open_new_case(name: str, inputs: Inputs) -> SavedCase:
    case = workspace().store.add_case(name, inputs)
    select(case.id)
    return case


def save_case(seen: SavedCase, inputs: Inputs) -> SavedCase:
    """Save an edit. If someone else has changed the case meanwhile, it goes into a copy, so both are kept."""
    inputs, overruled = made_again(inputs)  # this edit may mend a faulty report that decisions are waiting for
    for note in overruled:
        tell("warning", note)
    try:
        return workspace().store.update_case(seen, inputs)
    except EditConflictError:
        copy = open_new_case(f"{seen.name} (my edits)", inputs)
        tell("warning", f"Someone else changed this case meanwhile. Your version is now “{copy.name}”.")
        return copy


def submit_run(
    case: SavedCase,
    name: str,
    kind: str,
    settings: Settings,
    request: Json,
    inputs: Inputs | None = None,
    fingerprint: str = "",
) -> str:
    """Queue a run of the case, or of `inputs` that derive from it, and return its id."""
    run_id = workspace().store.add_run(case, name, kind, inputs or case.inputs, settings, request, fingerprint)
    workspace().runner.submit(run_id)
    return run_id


def submit_sustained(case: SavedCase, name: str, kind: str, request: Json) -> str:
    """Queues a replay or a capacity run with the settings of the case's newest plan, and returns its id."""
    plan = workspace().store.run(newest_plan_of(case.id))
    request = request | {"history": case.inputs.history_digest}
    return submit_run(case, name, kind, plan.settings if plan else Settings(), request)


def start_plan(case: SavedCase, settings: Settings, initial: Schedule | None = None) -> None:
    request = {"schedule": encode_schedule(initial)} if initial else {}
    select(case.id, submit_run(case, f"Plan by {settings.algorithm}", PLAN, settings, request))


def go_to(page: str) -> None:
    """Opens the page of that name at the next rerun."""
    st.session_state.next_page = page


def tell(kind: str, message: str) -> None:
    """Show a `success`, `warning` or `error` message under the title, after the next rerun."""
    st.session_state.setdefault("messages", []).append((kind, message))


def show_messages() -> None:
    with st.container():  # always there, so that the widgets below keep their place
        for kind, message in st.session_state.pop("messages", []):
            getattr(st, kind)(plain(message))
