"""The wall screen, with `live` beside the app."""

from playwright.sync_api import expect

from scheduler.web.navigation import PAGES
from scheduler.workspace.live_cases import claim
from scheduler.workspace.store import Store
from tests.browser import in_a_browser, press, settle
from tests.live.fab import Mes, waiting
from tests.live.process import Live
from tests.postgres import Postgres, needs_postgres

pytestmark = in_a_browser


@needs_postgres
def test_a_row_changed_in_postgresql_changes_an_open_wall_screen(page, server, tmp_path):
    with Postgres() as postgres:
        mes = Mes(postgres.address, waiting("EARLY-1"), waiting("EARLY-2"), waiting("TEST-7", "B", weight=9))
        with Live(tmp_path, postgres.address, server.home) as live:
            live.wait_for("ok")
            (case_id,) = Store(server.home).case_names()
            page.goto(f"{server.url}/next_up?case={case_id}")
            expect(page.get_by_text("Live, from the report of")).to_be_visible()
            expect(page.get_by_text("EARLY-1").first).to_be_visible()

            mes.run("UPDATE wip SET lot = '<b>HOT-7' WHERE lot = 'TEST-7'")
            expect(page.get_by_text("<b>HOT-7").first).to_be_visible()

            postgres.stop()
            expect(page.get_by_text("Stale: check before you load")).to_be_visible()
            expect(page.get_by_text("<b>HOT-7").first).to_be_visible()
            postgres.start()
            expect(page.get_by_text("Live, from the report of")).to_be_visible()
    expect(page.get_by_text("Nothing keeps it current")).to_be_visible()


def test_every_page_opens_before_the_first_report_has_come(page, server):
    case_id = claim(Store(server.home), "nowhere", "Live: waiting")
    for name in PAGES:
        page.goto(f"{server.url}/{'' if name == 'start' else name}?case={case_id}")
        page.get_by_role("heading").first.wait_for()
        settle(page)


def test_the_demo_is_marked_as_simulated_and_a_furnace_can_be_broken(page, server):
    page.goto(server.url)
    press(page, "Watch it run live")
    expect(page.get_by_text("Simulated, not a real fab")).to_be_visible()
    page.get_by_role("button", name="Break this furnace").click()
    expect(page.get_by_text("Breakdown").first).to_be_visible()
    page.get_by_test_id("stMainBlockContainer").get_by_role("button", name="Stop").click()
    expect(page.get_by_text("The simulation has ended")).to_be_visible()
