"""From one uploaded history to a plan, its replay and next quarter."""

from playwright.sync_api import expect

from scheduler.reading.case_inputs import Inputs
from scheduler.reading.recognition.sheets_to_tables import read_tables
from scheduler.samples.catalogue import SAMPLE_FOLDER
from scheduler.workspace.records import CAPACITY
from scheduler.workspace.store import Store
from tests.browser import choose, download, go_to, in_a_browser, press, upload
from tests.history.histories import SMALL_AREA, TWO_TUBES, tables_of

pytestmark = in_a_browser


def test_one_upload_leads_to_a_plan_and_to_the_replays_report(page, server, tmp_path):
    store = Store(server.home)
    page.goto(f"{server.url}/data")
    upload(page, [SAMPLE_FOLDER / "history" / "history.csv"])
    expect(page.get_by_text("QTLs cannot be learned")).to_be_visible()
    page.get_by_test_id("stCheckbox").filter(has_text="METRO").locator("label").first.click()
    press(page, "Learn again")
    expect(page.get_by_text("Learned again for")).to_contain_text("METRO")
    choose(page, "After these recipes", "PRE-CLEAN")
    page.keyboard.press("Escape")
    page.get_by_label("The next step starts within (min)", exact=True).fill("300")
    press(page, "Add these QTLs")
    expect(page.get_by_text("Set 5 QTLs")).to_be_visible()
    (case_id,) = store.case_names()
    assert set(store.case(case_id).inputs.tables.column("qtls", "qtl")) == {"300"}

    go_to(page, "Solve")
    page.get_by_label("Time limit (s)", exact=True).first.fill("1")
    press(page, "Solve")
    expect(page.get_by_text("QTLs held")).to_be_visible()

    go_to(page, "Replay")
    page.get_by_label("The planner replans every (h)", exact=True).fill("12")
    press(page, "Replay")
    expect(page.get_by_text("The planner gets a WIP report every 12 h")).to_be_visible()
    page.reload()
    press(page, "One day", "tab")
    expect(page.locator(".js-plotly-plot")).to_have_count(2)
    assert "than the dispatch rule" in download(page, "Download the report", tmp_path).read_text()


def test_a_slow_tube_is_adopted_with_one_click(page, server):
    store = Store(server.home)
    case = store.add_case("Small area", Inputs(read_tables(SMALL_AREA)))
    page.goto(f"{server.url}/data?case={case.id}")
    page.get_by_role("button", name="Use the history's value").first.dblclick()
    expect(page.get_by_text("Adopted: NT2")).to_be_visible()
    saved = store.case(case.id)
    assert (
        saved.revision == 2 and saved.inputs.tables.history and "NT2" in saved.inputs.tables.column("recipes", "tool")
    )


def test_a_tube_is_compared_with_a_qualification_for_more_starts(page, server, tmp_path):
    store = Store(server.home)
    case = store.add_case("Week", Inputs(tables_of(**TWO_TUBES)))
    page.goto(f"{server.url}/what_if?case={case.id}")
    page.get_by_text("Next quarter", exact=True).click()
    page.get_by_label("Starts rise by (%)", exact=True).fill("20")
    press(page, "Add the change")
    expect(page.get_by_text("Starts rise by 20%")).to_be_visible()
    page.get_by_role("button", name="Compare a new tool with a qualification").dblclick()
    expect(page.get_by_text("With “N2 runs THICK")).to_be_visible()
    assert [run.kind for run in store.runs(case.id)] == [CAPACITY] * 3
    page.reload()
    report = download(page, "Download the report", tmp_path).read_text()
    assert "side by side" in report and "New tool N1 new" in report
