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

DOUBLE_CLICK_SECONDS = 0.4  # from the end of an action, for someone who clicks again because it was slow
FIELD_GUARD = "".join(Path(__file__).with_name(f"{name}_guard.js").read_text("utf-8") for name in ("field", "table"))


@dataclass
class _Clicks:
    """A session's clicks. Each waits here until its button is drawn again, as the script may be cut off before that."""

    waiting: set[str] = field(default_factory=set)  # by the button's key
    done: Counter[str] = field(default_factory=Counter)  # the number of actions, by the button's group
    ended: dict[str, float] = field(default_factory=dict)  # when each group's last action ended

    def note(self, group: str, key: str) -> None:
        if time.monotonic() - self.ended.get(group, -DOUBLE_CLICK_SECONDS) >= DOUBLE_CLICK_SECONDS:
            self.waiting.add(key)


def action_button(label: str, action: Callable[[], object], key: str = "", group: str = "", **options: Any) -> None:
    """Draws a button that does `action` and reruns the page.

    An `InputError` is shown beside the button. `options` go to `st.button`. Buttons with one label or one `group` may
    take each other's place, so a double click counts once among them.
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
    """Adds a script that blocks action buttons while a field is invalid, and blocks double clicks on them.

    It also delays a click on a link until the field that was just left has sent its value, and keys until a
    table's cell is ready for them.
    """
    st.html(f"<script>{FIELD_GUARD}</script>", width="content", unsafe_allow_javascript=True)


def forget_clicks() -> None:
    """Drops the clicks that are still waiting, for when their page is left before it has acted on them."""
    st.session_state.setdefault("clicks", _Clicks()).waiting.clear()


def whole(action: Callable[..., object]) -> Callable[..., None]:
    """Wraps `action` so that later input cannot cut it off. Use it for the callback of a widget that saves itself."""

    def call(*arguments: object) -> None:
        with uninterrupted():
            action(*arguments)

    return call


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Keeps later input from cutting the block off, and turns a `StorageError` in it into a message.

    Call `st.rerun`, `st.stop` and `st.switch_page` only after the block.
    """
    context: Any = get_script_run_ctx()
    runner = context.session_state._yield_callback.__self__  # Streamlit has no public switch for this
    was_open, runner._execing = runner._execing, False
    try:
        yield
    except StorageError as error:
        session.tell("error", f"That was not saved. {error}")
    finally:
        runner._execing = was_open
