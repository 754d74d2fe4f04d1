import json
import re
import shutil
from pathlib import Path

from playwright.sync_api import expect

from scheduler import check, read_case, read_schedule, solve
from scheduler.model.kpis import queue_times
from scheduler.reports.html import report_html
from scheduler.samples.catalogue import SAMPLE_FOLDER
from scheduler.web.navigation import PAGES
from scheduler.workspace.store import Store
from tests.browser import (
    choose,
    download,
    fill,
    go_to,
    in_a_browser,
    new_page,
    press,
    set_hour,
    settle,
    upload,
)
from tests.cases import SHARED, awkward_case, independent_check, needs_shared, quick

pytestmark = in_a_browser


def upload_case(page, server, folder):
    page.goto(f"{server.url}/data")
    upload(page, sorted(folder.glob("*.csv")))
    expect(page.get_by_text("Ready to solve")).to_be_visible()


def visit_every_page(page):
    """`go_to` fails if a page raises."""
    for title, _ in PAGES.values():
        go_to(page, title)


def expect_bars(page):
    expect(page.locator(".js-plotly-plot .barlayer .point").first).to_be_attached()


def download_schedule(page, folder):
    go_to(page, "Schedule")
    expect_bars(page)
    press(page, "Downloads", "tab")
    return download(page, "schedule.csv", folder)


def edit_cell(page, row, x, text):
    page.get_by_test_id("stDataFrame").last.locator(".dvn-scroller").dblclick(position={"x": x, "y": 35 * row + 18})
    page.locator(".gdg-input").fill(text)
    page.keyboard.press("Enter")
    settle(page)


def test_one_click_plans_the_sample(page, server):
    page.goto(server.url)
    visit_every_page(page)  # with no data
    go_to(page, "Start")
    press(page, "Plan a sample")
    expect(page.get_by_text("131 of 131")).to_be_visible()
    expect_bars(page)
    for tab in ("By lot", "Dispatch list", "Short runs", "Utilisation", "Against dispatching"):
        press(page, tab, "tab")
    expect(page.get_by_role("columnheader", name="Dispatch rule")).to_be_visible()


def test_upload_set_solve_reload_stop_charts_and_download(page, server, tmp_path):
    folder = SAMPLE_FOLDER / "lots-30"
    upload_case(page, server, folder)
    go_to(page, "Solve")
    page.get_by_text("Queue time limits").click()
    fill(page, "Minutes", 45)
    press(page, "Apply to the case")
    expect(page.get_by_text("Changed 36 QTLs")).to_be_visible()
    fill(page, "Time limit (s)", 600)
    fill(page, "Safety buffer (min)", 10)
    press(page, "Solve")
    expect(page.locator(".js-plotly-plot .scatterlayer .trace").first).to_be_attached()

    go_to(page, "Convergence")
    expect(page.locator(".js-plotly-plot .scatterlayer .trace").first).to_be_attached()

    go_to(page, "Data")
    page.reload()
    go_to(page, "Solve")
    expect(page.get_by_label("Time limit (s)", exact=True)).to_have_value("600")
    press(page, "Stop")
    expect(page.get_by_text("Stopped after")).to_be_visible()
    go_to(page, "QTL margins")
    expect_bars(page)
    go_to(page, "Convergence")
    expect(page.get_by_text("Population mean")).to_be_visible()

    case = read_case(folder)
    schedule = read_schedule(download_schedule(page, tmp_path), case)
    assert check(case, schedule) == []
    assert max(queue.wait for queue in queue_times(case, schedule)) <= 35


