from urllib.parse import urlparse

import oidc_provider_mock
from playwright.sync_api import expect

from scheduler.reading.case_inputs import Inputs
from scheduler.samples.catalogue import sample_tables
from scheduler.web.server.access import PASSWORD_VARIABLE
from scheduler.workspace.store import Store
from tests.browser import (
    Server,
    fill,
    in_a_browser,
    new_page,
)

pytestmark = in_a_browser


def test_the_password_guards_the_pages_and_deep_links_on_a_cold_server(browser, tmp_path, monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, "pässword")
    case = Store(tmp_path).add_case("Top secret", Inputs(sample_tables("template")))
    with Server(tmp_path) as server:
        page = new_page(browser)
        for name in ["saved", "schedule", "", "data"]:
            page.goto(f"{server.url}/{name}?case={case.id}")
            expect(page.get_by_role("button", name="Log in")).to_be_visible()
            assert "Top secret" not in page.content()
        fill(page, "Password", "wrong")
        expect(page.get_by_text("not the password")).to_be_visible()
        fill(page, "Password", "pässword")
        expect(page.get_by_role("heading", name="Top secret")).to_be_visible()
        page.close()


def test_openid_connect_with_a_named_provider(browser, tmp_path):
    server = Server(tmp_path)
    with oidc_provider_mock.run_server_in_thread() as provider:
        (tmp_path / ".streamlit").mkdir()
        (tmp_path / ".streamlit/secrets.toml").write_text(
            f'[auth]\nredirect_uri = "{server.url}/oauth2callback"\ncookie_secret = "{"s" * 40}"\n'
            f'[auth.fab]\nclient_id = "planner"\nclient_secret = "secret"\n'
            f'server_metadata_url = "http://localhost:{provider.server_port}/.well-known/openid-configuration"\n'
        )
        with server:
            page = new_page(browser)
            # The provider's form links a style sheet elsewhere.
            page.route(lambda url: urlparse(url).hostname != "localhost", lambda route: route.abort())
            page.goto(server.url)
            page.get_by_role("button", name="Log in with fab").click()
            page.locator("input[name=sub]").fill("planner")
            page.get_by_role("button", name="Authorize").click()
            expect(page.get_by_role("button", name="Plan a sample")).to_be_visible()
            page.close()
