"""What a planner sees at 1366×768, and the switches that change it."""

import re
from dataclasses import replace
from datetime import datetime, timedelta

import pytest
from playwright.sync_api import expect

from scheduler import solve
from scheduler.engine.first_plan.late import HEADINGS as LOSS_HEADINGS
from scheduler.planning.changes import apply_changes
from scheduler.planning.giving_way import UNPINNED
from scheduler.reading.case_inputs import Inputs
from scheduler.reading.recognition.sheets_to_tables import tables_from_files
from scheduler.samples.catalogue import FAB, sample_tables
from scheduler.workspace.records import DONE, FAILED, PLAN, STUDY
from scheduler.workspace.store import Store
from tests.browser import bar, choose, download, fill, go_to, in_a_browser, press, settle
from tests.cases import quick
from tests.live.fab import MASTER_DATA

pytestmark = in_a_browser
CHART = ".js-plotly-plot"


def open_plan(page, server, inputs, address="schedule", altered=lambda result: result):
    store, settings = Store(server.home), quick("dbsa+")
    case, result = store.add_case("Seen", inputs), altered(solve(inputs.case, settings))
    run = store.add_run(case, "Plan", PLAN, inputs, settings, {})
    store.update_run(run, DONE, result)
    page.goto(f"{server.url}/{address}?case={case.id}&run={run}")
    page.get_by_text("Seen · ").first.wait_for()
    settle(page)
    return result


def furnaces(count, start=None, minutes=100):
    """Each in a group of its own, with one lot."""
    files = {
        "lots.csv": "lot,step,recipe\n" + "".join(f"L{n},1,R{n}\n" for n in range(count)),
        "tools.csv": "tool,tool_group,capacity\n" + "".join(f"F{n},G{n},1\n" for n in range(count)),
        "recipes.csv": "recipe,tool,duration\n" + "".join(f"R{n},F{n},{minutes}\n" for n in range(count)),
    }
    return Inputs(tables_from_files([(name, text.encode()) for name, text in files.items()]), start)


def bottom_of(element):
    box = element.bounding_box()
    return box["y"] + box["height"]


def test_the_sample_and_a_clicked_batch_fit_the_screen_and_the_switches_change_the_chart(page, server):
    result = open_plan(page, server, Inputs(sample_tables(FAB)))
    fullest = max((batch for row in result.schedule.batches.values() for batch in row), key=len)
    for _ in range(5):  # a chart that has only just been drawn may still move
        page.mouse.click(*bar(page, f"batch:{fullest[0].batch}"))
        settle(page)
        if page.locator(".st-key-batch-panel").count():
            break
    assert max(bottom_of(page.locator(CHART)), bottom_of(page.get_by_role("button", name="Make hot"))) <= 768

    for period, hours in (("Shift", 8), ("Day", 24)):
        press(page, period, "radio")
        page.wait_for_function(
            """([chart, hours]) => {
                const [first, last] = document.querySelector(chart).layout.xaxis.range.map(Date.parse);
                return Math.round((last - first) / 36e5) == hours;
            }""",
            arg=[CHART, hours],
        )

    choose(page, "All tool groups", "NIT")
    expect(page.locator(".ytick")).to_have_text(["NIT-01", "NIT-02"])
    page.keyboard.press("Escape")
    press(page, "Dispatch list", "tab")
    choose(page, "Tool", "NIT-02")
    rows = len(result.schedule.batches["NIT-02"])
    expect(page.get_by_test_id("stDataFrame").locator("table")).to_have_attribute("aria-rowcount", str(rows + 1))

    for name in ("QTL margins", "Convergence"):
        page.get_by_role("link", name=name, exact=True).click()
        page.get_by_role("heading", name=name).wait_for()
    go_to(page, "Solve")
    expect(page.get_by_label("Population", exact=True)).to_be_in_viewport()
    expect(page.locator(".legendtext").filter(has_text="Best plan")).to_be_in_viewport()


def test_the_first_turn_of_the_wheel_scrolls_a_tall_chart_and_its_time_axis_stays(page, server):
    open_plan(page, server, furnaces(45))
    main = """document.querySelector('[data-testid="stMain"]')"""
    page.locator(".ytick").filter(has_text="F44").wait_for(state="attached")
    page.wait_for_function(f"{main}.scrollHeight > 1400")
    settle(page)
    expect(page.locator(".time-axis")).to_be_hidden()
    page.mouse.move(700, 600)
    page.mouse.wheel(0, 500)
    expect(page.locator(".time-axis")).to_contain_text("1 h")
    page.wait_for_function(f"{main}.scrollTop > 450")


