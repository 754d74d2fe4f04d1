"""One server and one browser profile for each file of tests, as starting them takes longer than most tests."""

from urllib.parse import urlparse

import pytest

from scheduler.workspace.store import Store
from tests.browser import PATIENCE_MS, Server, new_page, open_browser
from tests.web.desk import Desk


@pytest.fixture(scope="module")
def browser():
    with open_browser() as browser:
        yield browser


@pytest.fixture(scope="module")
def context(browser):
    return new_page(browser).context


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("home")) as server:
        yield server


@pytest.fixture
def page(context, server):
    page, hosts = context.new_page(), set()
    page.set_default_timeout(PATIENCE_MS)
    page.on("request", lambda request: hosts.add(urlparse(request.url).hostname))
    yield page
    page.close()
    store = Store(server.home)
    for case_id in store.case_names():
        store.delete("cases", case_id)
    assert hosts - {None} == {"localhost"}


@pytest.fixture
def desk(page, server):
    return Desk(page, server)
