"""Keeps what a planner typed while the app was too busy to take it.

Streamlit merges the requests that wait for a session, and keeps only the newest one's fields. A click on a link sends
no fields, so it would discard the value, or the table cell, that was entered just before it.
"""

from streamlit.proto.WidgetStates_pb2 import WidgetStates
from streamlit.runtime.scriptrunner_utils import script_requests

_streamlit_merge = script_requests._coalesce_widget_states  # Streamlit has no public switch for this


def keep_queued_input() -> None:
    script_requests._coalesce_widget_states = _merge_with_older_fields


def _merge_with_older_fields(old_states: WidgetStates | None, new_states: WidgetStates | None) -> WidgetStates | None:
    """Merges as Streamlit does, and adds the older request's fields that the newer one leaves out."""
    merged = _streamlit_merge(old_states, new_states)
    if old_states is None or merged is None:
        return merged
    fields = {field.id: field for field in [*old_states.widgets, *merged.widgets]}
    return WidgetStates(widgets=fields.values())
