import contextlib
import http.client
import os

import pytest
from streamlit import config
from streamlit.testing.v1 import AppTest

from scheduler import InputError
from scheduler.reading.locations import APP_FOLDER
from scheduler.web.server import launch
from scheduler.web.server.access import PASSWORD_VARIABLE, PROXY_VARIABLE
from tests.browser import Server


@pytest.fixture
def started(monkeypatch):
    """The arguments that Streamlit would be started with. No server starts, so nothing listens anywhere."""
    calls = []
    monkeypatch.setattr("streamlit.web.cli.main", lambda arguments, **_: calls.append(arguments))
    monkeypatch.setattr(
        os,
        "environ",
        {name: value for name, value in os.environ.items() if name not in (PASSWORD_VARIABLE, PROXY_VARIABLE)},
    )
    return calls


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "planner.example", "localhost.example"])
def test_an_open_address_without_a_login_is_refused(host, started):
    with pytest.raises(InputError, match="needs a login"):
        launch.launch_app(host)
    assert started == []


def test_loopback_a_password_or_a_proxy_is_enough(started):
    launch.launch_app("127.0.0.1")
    os.environ[PASSWORD_VARIABLE] = "secret"
    launch.launch_app("0.0.0.0")
    del os.environ[PASSWORD_VARIABLE]
    launch.launch_app("0.0.0.0", behind_proxy=True)
    assert ["--server.allowedHosts=localhost" in arguments for arguments in started] == [True, False, False]


def test_the_app_itself_refuses_an_open_address(monkeypatch):
    usual = config.get_option
    monkeypatch.setattr("streamlit.get_option", lambda name: "0.0.0.0" if name == "server.address" else usual(name))
    app = AppTest.from_file(APP_FOLDER / "app.py", default_timeout=60).run()
    assert "needs a login" in app.error[0].value
    assert not app.button


def test_with_oidc_a_visitor_gets_only_the_login_button(monkeypatch):
    monkeypatch.setattr("scheduler.web.server.login.has_oidc", lambda: True)
    app = AppTest.from_file(APP_FOLDER / "app.py", default_timeout=60).run()
    assert [button.label for button in app.button] == ["Log in"]


@pytest.mark.slow
@pytest.mark.parametrize("by_streamlit", [False, True])
def test_however_it_is_started_it_answers_only_to_this_machines_names(by_streamlit, tmp_path):
    def status(host):
        with contextlib.closing(http.client.HTTPConnection("localhost", server.port, timeout=30)) as connection:
            upgrade = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Version": "13"}
            connection.request(
                "GET", "/_stcore/stream", headers=upgrade | {"Host": host, "Sec-WebSocket-Key": "A" * 22 + "=="}
            )
            return connection.getresponse().status

    with Server(tmp_path, by_streamlit) as server:
        assert (status("localhost"), status("planner.example")) == (101, 403)
