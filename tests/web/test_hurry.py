"""Every form, filled in and sent with no pause, and by a double click. Each acts once, on what was typed."""

from contextlib import contextmanager

import psutil
import pytest
from playwright.sync_api import expect

from scheduler.samples.catalogue import FAB, sample_tables
from scheduler.web.parts.actions import DOUBLE_CLICK_SECONDS
from scheduler.workspace.records import EDIT, PLAN, REPLAN, SIMULATION, STUDY, SWEEP, WHAT_IF
from scheduler.workspace.store import Store
from tests.browser import bar, choose, fill, go_to, in_a_browser, link_to, press, sending, settle, wait_until
from tests.web.desk import Desk

pytestmark = in_a_browser


def hurry(page, button, **fields):
    for label, value in fields.items():
        page.get_by_label(label, exact=True).fill(str(value))
    page.get_by_role("button", name=button).filter(visible=True).last.dblclick()


def only_run(desk, kind, besides=0):
    """Once the page has settled, the one run of that kind that the clicks have made."""

    def runs():
        return [run for run in desk.store.runs(desk.case.id) if run.kind == kind]

    wait_until(desk.page, lambda: len(runs()) > besides)
    settle(desk.page)
    assert len(runs()) == besides + 1
    return desk.store.run(runs()[0].id)


def saved_case(desk):
    return desk.store.case(desk.case.id).inputs.case


def test_the_panel_takes_what_was_typed_and_nothing_that_is_out_of_range(desk, page):
    desk.click(desk.place_of("<i>c"))
    press(page, "Move batch")
    hurry(page, "Move it", **{"Starts (h from start)": 3})
    assert only_run(desk, EDIT).result.schedule.of_step["<i>c", 2].start == 180

    page.keyboard.press("Escape")
    press(page, "Tool down")
    hurry(page, "Take it down", **{"Down from (h from start)": 20, "For (h)": 0})
    expect(page.get_by_label("For (h)")).to_be_focused()
    hurry(page, "Take it down", **{"For (h)": 12})
    (stop,) = only_run(desk, EDIT, besides=1).result.case.tool_named[desk.furnace_step("<i>c").tool].downtime
    assert (stop.start, stop.end) == (1200, 1920)

    page.keyboard.press("Escape")
    hurry(page, "Make hot")
    page.get_by_role("tab", name="By lot").click()  # while the plan is being mended
    assert only_run(desk, EDIT, besides=2).result.case.lot_named["<i>c"].is_hot
    desk.says("is hot")
    hurry(page, "Undo")
    desk.says("is down from")
    assert len(desk.store.runs(desk.case.id)) == 3


def test_a_typed_date_is_taken_and_a_click_keeps_the_zoom(page, server):
    desk = Desk(page, server, sample_tables(FAB))
    axis = "document.querySelector('.js-plotly-plot').layout.xaxis.range"
    batch = next(batch for batch in desk.result().schedule.batches["OX-01"] if not batch[0].running)
    bar(page, f"batch:{batch[0].batch}")
    whole, area = page.evaluate(axis), page.locator(".nsewdrag").first.bounding_box()
    page.mouse.move(area["x"] + area["width"] - 80, area["y"] + 5)  # no bench works so late, so no bar is dragged
    page.mouse.down()
    page.mouse.move(area["x"] + 20, area["y"] + 60, steps=4)
    page.mouse.up()
    page.wait_for_function(f"whole => {axis}[1] != whole[1]", arg=whole)
    zoomed = page.evaluate(axis)
    desk.click(bar(page, f"batch:{batch[0].batch}"))
    expect(page.get_by_role("button", name="Leave the zoom")).to_be_visible()
    assert page.evaluate(axis) == zoomed

    press(page, "Tool down")
    page.get_by_test_id("stDateTimeInput").get_by_role("spinbutton", name="hour").first.click()
    page.keyboard.type("2230")
    hurry(page, "Take it down")
    (stop,) = only_run(desk, EDIT).result.case.tool_named["OX-01"].downtime
    assert f"{desk.result().case.date_at(stop.start):%H:%M}" == "22:30"
    assert page.evaluate(axis) == zoomed


def test_solve_qtls_and_replan(desk, page):
    go_to(page, "Solve")
    page.get_by_text("Queue time limits").click()
    choose(page, "Change", "Multiply by")
    hurry(page, "Apply to the case", Factor=0.5)
    desk.says("Changed 2 QTLs")
    assert saved_case(desk).step("mate", 1).qtl == 120

    hurry(page, "Solve", **{"Time limit (s)": 0.25, "Population": 4})
    settings = only_run(desk, PLAN, besides=1).settings
    assert (settings.time_limit, settings.population) == (0.25, 4)
    desk.says("time limit 0.25 s · population 4")
    desk.says("Finished after")

    go_to(page, "Replan")
    page.get_by_text("Record what has happened").click()
    choose(page, "What happens", "Plan maintenance")
    hurry(page, "Record it", Minutes=35)
    desk.says("Recorded")
    assert [job.duration for job in saved_case(desk).tool_named["bench"].maintenance] == [35]
    hurry(page, "Replan from now", **{"Now (h from start)": 0.25, "Time limit (s)": 0.5})
    run = only_run(desk, REPLAN)
    assert (run.request["now"], run.settings.time_limit) == (15, 0.5)


