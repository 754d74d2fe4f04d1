"""Who may open the app. Fab data is confidential, so only this machine may, unless there is a login."""

import ipaddress
import os

PASSWORD_VARIABLE = "DIFFUSION_PLANNER_PASSWORD"
PROXY_VARIABLE = "DIFFUSION_PLANNER_BEHIND_PROXY"
REFUSAL = (
    "Other machines could reach the app at this address, so it needs a login. Set a shared password in "
    f"{PASSWORD_VARIABLE}, or configure [auth] in .streamlit/secrets.toml, or start it with --behind-proxy if a "
    "proxy in front of it does the login."
)


def is_loopback(host: str | None) -> bool:
    try:
        return ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return host == "localhost"


def shared_password() -> str:
    return os.environ.get(PASSWORD_VARIABLE, "")


def is_protected(host: str | None, has_oidc: bool) -> bool:
    return is_loopback(host) or has_oidc or bool(shared_password()) or os.environ.get(PROXY_VARIABLE) == "1"
