"""Each morning's report, and what the planner has decided and answered before it."""

import zipfile

from playwright.sync_api import expect

from scheduler import solve
from scheduler.planning.changes import apply_changes
from scheduler.reading.case_inputs import Inputs
from scheduler.reading.recognition.sheets_to_tables import tables_from_files
from scheduler.workspace.records import DONE, PLAN
from scheduler.workspace.store import Store
from tests.browser import choose, download, go_to, in_a_browser, press, upload
from tests.cases import quick
from tests.live.fab import write_master_data

pytestmark = in_a_browser


def write_report(folder, *rows):
    (folder / "lots.csv").write_text("lot,route,state,ZK\n" + "".join(f"{row}\n" for row in rows))
    return folder / "lots.csv"


def test_a_report_asks_for_its_case_keeps_decisions_and_takes_answers_after_a_reload(page, server, tmp_path):
    folder, store = write_master_data(tmp_path / "fab"), Store(server.home)
    write_report(folder, "L1,A,waiting,2", "L2,A,waiting,3", "L3,B,hold,4")
    page.goto(f"{server.url}/data")
    upload(page, sorted(folder.glob("*.csv")))
    expect(page.get_by_text("Ready to solve")).to_be_visible()
    (case_id,) = store.case_names()
    go_to(page, "Solve")
    page.get_by_text("Queue time limits").click()
    choose(page, "Which QTLs", "Chosen lots")
    choose(page, "Which ones", "L1")
    page.keyboard.press("Escape")
    page.get_by_label("Minutes", exact=True).fill("45")
    press(page, "Apply to the case")
    expect(page.get_by_text("Changed 1 QTL")).to_be_visible()
    go_to(page, "Data")
    press(page, "Load sample")
    sample = store.case(next(iter(store.case_names())))

    page.goto(f"{server.url}/data")
    upload(page, [write_report(folder, "L1,A,waiting,2", "L4,A,waiting,5")])
    choose(page, "Which case is this WIP report for", "Diffusion area")
    press(page, "Put it into this case")
    expect(page.get_by_text("Your changes stay in force: QTLs of L1 are 45 min")).to_be_visible()
    assert [lot.steps[0].qtl for lot in store.case(case_id).inputs.case.lots] == [45, 120]
    assert store.revision(sample.id) == sample.revision

    page.reload()
    page.get_by_text("Say which table a file is").click()
    for label, option in {"Its column": "ZK", "Holds": "Weight"}.items():
        choose(page, label, option)
    press(page, "Use this column")
    expect(page.get_by_text("The files were read again")).to_be_visible()
    lots = store.case(case_id).inputs.case.lots
    assert [(lot.weight, lot.steps[0].qtl) for lot in lots] == [(2, 45), (5, 120)]

    (tmp_path / "planner.toml").write_text('horizon = 7\n[columns]\n"lots:ZK" = "wafers"\n')
    upload(page, [tmp_path / "planner.toml"])
    expect(page.get_by_text("now has the answers in planner")).to_be_visible()
    assert [lot.wafers for lot in store.case(case_id).inputs.case.lots] == [2, 5]
    with zipfile.ZipFile(download(page, "Download the case", tmp_path)) as archive:
        assert b"horizon = 7" in archive.read("planner.toml")

    upload(page, [write_report(folder, "L4,A,waiting,5")])
    expect(page.get_by_text("No longer in force: QTLs of L1 are 45 min")).to_be_visible()


def test_a_whole_upload_for_the_same_tools_does_not_leave_decisions_behind_unasked(page, server, tmp_path):
    folder, store = write_master_data(tmp_path / "fab"), Store(server.home)
    write_report(folder, "L1,A,waiting,", "L2,A,waiting,")
    decisions = [
        {"kind": "hot", "lot": "L1"},
        {"kind": "qtls", "scope": "all", "names": [], "action": "scale", "amount": 2},
    ]
    files = sorted(folder.glob("*.csv"))
    inputs = apply_changes(Inputs(tables_from_files([(file.name, file.read_bytes()) for file in files])), decisions)[0]
    case, settings = store.add_case("Morning", inputs), quick("dbsa+")
    store.update_run(store.add_run(case, "Plan", PLAN, inputs, settings, {}), DONE, solve(inputs.case, settings))

    write_report(folder, "L1,A,waiting,", "L3,A,waiting,")
    page.goto(f"{server.url}/data")
    upload(page, files)
    press(page, "Update that case")
    expect(page.get_by_text("Your changes stay in force: L1 is hot")).to_be_visible()
    lots = [(lot.name, lot.is_hot, lot.steps[0].qtl) for lot in store.case(case.id).inputs.case.lots]
    assert (lots, list(store.case_names())) == ([("L1", True, 240), ("L3", False, 240)], [case.id])

    upload(page, files)
    press(page, "Start a new case without them")
    go_to(page, "Replan")
    expect(page.get_by_text("This case lacks your changes there: L1 is hot; All QTLs")).to_be_visible()


def test_unread_columns_are_asked_about_once(page, server, tmp_path):
    folder, store = write_master_data(tmp_path / "fab"), Store(server.home)
    header = "lot,route,Curr Oper,state,since,Ampel\n"
    (folder / "lots.csv").write_text(f"{header}L1,A,20,waiting,-5,3\nL2,A,10,waiting,,4\n")
    page.goto(f"{server.url}/data")
    upload(page, sorted(folder.glob("*.csv")))
    expect(page.get_by_text("1 problem to fix")).to_be_visible()
    page.get_by_role("combobox", name="Curr Oper").click()
    page.get_by_role("option", name="Step", exact=True).click()
    press(page, "Use these answers")
    expect(page.get_by_text("Ready to solve, with 1 warning open")).to_be_visible()
    press(page, "Ignore it")
    expect(page.get_by_text("Ready to solve:")).to_be_visible()

    (folder / "lots.csv").write_text(f"{header}L2,A,20,waiting,-1,5\n")
    upload(page, [folder / "lots.csv"])
    expect(page.get_by_text("The new WIP report is now in")).to_be_visible()
    case = store.case(next(iter(store.case_names()))).inputs.case
    assert ([lot.steps[0].number for lot in case.lots], case.warnings) == ([20], ())