def test_a_wall_screen_keeps_its_groups_and_follows_the_clock_and_each_newer_plan(page, server):
    start = (datetime.now() - timedelta(minutes=30)).replace(second=0, microsecond=0)
    open_plan(page, server, furnaces(3, start), "next_up")
    expect(page.get_by_role("row").filter(has_text="F1")).to_contain_text("R1 until")
    choose(page, "Tool groups", "G2")
    page.reload()
    expect(page.get_by_role("row").filter(has_text="F2")).to_be_visible()
    expect(page.get_by_role("row").filter(has_text="F1")).to_have_count(0)

    store, longer = Store(server.home), furnaces(3, start, 200)
    run = store.add_run(store.case(*store.case_names()), "Newer", PLAN, longer, quick(), {})
    store.update_run(run, DONE, solve(longer.case, quick()))
    expect(page.get_by_role("row").filter(has_text="F2")).to_contain_text(f"{start + timedelta(minutes=200):%H:%M}")
    assert "group=G2" in page.url and run in page.url


def test_stop_stays_the_same_button_when_a_what_if_has_its_first_answer(page, server):
    open_plan(page, server, Inputs(sample_tables(FAB)), "what_if")
    page.evaluate("""() => {
        window.stops = new Set()
        const note = () => document.querySelectorAll('[class*="st-key-stop-"]').forEach(stop => stops.add(stop))
        new MutationObserver(note).observe(document.body, {childList: true, subtree: true})
    }""")
    page.get_by_role("button", name="is down for").click()
    page.get_by_text("First answer").wait_for()
    press(page, "Stop")
    expect(page.get_by_role("button", name="Stop")).to_have_count(0)
    assert page.evaluate("stops.size") == 1


def test_a_wall_with_only_a_case_fills_the_screen_and_learns_that_its_plan_is_out_of_date(page, server):
    inputs = Inputs(sample_tables(FAB))
    open_plan(page, server, inputs)
    store = Store(server.home)
    case = store.case(*store.case_names())
    store.add_run(case, "Study", STUDY, inputs, quick(), {})
    page.set_viewport_size({"width": 1920, "height": 1080})
    page.goto(f"{server.url}/next_up?case={case.id}&wall=true")
    sheet = page.locator(".sheet")
    expect(sheet).to_contain_text("Seen · Plan")
    expect(page.get_by_role("link", name="Schedule")).to_be_hidden()
    page.wait_for_function("document.querySelector('.sheet').getBoundingClientRect().bottom <= 1080")
    assert sheet.evaluate("sheet => parseFloat(getComputedStyle(sheet).fontSize)") >= 24 and bottom_of(sheet) > 900
    store.update_case(case, apply_changes(inputs, [{"kind": "capacity", "tool": "OX-01", "lots": 7}])[0])
    expect(sheet).to_contain_text("Out of date")
    waiting = next(lot.name for lot in inputs.case.lots if not lot.running)
    store.update_case(store.case(case.id), apply_changes(inputs, [{"kind": "hold", "lots": [waiting], "until": ""}])[0])
    expect(sheet).to_contain_text(f"Now on hold, do not load: {waiting}.")


@pytest.mark.parametrize("has_pins", [True, False])
def test_a_risky_plan_points_to_its_pins_and_a_dropped_pin_shows_behind_a_lost_qtl(page, server, has_pins):
    def altered(result):
        steps = tuple(replace(placed, pinned=has_pins) for placed in result.schedule.placements)
        notes = f"{LOSS_HEADINGS['hold']}: z.", f"{UNPINNED}: B9." if has_pins else "And more."
        return replace(result, schedule=replace(result.schedule, placements=steps), notes=notes)

    files = {
        "lots.csv": "lot,step,recipe,qtl\na,1,clean,0\na,2,bake,\n",
        "tools.csv": "tool,tool_group,capacity\nbench,wet,1\nF1,hot,1\n",
        "recipes.csv": "recipe,tool,duration\nclean,bench,60\nbake,F1,120\n",
    }
    tables = tables_from_files([(name, text.encode()) for name, text in files.items()])
    open_plan(page, server, Inputs(tables), altered=altered)
    expect(page.get_by_text("Chance of a miss", exact=True)).to_be_visible()
    riskiest = "Most at risk is a, with a margin of 0 min."
    for words in (riskiest, "may be lower in a plan without pins", "not every pin was kept"):
        expect(page.get_by_text(words)).to_have_count(int(has_pins))


