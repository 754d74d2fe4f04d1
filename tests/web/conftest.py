"""The tests share one server and one tab. Starting those takes longer than most tests do."""

from urllib.parse import urlparse

import pytest

from scheduler.workspace.store import Store
from tests.browser import CHROMIUM_FLAGS, Server, new_page, open_browser
from tests.web.desk import Desk


@pytest.fixture(scope="package")
def browser():
    with open_browser(CHROMIUM_FLAGS) as browser:
        yield browser


@pytest.fixture(scope="package")
def tab(browser):
    return new_page(browser)


@pytest.fixture(scope="package")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("home")) as server:
        yield server


@pytest.fixture
def page(tab, server):
    """With a session of its own, and no saved case. It must contact no other host."""
    hosts, size = set(), tab.viewport_size

    def note_host(request):
        hosts.add(urlparse(request.url).hostname)

    tab.on("request", note_host)
    yield tab
    tab.remove_listener("request", note_host)
    tab.goto(f"{server.url}/_stcore/health")  # on the same site, the browser keeps the scripts that it has compiled
    tab.set_viewport_size(size)
    store = Store(server.home)
    for case_id in store.case_names():
        store.delete("cases", case_id)
    assert hosts - {None} == {"localhost"}


@pytest.fixture
def desk(page, server):
    return Desk(page, server)
