"""The login that stands before every page."""

import hmac
import threading
import time
from collections.abc import Mapping

import streamlit as st

from scheduler.web.parts.text import plain
from scheduler.web.server.access import REFUSAL, is_protected, shared_password

WRONG_PASSWORD_SECONDS = 1.0
_attempt = threading.Lock()  # one at a time for the whole server, which makes guessing slow


def has_oidc() -> bool:
    return st.secrets.load_if_toml_exists() and "auth" in st.secrets


def _providers() -> list[str | None]:
    """Returns the names of the login providers, as in [auth.microsoft]. None stands for one set in [auth] itself."""
    auth = st.secrets.get("auth", {}) if st.secrets.load_if_toml_exists() else {}
    named = [name for name, section in auth.items() if isinstance(section, Mapping) and "client_id" in section]
    return [*([None] if "client_id" in auth or not named else []), *named]


def require_login() -> None:
    """Returns only for a visitor who may see the data."""
    if not is_protected(st.get_option("server.address"), has_oidc()):  # `streamlit run` bypasses our own command
        st.error(REFUSAL)
        st.stop()
    if has_oidc() and not st.user.get("is_logged_in"):
        st.title("Diffusion Planner", anchor=False)
        for provider in _providers():
            st.button(
                f"Log in with {plain(provider)}" if provider else "Log in",
                type="primary",
                on_click=st.login,
                args=[provider],
            )
        st.stop()
    if shared_password() and not st.session_state.get("knows_password"):
        _ask_for_password()
        st.stop()


def _ask_for_password() -> None:
    st.title("Diffusion Planner", anchor=False)
    with st.form("login", width=380):
        typed = st.text_input("Password", type="password")
        if not st.form_submit_button("Log in", type="primary"):
            return
    with _attempt:
        st.session_state.knows_password = hmac.compare_digest(typed.encode(), shared_password().encode())
        time.sleep(0 if st.session_state.knows_password else WRONG_PASSWORD_SECONDS)
    if st.session_state.knows_password:
        st.rerun()
    st.error("That is not the password.", width=380)