def test_problems_are_fixed_in_place_and_a_failed_run_is_shown(page, server, tmp_path):
    folder = shutil.copytree(SAMPLE_FOLDER / "template", tmp_path / "case")
    (folder / "lots.csv").write_text("lot,step,recipe,start_by,arrival\n,1,OXIDE,5,2026-03-02\n,1,OXIDE,-5,\n")
    page.goto(f"{server.url}/data")
    upload(page, sorted(folder.glob("*.csv")))
    expect(page.get_by_text("2 problems to fix")).to_be_visible()
    edit_cell(page, 1, 130, "first")
    expect(page.get_by_text("1 problem to fix")).to_be_visible()
    edit_cell(page, 2, 130, "**second**")
    expect(page.get_by_text("Ready to solve: 2 lots")).to_be_visible()
    page.get_by_test_id("stDataFrame").last.hover()
    press(page, "Add row")
    edit_cell(page, 3, 130, "third")
    expect(page.get_by_text("2 problems to fix")).to_be_visible()
    page.get_by_test_id("stDataFrame").last.locator(".dvn-scroller").click(position={"x": 15, "y": 35 * 3 + 18})
    page.keyboard.press("Delete")
    expect(page.get_by_text("Ready to solve: 2 lots")).to_be_visible()
    go_to(page, "Solve")
    fill(page, "Time limit (s)", 1)
    press(page, "Solve")
    expect(page.get_by_test_id("stAlertContentError")).to_contain_text("Lot **second** must start step 1")
    visit_every_page(page)  # with an infeasible case
    go_to(page, "Schedule")
    press(page, "Plan the rest without")
    expect(page.get_by_text("1 of 2", exact=True)).to_be_visible()


def solve_for(page, seconds):
    go_to(page, "Solve")
    fill(page, "Time limit (s)", seconds)
    press(page, "Solve")


def test_take_a_furnace_down_compare_restart_reopen_and_download_the_report(page, server, tmp_path):
    upload_case(page, server, SAMPLE_FOLDER / "lots-30")
    solve_for(page, 1)
    expect(page.get_by_text("Finished after")).to_be_visible()
    plan_link = page.url.replace("/solve", "/schedule")
    go_to(page, "What-if")
    choose(page, "Tool", "F1-01")
    fill(page, "Until (h from start)", 40)
    press(page, "Add the change")
    fill(page, "Seconds per run", 0.5)
    press(page, "Compare with the base")
    expect(page.get_by_role("heading", name=re.compile("^(?!First answer).*cycle time per lot rises"))).to_be_visible()
    expect_bars(page)

    go_to(page, "Solve")
    page.get_by_text("Start from the current plan").click()
    solve_for(page, 600)
    expect(page.locator(".js-plotly-plot .scatterlayer .trace").first).to_be_attached()
    cut_short = page.url.replace("/solve", "/schedule")
    server.kill()
    server.start()
    page.goto(cut_short)
    expect(page.get_by_text("This run was interrupted")).to_be_visible()
    expect_bars(page)

    page.goto(plan_link)
    press(page, "Downloads", "tab")
    offline = new_page(page.context.browser, offline=True)
    offline.goto(download(page, "report.html", tmp_path).as_uri())
    expect(offline.get_by_role("heading", name="What if: F1-01 is down")).to_be_visible()
    expect_bars(offline)
    offline.context.close()


def test_two_browsers_keep_both_edits_and_an_old_plan_says_so(page, server, browser):
    upload_case(page, server, SAMPLE_FOLDER / "template")
    go_to(page, "Solve")
    page.get_by_text("Algorithm and seed").click()
    choose(page, "Algorithm", "DBSA, as published")
    solve_for(page, 0.5)
    expect(page.get_by_text("Finished after")).to_be_visible()
    go_to(page, "Data")
    other = new_page(browser)
    other.goto(page.url)
    expect(other.get_by_text("Ready to solve")).to_be_visible()
    for each, name in ((page, "mine"), (other, "theirs")):
        settle(each)
        edit_cell(each, 1, 130, name)
    expect(other.get_by_text("Someone else changed this case")).to_be_visible()
    other.context.close()
    go_to(page, "Schedule")
    expect(page.get_by_text("Out of date")).to_be_visible()
    go_to(page, "Saved")
    press(page, "Delete run")
    press(page, "Yes, delete it")
    expect(page.get_by_text("This case has no runs yet")).to_be_visible()


