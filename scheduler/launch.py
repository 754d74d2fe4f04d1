"""Starts the web app."""

import ipaddress
import os
import sys

from scheduler.locations import APP_FOLDER

CLUSTER_VARIABLE = "DIFFUSION_PLANNER_CLUSTER"


def launch_app(
    host: str = "localhost", port: int | None = None, open_browser: bool = True, cluster: str | None = None
) -> None:
    from streamlit.web import cli as streamlit_cli

    if not _is_loopback(host):
        print(f"Warning: the app has no login, and anyone who can reach {host} can read its data.", file=sys.stderr)
    if cluster:
        os.environ[CLUSTER_VARIABLE] = cluster
    # Flags outrank the user's own Streamlit configuration, so these hold on every machine.
    options = {
        "server.address": host,
        "browser.serverAddress": host,  # otherwise Streamlit looks up this machine's external address
        "server.headless": not open_browser,
        "browser.gatherUsageStats": False,
        "server.fileWatcherType": "none",
    } | ({"server.port": port} if port else {})
    flags = [f"--{name}={value}" for name, value in options.items()]
    streamlit_cli.main(["run", str(APP_FOLDER / "app.py"), *flags], prog_name="diffusion-planner")


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
