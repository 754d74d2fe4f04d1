"""Working on a plan in the browser."""

import re

import pytest
from playwright.sync_api import expect

from scheduler import solve
from scheduler.planning.changes import apply_changes
from scheduler.workspace.records import DONE, EDIT, REPLAN
from tests.browser import bar, download, fill, go_to, in_a_browser, press
from tests.cases import quick

pytestmark = in_a_browser


def test_solve_says_before_and_after_that_it_drops_pins(desk, page):
    desk.click(desk.place_of("urgent"))
    press(page, "Pin")
    desk.says("is pinned")
    go_to(page, "Solve")
    desk.says("Solve starts without your pins (1)")
    press(page, "Solve")
    expect(page.get_by_text("This plan is without your pins (1). They are still in “Edited plan 1")).to_be_visible()


def test_a_batch_is_opened_pinned_moved_refused_dragged_undone_and_improved_around(desk, page):
    desk.click(desk.place_of("urgent"))
    expect(page.locator(".st-key-batch-panel")).to_contain_text("2 of 2 lots")
    expect(page.locator(".st-key-batch-panel")).to_contain_text("as soon as")
    press(page, "Pin")
    desk.says("is pinned")
    assert desk.furnace_step("urgent").pinned

    press(page, "Move batch")
    fill(page, "Starts (h from start)", 5)
    press(page, "Move it")
    desk.says("Lot urgent would break its QTL")
    assert desk.furnace_step("urgent").start == 60
    page.keyboard.press("Escape")
    press(page, "Nearest that works")
    desk.says("goes to")
    assert desk.furnace_step("mate").start == 120

    (x, y), (_, other_row) = desk.place_of("<i>c"), desk.place_of("urgent")
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + 560, other_row, steps=4)
    page.mouse.up()
    desk.says(f"goes to {desk.furnace_step('urgent').tool}")
    assert desk.furnace_step("<i>c").start >= 240
    press(page, "Undo")
    assert desk.furnace_step("<i>c").start == 60

    press(page, "Improve around my edits")
    desk.says("The search found no better plan around your edits")
    assert (desk.furnace_step("urgent").start, desk.furnace_step("urgent").pinned) == (120, True)
    go_to(page, "Replan")
    fill(page, "Now (h from start)", 0.5)
    fill(page, "Time limit (s)", 0.5)
    press(page, "Replan from now")
    desk.says("came in")
    assert desk.furnace_step("urgent").start == 120


def test_a_lot_is_taken_out_moved_back_and_made_hot_and_a_tool_goes_down(desk, page):
    go_to(page, "QTL margins")
    desk.click(bar(page, "step:2:mate"))
    press(page, "Take out")
    desk.says("Lot mate gets a new batch on")
    assert desk.furnace_step("mate").batch != desk.furnace_step("urgent").batch
    press(page, "Move lot")
    press(page, "Move the lot")
    desk.says("Lot mate goes to the batch")
    assert desk.furnace_step("mate").batch == desk.furnace_step("urgent").batch

    go_to(page, "Schedule")
    press(page, "By lot", "tab")
    desk.click(bar(page, "step:2:<i>c"))
    expect(page.locator(".st-key-batch-panel")).to_contain_text("<i>c")
    press(page, "Make hot")
    desk.says("hot")
    assert desk.result().case.lot_named["<i>c"].is_hot
    expect(page.get_by_role("button", name="Make hot")).to_be_disabled()
    tool = desk.furnace_step("<i>c").tool
    press(page, "Tool down")
    press(page, "Take it down")
    desk.says(f"{tool} is down")
    assert desk.furnace_step("<i>c").tool != tool
    press(page, "Against dispatching", "tab")
    desk.says("there is nothing to compare with")
    press(page, "Undo")
    press(page, "Undo")
    assert desk.store.case(desk.case.id).inputs.fingerprint == desk.case.inputs.fingerprint


def test_an_undo_says_what_stays_in_a_case_that_has_changed(desk, page):
    desk.click(desk.place_of("<i>c"))
    press(page, "Make hot")
    desk.says("is hot")
    saved = desk.store.case(desk.case.id)
    desk.store.update_case(saved, apply_changes(saved.inputs, [{"kind": "hot", "lot": "mate"}])[0])
    press(page, "Undo")
    desk.says("Undone in this plan only")
    assert desk.store.case(desk.case.id).inputs.case.lot_named["<i>c"].is_hot


def test_an_edit_in_an_old_tab_does_not_displace_the_plan_of_newer_data(desk, page):
    desk.click(desk.place_of("urgent"))
    saved = desk.store.case(desk.case.id)
    desk.store.update_case(saved, apply_changes(saved.inputs, [{"kind": "hot", "lot": "mate"}])[0])
    saved = desk.store.case(desk.case.id)
    newer = desk.store.add_run(saved, "Newer", REPLAN, saved.inputs, quick("dbsa+"), {})
    desk.store.update_run(newer, DONE, solve(saved.inputs.case, quick("dbsa+")))
    press(page, "Pin")
    desk.says("A newer plan has newer data")
    assert desk.store.runs(saved.id)[0].id == newer
    press(page, "open the newest plan")
    expect(page).to_have_url(re.compile(newer))


@pytest.mark.parametrize("kind", [EDIT, REPLAN])
def test_solve_shows_the_margins_of_any_kind_of_plan_and_not_those_of_the_case_before(desk, page, kind):
    go_to(page, "Solve")
    fill(page, "Safety buffer (min)", 5)
    other = desk.store.add_case("Other", desk.case.inputs)
    settings = quick("dbsa+", time_limit=0.1, safety_buffer=20)
    run = desk.store.add_run(other, "Changed", kind, other.inputs, settings, {})
    desk.store.update_run(run, DONE, solve(other.inputs.case, settings))
    page.evaluate("address => history.replaceState({}, '', address)", f"?case={other.id}&run={run}")
    page.evaluate("dispatchEvent(new PopStateEvent('popstate'))")  # as Back does, within one session
    desk.says("safety buffer 20")
    expect(page.get_by_label("Safety buffer (min)", exact=True)).to_have_value("20")


def test_the_chart_s_views_the_shift_sheet_and_one_click_questions(desk, page, tmp_path):
    for colouring, entry in (("Fill", "Half to 75%"), ("Margin", "2 h or more")):
        press(page, colouring, "radio")
        expect(page.locator(".legendtext").filter(has_text=entry)).to_be_visible()
    press(page, "Fold")
    press(page, "Fold all")
    page.keyboard.press("Escape")
    page.mouse.click(*bar(page, "group:hot"))
    expect(page.locator(".ytick").filter(has_text="F2")).to_be_visible()

    go_to(page, "Next up")
    expect(page.get_by_role("row").filter(has_text="anneal")).to_contain_text("<i>c")
    assert "&lt;i&gt;c" in download(page, "A sheet to print", tmp_path).read_text()

    go_to(page, "What-if")
    for question in ("What if we had another", "What if QTLs were"):
        page.get_by_role("button", name=question).click()
        desk.says("Each side is the best of")
    desk.says("All scenarios")