def test_replan_shows_a_search_that_it_waits_for_and_is_ready_once_that_ends(page, server):
    upload_case(page, server, SAMPLE_FOLDER / "lots-30")
    solve_for(page, 0.25)
    expect(page.get_by_text("Finished after")).to_be_visible()
    solve_for(page, 600)
    expect(page.get_by_role("button", name="Stop")).to_be_visible()
    go_to(page, "Replan")
    expect(page.get_by_text("You can replan once")).to_be_visible()
    page.get_by_role("button", name="Stop").click()
    expect(page.get_by_role("button", name="Replan from now")).to_be_enabled()


def test_explain_sweep_and_replan(page, server):
    upload_case(page, server, SAMPLE_FOLDER / "lots-30")
    solve_for(page, 0.5)
    expect(page.get_by_text("Finished after")).to_be_visible()
    go_to(page, "Explain")
    for tab, text in (
        ("A batch", "as soon as"),
        ("What to relax", "holds this plan back"),
        ("Stress test", "1,000 replays"),
    ):
        press(page, tab, "tab")
        expect(page.get_by_text(text).first).to_be_visible()
    go_to(page, "What-if")
    press(page, "Sweep", "tab")
    fill(page, "Seconds per run", 0.5)
    press(page, "Run the sweep")
    expect(page.get_by_text("Any bars span the runs at each value")).to_be_visible()
    go_to(page, "Replan")
    page.get_by_text("Record what has happened").click()
    choose(page, "What happens", "Add a hot lot")
    press(page, "Record it")
    fill(page, "Time limit (s)", 0.5)
    press(page, "Replan from now")
    expect(page.get_by_text("came in")).to_be_visible()
    expect(page.get_by_text("31", exact=True)).to_be_visible()


def test_an_uploaded_report_counts_as_fresh_even_if_it_shows_no_progress(page, server):
    fab = Path(__file__).parents[1] / "planning/loops/overdue/fab"
    upload_case(page, server, fab)
    solve_for(page, 0.5)
    expect(page.get_by_text("Finished after")).to_be_visible()
    go_to(page, "Data")
    upload(page, [fab / "lots.csv"])
    expect(page.get_by_text("The new WIP report is now in")).to_be_visible()
    go_to(page, "Replan")
    expect(page.get_by_role("switch", name="The WIP report is as of now")).to_be_checked()
    set_hour(page, "Now", "10")
    fill(page, "Time limit (s)", 0.5)
    press(page, "Replan from now")
    expect(page.get_by_text("Still running, and overdue: L1 on F1")).to_be_visible()


def test_markup_in_names_stays_text_in_the_report(browser, tmp_path):
    (tmp_path / "report.html").write_bytes(report_html(solve(awkward_case(), quick("dbsa+"))))
    page = new_page(browser, offline=True)
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator(".annotation-text").first).to_have_text("<b>wet</b>")
    expect(page.locator(".legendtext").filter(has_text="<img src=x")).to_be_visible()
    assert (page.title(), page.locator("img").count()) == ("Diffusion plan", 0)
    page.close()


def test_a_study_is_stopped_resumed_and_its_winner_adopted(page, server):
    upload_case(page, server, SAMPLE_FOLDER / "lots-30")
    page.goto(page.url.replace("/data", "/study"))
    for label, value in {"Seeds": 2, "Seconds per run": 1, "Population": 8, "Iterations": 3}.items():
        fill(page, label, value)
    press(page, "Start the study")
    expect(page.get_by_text("runs done")).to_be_visible()
    press(page, "Stop")
    press(page, "Resume")
    best_population = page.get_by_text("Best levels").inner_text().split()[3].strip(",")
    press(page, "Use these settings")
    expect(page.get_by_label("Population", exact=True)).to_have_value(best_population)