def test_what_if_sweep_simulation_and_study(desk, page):
    go_to(page, "What-if")
    hurry(page, "Add the change", **{"Until (h from start)": 0.5})
    desk.says("bench is down from 0:00 h to 0:30 h")
    choose(page, "What happens", "Change a duration")
    hurry(page, "Add the change", Minutes=50)
    desk.says("clean takes 50 min")
    hurry(page, "Remove")
    settle(page)
    choose(page, "What happens", "Change a capacity")
    hurry(page, "Add the change", **{"Lots per batch": 2})
    desk.says("bench takes 2 lots")
    (scenario,) = desk.store.scenarios(desk.case.id)
    assert scenario.name == "bench is down from 0:00 h to 0:30 h; bench takes 2 lots per batch"
    press(page, "Rename scenario")
    hurry(page, "Save", **{"New name": "Mine"})
    expect(page.get_by_role("dialog")).to_have_count(0)
    press(page, "Remove")
    assert [(each.name, len(each.changes)) for each in desk.store.scenarios(desk.case.id)] == [("Mine", 1)]
    hurry(page, "Compare with the base", **{"Seconds per run": 0.5})
    assert only_run(desk, WHAT_IF).settings.time_limit == 0.5

    press(page, "Sweep", "tab")
    hurry(page, "Run the sweep", **{"Seconds per run": 0.6})
    assert only_run(desk, SWEEP).settings.time_limit == 0.6
    press(page, "Stop")

    press(page, "Simulated floor", "tab")
    for before, hours in enumerate((300, "")):
        expect(page.get_by_role("button", name="Simulate")).to_be_enabled()
        hurry(page, "Simulate", **{"A tool fails every (h)": hours, "Runs": 1})
        assert only_run(desk, SIMULATION, before).request["mtbf"] == (hours or None)
        desk.says("One run cannot tell")

    go_to(page, "Study")
    hurry(page, "Start the study", Seeds=3)
    assert only_run(desk, STUDY).request["seeds"] == 3
    press(page, "Stop")
    go_to(page, "Schedule")  # the study does not hide the plan
    desk.says("QTLs held")


@pytest.mark.parametrize(("address", "button"), [("", "Plan a sample"), ("data", "Load sample")])
def test_a_double_click_makes_one_case(page, server, address, button):
    page.goto(f"{server.url}/{address}")
    hurry(page, button)
    expect(page.get_by_text("Sample fab").first).to_be_visible()
    settle(page)
    assert len(Store(server.home).case_names()) == 1


def test_a_tap_on_the_menu_right_after_typing_opens_that_page(desk, page):
    go_to(page, "Solve")
    page.get_by_label("Time limit (s)", exact=True).fill("7")
    page.get_by_role("link", name="QTL margins").click()
    expect(page.get_by_role("heading", name="QTL margins")).to_be_visible()
    go_to(page, "Solve")
    expect(page.get_by_label("Time limit (s)", exact=True)).to_have_value("7")


@contextmanager
def too_busy_to_answer(server):
    """What the page sends meanwhile reaches the app all at once."""
    process = psutil.Process(server.process.pid)
    process.suspend()
    try:
        yield
    finally:
        process.resume()


def enter(page, field, text):
    with sending(page):
        field.fill(text)
        field.press("Enter")


@pytest.mark.parametrize("link", ["Solve", "QTL margins"])
def test_what_was_typed_outlasts_a_click_on_the_menu_while_the_app_is_busy(desk, page, server, link):
    go_to(page, "Solve")
    with too_busy_to_answer(server):
        enter(page, page.get_by_label("Safety buffer (min)", exact=True), "3")
        enter(page, page.get_by_label("Time limit (s)", exact=True), "0.7")
        with sending(page):
            link_to(page, link).click()
    settle(page)
    go_to(page, "Solve")
    press(page, "Solve")
    settings = only_run(desk, PLAN, besides=1).settings
    assert (settings.safety_buffer, settings.time_limit) == (3, 0.7)