def test_an_undated_plan_has_no_clock_to_follow(page, server):
    open_plan(page, server, furnaces(3), "next_up")
    expect(page.locator(".sheet .time")).to_have_text("0:00 h")
    expect(page.get_by_text("Follow the clock")).to_have_count(0)


def test_a_load_that_was_due_before_its_plan_was_made_is_still_listed(page, server):
    taken = datetime.now().replace(microsecond=0) - timedelta(minutes=20)
    files = MASTER_DATA | {"lots.csv": f"lot,route,as_of\nL1,B,{taken}\n"}
    inputs = Inputs(tables_from_files([(name, text.encode()) for name, text in files.items()]))
    open_plan(page, server, inputs, "next_up")
    expect(page.get_by_role("row").filter(has_text="W1")).to_contain_text(re.compile(r"Idle.*overdue.*L1", re.S))
    expect(page.locator(".caution")).to_have_count(0)


def test_a_plan_from_an_old_report_says_so_and_its_printed_sheet_knows_the_time(page, server, tmp_path):
    taken = datetime.now().replace(microsecond=0) - timedelta(hours=2)
    files = {
        "lots.csv": f"lot,route,step,as_of,start_by\nL1,A,1,{taken},{taken + timedelta(minutes=90)}\n",
        "routes.csv": "route,step,recipe\nA,1,bake\n",
        "tools.csv": "tool,tool_group,capacity\nF1,hot,1\n",
        "recipes.csv": "recipe,tool,duration\nbake,F1,600\n",
    }
    inputs = Inputs(tables_from_files([(name, text.encode()) for name, text in files.items()]))
    open_plan(page, server, inputs, "next_up")
    for sheet in (page.locator(".sheet").inner_text(), download(page, "A sheet to print", tmp_path).read_text()):
        assert "The QTL of L1 ran out" in sheet and "Planned from a report that was 2 h" in sheet


def test_a_sheet_is_printed_for_the_time_that_was_just_typed(page, server, tmp_path):
    open_plan(page, server, Inputs(sample_tables(FAB)), "next_up")
    page.get_by_role("spinbutton", name="hour").click()
    page.keyboard.type("09")
    assert "As of Mon 02 Mar 09:00" in download(page, "A sheet to print", tmp_path).read_text()


def test_a_half_filled_form_is_still_there_after_a_look_at_another_page(page, server):
    open_plan(page, server, furnaces(3), "what_if")
    choose(page, "What happens", "Change a duration")
    choose(page, "Recipe", "R2")
    fill(page, "Minutes", 77)
    go_to(page, "Schedule")
    go_to(page, "What-if")
    press(page, "Add the change")
    expect(page.get_by_text(re.compile(r"R2 takes 1 h 17 min")).first).to_be_visible()


def test_the_data_page_names_a_lot_whose_qtl_cannot_be_held(page, server):
    inputs = furnaces(2)
    lots = inputs.tables.frames["lots"].assign(arrival=["0", "50"], start_by=["", "20"])
    case = Store(server.home).add_case("Seen", Inputs(inputs.tables.with_frame("lots", lots)))
    page.goto(f"{server.url}/data?case={case.id}")
    expect(page.get_by_text("no plan can serve L1 in time")).to_be_visible()


def test_a_run_that_found_no_plan_leads_back_to_the_last_one(page, server):
    open_plan(page, server, inputs := furnaces(2))
    store = Store(server.home)
    case = store.case(*store.case_names())
    store.update_run(refused := store.add_run(case, "Refused", PLAN, inputs, quick(), {}), FAILED)
    page.goto(f"{server.url}/next_up?case={case.id}&run={refused}")
    press(page, "Show the last plan")
    expect(page.locator(".sheet")).to_contain_text("Seen · Plan")


def test_an_event_that_is_filled_in_but_not_recorded_is_pointed_out_and_keeps_its_time(page, server):
    open_plan(page, server, furnaces(3, minutes=1000), "schedule")
    go_to(page, "Replan")
    page.get_by_text("Record what has happened").click()
    fill(page, "Until (h from start)", 30)
    expect(page.get_by_text("This counts only once you press")).to_be_visible()
    fill(page, "Now (h from start)", 2)
    fill(page, "Time limit (s)", 0.5)
    press(page, "Replan from now")
    expect(page.get_by_text("This replan is without it")).to_be_visible()
    expect(page.get_by_text("came in")).to_be_visible()
    press(page, "Record it")
    expect(page.get_by_text("Recorded: F0 breaks down at 2:00 h, until 30:00 h")).to_be_visible()
    expect(page.get_by_text("This counts only once you press")).to_have_count(0)
