"""Keeps what a planner entered just before a click on a link, which sends a request without any fields.

Streamlit lets a newer request replace an older one's fields in two places: where it merges the requests that wait, and
where it gives up a run that has not yet stored its input. It has no public switch for either.
"""

from typing import Any

from streamlit.proto.WidgetStates_pb2 import WidgetStates
from streamlit.runtime.scriptrunner_utils import script_requests
from streamlit.runtime.state import SafeSessionState

_streamlit_merge = script_requests._coalesce_widget_states


def keep_queued_input() -> None:
    script_requests._coalesce_widget_states = _merge_with_older_fields
    SafeSessionState.on_script_will_rerun = _store_input  # type: ignore[method-assign]


def _merge_with_older_fields(old_states: WidgetStates | None, new_states: WidgetStates | None) -> WidgetStates | None:
    """Merges as Streamlit does, and adds the older request's fields that the newer one leaves out."""
    merged = _streamlit_merge(old_states, new_states)
    if old_states is None or merged is None:
        return merged
    fields = {field.id: field for field in [*old_states.widgets, *merged.widgets]}
    return WidgetStates(widgets=fields.values())


def _store_input(self: SafeSessionState, *arguments: Any, **options: Any) -> None:
    """Stores a request's input without looking for a newer request first. Streamlit looks again right afterwards."""
    with self._lock:
        self._state.on_script_will_rerun(*arguments, **options)
