"""Starts the web app."""

import importlib.util
import os
import tomllib
from pathlib import Path

from scheduler.model.errors import InputError
from scheduler.reading.locations import APP_FOLDER
from scheduler.web.server.access import PROXY_VARIABLE, REFUSAL, is_protected, shared_password

CLUSTER_VARIABLE = "DIFFUSION_PLANNER_CLUSTER"


def launch_app(
    host: str = "localhost",
    port: int | None = None,
    open_browser: bool = True,
    cluster: str | None = None,
    behind_proxy: bool = False,
) -> None:
    from streamlit.web import cli as streamlit_cli

    has_oidc = _configures_oidc()
    if cluster:
        os.environ[CLUSTER_VARIABLE] = cluster
    if behind_proxy:
        os.environ[PROXY_VARIABLE] = "1"
    if not is_protected(host, has_oidc):
        raise InputError(f"--host {host}: {REFUSAL}")
    if has_oidc and not importlib.util.find_spec("authlib"):
        raise InputError("The [auth] login needs Authlib. Install Diffusion Planner with its `login` extra.")
    block_address_lookups()
    # Flags outrank the user's own Streamlit configuration, so these hold on every machine.
    options = {
        "server.address": host,
        "server.headless": not open_browser,
        "browser.gatherUsageStats": False,
        "server.fileWatcherType": "none",
    } | ({"server.port": port} if port else {})
    flags = [f"--{name}={value}" for name, value in options.items()]
    has_login = behind_proxy or has_oidc or shared_password()
    hosts = ["*"] if has_login else dict.fromkeys([host, "localhost", "127.0.0.1", "::1"])  # see .streamlit/config.toml
    flags += [f"--server.allowedHosts={name}" for name in hosts]
    streamlit_cli.main(["run", str(APP_FOLDER / "app.py"), *flags], prog_name="diffusion-planner")


def block_address_lookups() -> None:
    """Stops Streamlit from asking outside servers for this machine's addresses.

    It would do so to print them, or to judge a request's origin.
    """
    from streamlit import net_util

    vars(net_util).update(get_external_ip=lambda: None, get_internal_ip=lambda: None)


def _configures_oidc() -> bool:
    """Whether a `secrets.toml` has an [auth] section.

    It reads the files itself, as Streamlit would load its configuration before it has our flags. Raises `InputError` if
    a file cannot be read.
    """
    for file in (folder / ".streamlit" / "secrets.toml" for folder in (Path.home(), Path.cwd(), APP_FOLDER)):
        try:
            if file.is_file() and "auth" in tomllib.loads(file.read_text("utf-8")):
                return True
        except (OSError, ValueError) as error:
            raise InputError(f"{file} cannot be read: {error}. Correct it, or remove it.") from error
    return False
