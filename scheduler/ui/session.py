"""Which case and run a browser is looking at. Their ids live in the URL, so a reload or a link finds them again."""

from dataclasses import dataclass

import streamlit as st

from scheduler.search.warmup import start_warm_up
from scheduler.settings import Settings
from scheduler.ui.text import plain
from scheduler.workspace.codec import Inputs
from scheduler.workspace.runner import Runner
from scheduler.workspace.store import EditConflictError, Run, SavedCase, Store


@dataclass(frozen=True)
class Workspace:
    store: Store
    runner: Runner


@st.cache_resource(show_spinner=False)
def workspace() -> Workspace:
    start_warm_up()
    store = Store()
    return Workspace(store, Runner(store))


def is_synced() -> bool:
    return "ids" in st.session_state


def sync_with_url() -> None:
    """Streamlit clears the URL's parameters on a page switch, and the session's state on a reload."""
    if not is_synced():
        st.session_state.ids = {name: st.query_params[name] for name in ("case", "run") if name in st.query_params}
        if run := current_run():
            st.session_state.ids["case"] = run.case_id
        elif url_ids() and ("run" in url_ids() or not current_case()):
            tell("warning", "The work that this link points to is no longer there.")
    if st.query_params.to_dict() != url_ids():
        st.query_params.from_dict(url_ids())


def url_ids() -> dict[str, str]:
    return dict(st.session_state.ids)


def select(case_id: str, run_id: str = "") -> None:
    st.session_state.ids = {name: value for name, value in (("case", case_id), ("run", run_id)) if value}
    st.query_params.from_dict(url_ids())


def current_case() -> SavedCase | None:
    return workspace().store.case(url_ids().get("case", ""))


def current_run() -> Run | None:
    return workspace().store.run(url_ids().get("run", ""))


def open_new_case(name: str, inputs: Inputs) -> SavedCase:
    case = workspace().store.add_case(name, inputs)
    select(case.id)
    return case


def save_case(seen: SavedCase, inputs: Inputs) -> SavedCase:
    """Save an edit. If someone else has changed the case meanwhile, it goes into a copy, so both are kept."""
    try:
        return workspace().store.update_case(seen, inputs)
    except EditConflictError:
        copy = open_new_case(f"{seen.name} (my edits)", inputs)
        tell("warning", f"Someone else changed this case meanwhile. Your version is now “{copy.name}”.")
        return copy


def start_run(case: SavedCase, settings: Settings) -> None:
    run = workspace().store.add_run(case, f"{case.name}, {settings.algorithm}", settings)
    workspace().runner.submit(run)
    select(case.id, run.id)


def tell(kind: str, message: str) -> None:
    """Show a `success`, `warning` or `error` message under the title, after the next rerun."""
    st.session_state.setdefault("messages", []).append((kind, message))


def show_messages() -> None:
    with st.container():  # always there, so that the widgets below keep their place
        for kind, message in st.session_state.pop("messages", []):
            getattr(st, kind)(plain(message))