def test_an_ambiguous_date_is_asked_and_a_mapped_column_remembered(page, server, tmp_path):
    folder = shutil.copytree(SAMPLE_FOLDER / "template", tmp_path / "case")
    (folder / "lots.csv").write_text("Charge;Step;Recipe;Arrival;qlt\na;1;CLEAN;02/03/2026 06:00;5\n")
    page.goto(f"{server.url}/data")
    for first_time in (True, False):
        upload(page, sorted(folder.glob("*.csv")))
        page.get_by_text("Day first", exact=True).click()
        if first_time:
            choose(page, "lot in lots", "Charge")
            press(page, "Use these columns")
        expect(page.get_by_role("heading", name="Diffusion area" + " (2)" * (not first_time))).to_be_visible()
        expect(page.get_by_text("“Charge” is lot").last).to_be_visible()
        expect(page.get_by_text("No QTL has been read")).to_be_visible()
    (tmp_path / "broken.zip").write_text("not a zip")
    upload(page, [tmp_path / "broken.zip"])
    expect(page.get_by_text("Nothing was changed")).to_be_visible()
    expect(page.get_by_text("Ready to solve")).to_be_visible()


@needs_shared
def test_a_fabs_wip_report_from_upload_to_an_accepted_schedule(page, server, tmp_path):
    folder = SHARED / "floor/smt-hvlm-live"
    page.goto(f"{server.url}/data")
    upload(page, sorted(set(folder.glob("*.csv")) - {folder / "lots.csv"}))
    press(page, "Start a new case with these")
    page.goto(f"{server.url}/data")  # the next morning
    upload(page, [folder / "lots.csv"])
    choose(page, "Which case is this WIP report for", "Diffusion area")
    press(page, "Put it into this case")
    expect(page.get_by_text("Ready to solve, with 1 warning open: 921 lots (264 running)")).to_be_visible()
    solve_for(page, 2)
    expect(page.get_by_text("Finished after")).to_be_visible()
    schedule = download_schedule(page, tmp_path)
    download(page, "maintenance.csv", tmp_path)
    assert independent_check(folder, schedule) > 0


def test_a_column_is_mapped_with_its_unit_and_a_warning_follows_the_plan_until_settled(page, server, tmp_path):
    folder = shutil.copytree(SAMPLE_FOLDER / "template", tmp_path / "case")
    (folder / "lots.csv").write_text("lot,step,recipe,ZK,arrival\na,1,CLEAN,2,2026-03-02 06:00\na,2,OXIDE,,\n")
    (folder / "setups.csv").write_text("from_recipe,to_recipe,duration\nOXID,NITRIDE,45\n")
    (folder / "downtime.csv").unlink()
    (folder / "stillstand.csv").write_text("tool,start,Bis\nF-01,2026-03-02 08:00,2026-03-02 09:00\n")
    upload_case(page, server, folder)
    expect(page.get_by_text("No QTL has been read")).to_be_visible()
    page.get_by_text("Say which table a file is").click()
    for label, option in {"File or sheet": "lots", "Its column": "ZK", "Holds": "QTL (min)", "In": "Hours"}.items():
        choose(page, label, option)
    press(page, "Use this column")
    expect(page.get_by_text("1 lot, 3 tools, 1 QTL")).to_be_visible()
    choose(page, "File or sheet", "stillstand")
    choose(page, "Is the table", "downtime")
    press(page, "Use as this table")
    for label, option in {"Its column": "Bis", "Holds": "End"}.items():
        choose(page, label, option)
    press(page, "Use this column")
    expect(page.get_by_text("Ready to solve")).to_be_visible()
    solve_for(page, 0.1)
    expect(page.get_by_text("Finished after")).to_be_visible()
    download_schedule(page, tmp_path)
    assert "OXID”" in json.loads(download(page, "summary.json", tmp_path).read_text())["warnings"][0]
    press(page, "That is right")
    assert json.loads(download(page, "summary.json", tmp_path).read_text())["warnings"] == []
    assert Store(server.home).runs()[0].has_result
