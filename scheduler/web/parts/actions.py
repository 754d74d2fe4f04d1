"""Buttons that change saved work. A click is acted on once, whole, and with the fields as they were at that moment.

A plain Streamlit button gives none of that. Any later input cuts its script off, a double click counts twice, and a
callback's arguments are those of the last drawing.
"""

import contextlib
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import streamlit as st
from streamlit.runtime.scriptrunner import get_script_run_ctx

from scheduler.model.errors import InputError, StorageError
from scheduler.web import session
from scheduler.web.parts.text import plain

DOUBLE_CLICK_SECONDS = 0.4  # from the end of an action
FIELD_GUARD = Path(__file__).with_name("field_guard.js").read_text("utf-8")


@dataclass
class _Clicks:
    """A click waits here until its button is drawn again, since the script may be cut off before that."""

    waiting: set[str] = field(default_factory=set)  # by the button's key
    done: Counter[str] = field(default_factory=Counter)  # by its group, as is the next
    ended: dict[str, float] = field(default_factory=dict)

    def note(self, group: str, key: str) -> None:
        if time.monotonic() - self.ended.get(group, -DOUBLE_CLICK_SECONDS) >= DOUBLE_CLICK_SECONDS:
            self.waiting.add(key)


def action_button(label: str, action: Callable[[], object], key: str = "", group: str = "", **options: Any) -> None:
    """Does `action`, and draws the page again. An `InputError` is shown beside the button. `options` are its looks.

    Buttons with one label or one `group` may take each other's place, so a double click counts once among them.
    """
    clicks: _Clicks = st.session_state.setdefault("clicks", _Clicks())
    group = group or label
    # Each action gives its button a new key, so that a click on the page as it was before goes nowhere.
    key = f"action-{key or label}-{clicks.done[group]}"
    st.button(label, key, on_click=clicks.note, args=[group, key], **options)
    if key not in clicks.waiting:
        return
    try:
        with uninterrupted():
            clicks.waiting.remove(key)
            if not options.get("disabled"):
                action()
            clicks.done[group] += 1
            clicks.ended[group] = time.monotonic()
    except InputError as error:
        st.error(plain(error))
    else:
        st.rerun()


def guard_fields() -> None:
    """On each page: an action waits while a field holds a value that is out of range, and a link for its value."""
    st.html(f"<script>{FIELD_GUARD}</script>", width="content", unsafe_allow_javascript=True)


def forget_clicks() -> None:
    """For a page that is left before it has acted on them."""
    st.session_state.setdefault("clicks", _Clicks()).waiting.clear()


def whole(action: Callable[..., object]) -> Callable[..., None]:
    """For the callback of a widget that saves by itself, such as a table."""

    def call(*arguments: object) -> None:
        with uninterrupted():
            action(*arguments)

    return call


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Later input waits until this is over. `st.rerun`, `st.stop` and `st.switch_page` must wait too."""
    context: Any = get_script_run_ctx()
    runner = context.session_state._yield_callback.__self__  # Streamlit has no public switch for this
    was_open, runner._execing = runner._execing, False
    try:
        yield
    except StorageError as error:
        session.tell("error", f"That was not saved. {error}")
    finally:
        runner._execing = was_open
