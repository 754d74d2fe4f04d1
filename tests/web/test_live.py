"""The wall screen, with `live` beside the app."""

import re

from playwright.sync_api import expect

from scheduler.web.navigation import PAGES
from scheduler.workspace.live_cases import claim
from scheduler.workspace.store import Store
from tests.browser import in_a_browser, link_to, press, settle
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


def test_the_demo_moves_answers_a_breakdown_keeps_score_and_has_a_way_back(page, server):
    page.goto(server.url)
    page.get_by_role("button", name="Watch it run live").click()
    expect(page.get_by_text("Simulated, not a real fab")).to_be_visible()
    axis = "document.querySelector('.js-plotly-plot')?.layout?.xaxis.range[0]"
    page.wait_for_function(f"first => {axis} > first", arg=page.wait_for_function(axis).json_value())
    expect(page.get_by_text("dispatch rule:").first).to_be_visible()
    page.get_by_role("button", name="Break this furnace").click()
    expect(page.get_by_text("OX-01 broke down at")).to_be_visible()
    expect(page.get_by_text("was cut short. The new plan moves")).to_be_visible()
    page.get_by_role("combobox", name="Furnace").click()
    page.get_by_role("option", name="OX-02").click()
    page.get_by_role("button", name="Break this furnace").click()
    expect(page.get_by_text("OX-02 broke down at")).to_be_visible()
    expect(page.get_by_text("OX-01 broke down at")).to_be_visible()

    page.goto(re.sub("run=[^&]*", "run=dropped", page.url))  # as when it is reloaded after a dozen more plans
    expect(page.get_by_text("OX-02 broke down at")).to_be_visible()
    expect(page.get_by_test_id("stAlertContentWarning")).to_have_count(0)

    page.get_by_role("link", name="Schedule", exact=True).click()
    expect(page.get_by_text("QTLs held")).to_be_visible()
    shown = page.url
    page.wait_for_function("shown => location.href != shown", arg=shown)
    expect(page.get_by_text("is not the floor's newest plan")).to_have_count(0)

    link_to(page, "Live demo").click()
    page.get_by_test_id("stMainBlockContainer").get_by_role("button", name="Stop").click()
    expect(page.get_by_text("The simulation has ended")).to_be_visible()
    expect(page.get_by_test_id("stAlertContentError")).to_have_count(0)
    press(page, "Back to the start")
    expect(page.get_by_role("button", name="Plan a sample")).to_be_visible()