def test_a_click_on_the_open_pages_own_link_sends_its_fields_and_closes_the_menu(desk, page):
    """Without the fields, the answer would put stored values over whatever is typed meanwhile."""
    go_to(page, "Study")
    with sending(page):
        link_to(page, "Study").click()
    assert page.reruns.last.widget_states.widgets
    expect(page.get_by_role("menuitem")).to_have_count(0)
    go_to(page, "Solve")
    fill(page, "Time limit (s)", 7)
    with sending(page):
        link_to(page, "Solve").click()
    assert 7 in [field.double_value for field in page.reruns.last.widget_states.widgets]


def test_the_seconds_of_a_what_if_outlast_a_visit_to_another_page(desk, page):
    go_to(page, "What-if")
    press(page, "Sweep", "tab")
    fill(page, "Seconds per run", 2)
    go_to(page, "Schedule")
    go_to(page, "What-if")
    press(page, "Sweep", "tab")
    expect(page.get_by_label("Seconds per run", exact=True)).to_have_value("2")


def test_cells_are_saved_despite_a_click_on_the_menu_while_the_app_is_busy(desk, page, server):
    go_to(page, "Data")
    table, names = page.get_by_test_id("stDataFrame").last.locator(".dvn-scroller"), ["first", "second", "third"]
    table.dblclick(position={"x": 130, "y": 53})  # the cell editor is fetched from the server at its first use
    expect(page.locator(".gdg-input")).to_be_visible()
    page.keyboard.press("Escape")
    with too_busy_to_answer(server):
        for row, name in enumerate(names):
            table.dblclick(position={"x": 130, "y": 53 + 35 * row})
            enter(page, page.locator(".gdg-input"), name)
        with sending(page):
            link_to(page, "Solve").click()
    settle(page)
    lots = desk.store.case(desk.case.id).inputs.tables.with_all_columns("lots")
    assert lots["lot"].to_list()[:3] == names


@pytest.mark.parametrize("pause_ms", [0, 60])
def test_cells_typed_one_after_another_each_get_their_own_text(desk, page, pause_ms):
    go_to(page, "Data")
    # As on a busy machine, the table takes the focus well after the click.
    page.evaluate("void (window.requestAnimationFrame = (draw) => setTimeout(() => draw(performance.now()), 150))")
    page.get_by_test_id("stDataFrame").last.locator(".dvn-scroller").click(position={"x": 130, "y": 53})
    names = ["136", "246", "357", "468"]
    for name in names:
        page.keyboard.type(name, delay=pause_ms)
        page.keyboard.press("Enter")
    wait_until(page, lambda: desk.store.case(desk.case.id).inputs.tables.column("lots", "lot")[:4] == names)


def test_a_cell_typed_right_after_a_click_in_a_table_that_has_the_focus_gets_all_its_text(desk, page):
    go_to(page, "Data")
    page.evaluate("void (window.requestAnimationFrame = (draw) => setTimeout(() => draw(performance.now()), 150))")
    table, names = page.get_by_test_id("stDataFrame").last.locator(".dvn-scroller"), {0: "136", 2: "246", 4: "357"}
    for row, name in names.items():
        table.click(position={"x": 130, "y": 53 + 35 * row})
        page.keyboard.type(name, delay=120)
        page.keyboard.press("Enter")
        wait_until(page, lambda name=name: name in desk.store.case(desk.case.id).inputs.tables.column("lots", "lot"))
        settle(page)
    assert desk.store.case(desk.case.id).inputs.tables.column("lots", "lot")[:5:2] == [*names.values()]


def qtl_cells(desk, page):
    """Opens the QTL table on Solve. Returns a function that types into a cell, at the place where it first was."""
    go_to(page, "Solve")
    page.get_by_text("Queue time limits", exact=True).click()
    table = page.get_by_test_id("stDataFrame").last.locator(".dvn-scroller")
    table.wait_for()
    settle(page)
    page.wait_for_function("!document.getAnimations().length")  # the section unfolds
    table.evaluate("table => table.scrollIntoView({block: 'end'})")
    page.wait_for_timeout(300)
    box = table.bounding_box()

    def type_into(row, share_of_width, text):
        page.mouse.move(box["x"] + share_of_width * box["width"], box["y"] + 53 + 35 * row, steps=3)
        page.wait_for_timeout(100)
        page.mouse.down()
        page.mouse.up()
        page.wait_for_timeout(300)
        page.keyboard.type(text, delay=60)
        page.keyboard.press("Enter")

    return type_into


def test_keys_for_a_read_only_cell_reach_no_other_and_an_edit_does_not_shift_the_rows(desk, page):
    def qtls():
        return desk.store.case(desk.case.id).inputs.tables.column("lots", "qtl")

    before, type_into = qtls(), qtl_cells(desk, page)
    type_into(0, 0.4, "140")
    type_into(0, 0.72, "141")
    wait_until(page, lambda: qtls() != before)
    expect(page.get_by_text("Out of date")).to_be_attached()
    settle(page)
    type_into(2, 0.72, "252")
    wait_until(page, lambda: "252" in qtls())
    assert qtls() == ["141", before[1], "252", *before[3:]]


def test_a_recorded_hold_leaves_no_lot_chosen_for_the_next_and_its_undo_names_it(desk, page):
    go_to(page, "Replan")
    page.get_by_text("Record what has happened").click()
    choose(page, "What happens", "Hold lots")
    page.get_by_role("combobox", name="Lots", exact=True).click()
    page.get_by_role("option", name="mate").click()
    page.keyboard.press("Escape")
    hurry(page, "Record it")
    desk.says("Recorded: mate: on hold")
    expect(page.get_by_role("button", name="Remove mate")).to_have_count(0)
    press(page, "Undo the last change")
    desk.says("Undone: mate: on hold")


def test_a_slow_double_click_on_undo_takes_back_one_edit(desk, page):
    desk.click(desk.place_of("urgent"))
    press(page, "Pin")
    press(page, "Make hot")
    desk.says("is hot")
    press_twice = """async button => {
        const {x, y} = button.getBoundingClientRect();
        const click = detail => document.querySelector('[class*="st-key-action-Undo"] button').dispatchEvent(
            new MouseEvent("click", {bubbles: true, detail, clientX: x, clientY: y}));
        await new Promise(done => setTimeout(done, 600));
        click(1);
        while (button.isConnected) await new Promise(requestAnimationFrame);
        await new Promise(done => setTimeout(done, 600)); // the server takes this for a new click
        click(2);
    }"""
    page.get_by_role("button", name="Undo").evaluate(press_twice)
    settle(page)
    assert len(desk.store.runs(desk.case.id)) == 2 and desk.furnace_step("urgent").pinned


def test_a_name_typed_into_a_list_counts_without_enter_and_an_unclear_one_stops_the_click(desk, page):
    def type_into(label, text):
        page.get_by_role("combobox", name=label).last.click()
        page.keyboard.press("Control+a")
        page.keyboard.type(text)

    def record():  # by its text, since an open list hides the roles of all else
        page.wait_for_timeout(1000 * DOUBLE_CLICK_SECONDS)
        page.locator("button").filter(has_text="Record it").filter(visible=True).click()
        settle(page)

    case = saved_case(desk)
    go_to(page, "Replan")
    page.get_by_text("Record what has happened").click()
    settle(page)
    page.wait_for_function("!document.getAnimations().length")  # the section unfolds
    type_into("Tool", "no such tool")
    record()
    assert saved_case(desk) == case
    expect(page.locator(":focus")).to_have_value("no such tool")
    type_into("Tool", "F1")
    record()
    type_into("Tool", "f2")
    page.keyboard.press("Tab")
    record()
    assert {tool.name for tool in saved_case(desk).tools if tool.downtime} == {"F1", "F2"}
    choose(page, "What happens", "Hold lots")
    type_into("Lots", "mat")
    record()
    assert saved_case(desk).lot_named["mate"].hold


def test_a_link_to_an_undone_edit_shows_the_newest_plan_of_its_case(desk, page, server):
    page.goto(f"{server.url}/schedule?case={desk.case.id}&run=undone")
    desk.says("was undone or deleted")
    assert desk.result().kpis.lots == 3


@pytest.mark.parametrize("leave_by", ["cell", "menu"])
def test_a_choice_typed_into_a_cell_counts_without_enter(desk, page, leave_by):
    go_to(page, "Data")
    table = page.get_by_test_id("stDataFrame").last.locator(".dvn-scroller")
    table.click(position={"x": 130, "y": 53})
    page.wait_for_timeout(300)
    for _ in range(2):  # from the lot to its recipe
        page.keyboard.press("ArrowRight")
    page.keyboard.type("ANN", delay=60)
    expect(page.get_by_role("option", name="anneal")).to_be_visible()
    if leave_by == "cell":
        table.click(position={"x": 130, "y": 53 + 35 * 4})
    else:
        link_to(page, "Solve").click()
    wait_until(page, lambda: desk.store.case(desk.case.id).inputs.tables.column("lots", "recipe")[0] == "anneal")
    assert desk.store.case(desk.case.id).inputs.tables.column("lots", "recipe")[1:] == [
        "bake",
        "clean",
        "bake",
        "clean",
        "anneal",
    ]


def test_a_reload_keeps_the_chosen_scenario(desk, page):
    for tool in "F1", "F2":
        desk.store.add_scenario(desk.case.id, f"Without {tool}", [{"kind": "remove_tool", "tool": tool}])
    go_to(page, "What-if")
    choose(page, "Scenario", "Without F1")
    page.reload()
    expect(page.get_by_role("combobox", name="Scenario")).to_have_value("Without F1")
