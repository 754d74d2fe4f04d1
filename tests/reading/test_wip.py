"""The tables of the floor: a WIP report, routes, wafers and maintenance."""

import math
import shutil
from pathlib import Path

import pytest

from scheduler import InputError, check, read_case, solve
from scheduler.model.case import BatchRule, Maintenance
from scheduler.reading.building.families import separation_note, with_one_family
from scheduler.reading.building.whole_case import build_case
from scheduler.reading.recognition.sheets_to_tables import tables_from_files
from scheduler.reports.workbooks import case_workbook
from scheduler.samples.catalogue import SAMPLE_FOLDER, sample_tables
from scheduler.samples.fab_generator import generate_fab
from tests.cases import quick, run_cli

FILES = {
    "lots": "lot,route,step\na,R,1\n",
    "routes": "route,step,recipe,qtl,qtl_to_step,transfer\nR,1,clean,500,3,\nR,2,clean,60,,10\nR,3,bake,,,\n",
    "tools": "tool,tool_group,capacity,max_wafers\nW,wet,2,\nF,hot,2,50\n",
    "recipes": "recipe,tool,duration,interval\nclean,wet,30,10\nbake,hot,100,\n",
}
WIP = "lot,route,step,state,tool,since,qtl_since,wafers\n"


def case_from(**changed):
    return build_case(tables_from_files((f"{name}.csv", text.encode()) for name, text in (FILES | changed).items()))


def test_clocks_become_deadlines():
    case = case_from(lots=WIP + "a,R,3,,,-5,-460,\nb,R,2,running,W,-5,-100,10\nc,R,3,On Hold,,,,\nd,R,,,,,,\n")
    a, b, d = case.lots
    assert [(step.number, step.not_before, step.start_by) for step in a.steps] == [(3, 5, 40)]
    assert (b.running, b.wafers, [step.start_by for step in b.steps]) == (("W", -5), 10, [None, 400])
    assert (case.on_hold, len(d.steps), case.warnings) == (("c",), 3, ())


def test_a_clock_whose_start_is_not_given_is_a_warning_with_the_lots():
    (nested, direct) = case_from(lots=WIP + "a,R,3,,,,,\nb,R,3,,,-5,,\n").warnings
    assert nested.endswith("“qtl_since” it cannot be held for: a and b.")
    assert direct.endswith("“since” it cannot be held for: a.")


def test_nothing_is_planned_before_the_report_was_taken():
    lots = "lot,route,step,state,tool,since,arrival\na,R,1,running,W,2026-03-02 09:00,2026-03-02 06:00\nb,R,1,,,,\n"
    case = case_from(lots=lots)
    assert case.warnings == ()
    assert case.date_at(min(placed.start for placed in solve(case, quick("dbsa+")).schedule.placements)).hour == 9


def test_a_tools_own_row_replaces_its_groups_and_a_down_tool_may_return():
    tools = "tool,tool_group,capacity,state,available_at\nW,wet,2,down,30\nF,hot,2,DOWN,\nG,hot,2,,\n"
    recipes = "recipe,tool,duration,min_wafers\nclean,wet,30,\nbake,G,90,\nbake,hot,100,50\n"
    case = case_from(tools=tools, recipes=recipes, downtime="tool,start,end,duration\nG,0,400,100\n")
    assert [(tool.down, tool.max_wafers) for tool in case.tools] == [
        (False, math.inf),
        (True, math.inf),
        (False, math.inf),
    ]
    assert (case.rules, case.tools[2].maintenance) == ({("bake", "F"): BatchRule(50)}, (Maintenance(0, 400, 100),))


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"lots": "lot,route\na,Q\n"}, "lots.csv, row 2, column route: “Q” is not in the routes table"),
        ({"lots": "lot,route,step\na,R,7\n"}, "row 2, column step: Route “R” has no step 7"),
        ({"lots": "lot,route,step\na,R,1\na,R,2\n"}, "row 3, column lot: Lot “a” is also in row 2"),
        ({"lots": WIP + "a,R,1,,,,,60\n"}, "row 2, column wafers: Lot “a” has 60 wafers"),
        ({"lots": WIP + "a,R,1,lost,,,,\n"}, "row 2, column state"),
        ({"lots": WIP + "a,R,1,running,,-5,,\n"}, "row 2, column tool: Lot “a” is running"),
        ({"lots": WIP + "a,R,1,hold,,,,\n"}, "Every lot is on hold"),
        ({"routes": ""}, "The routes table has no rows"),
        ({"routes": "route,step,recipe\nR,1,claen\n"}, "“claen” \\(is it “clean”"),
        (
            {"recipes": "recipe,tool,duration,min_wafers,max_wafers\nclean,W,9,,\nbake,F,9,40,30\n"},
            "row 3, column min_w",
        ),
        ({"recipes": "recipe,tool,duration,min_wafers\nclean,W,9,\nbake,F,9,75\n"}, "F takes 50 wafers at most"),
        ({"recipes": "recipe,tool,duration,interval\nclean,W,9,10\nbake,F,9,\n"}, "row 2, column interval"),
        ({"downtime": "tool,start,end,duration\nF,0,60,61\n"}, "row 2, column duration: 61 min is longer"),
        ({"downtime": "tool,start,end,duration\nF,0,60,40\nF,0,70,40\n"}, "row 3, column duration: .* do not all fit"),
    ],
)
def test_bad_input_is_located(changed, message):
    with pytest.raises(InputError, match=message):
        case_from(**changed)


@pytest.mark.parametrize(
    ("rows", "warning", "free_at"),
    [
        ("a,R,1,running,F,-5,,\n", "F is not qualified for “clean”", 25),
        ("a,R,3,running,F,-5,,\nb,R,3,running,F,-50,,\n", "F runs b and a since different times", 95),
        ("a,R,3,running,F,-5,,30\nb,R,3,running,F,-5,,\n", "has 55 wafers where 50 is the most", 95),
        ("a,R,3,running,F,,,\n", "running without “since”", 100),
    ],
)
def test_what_is_running_stands_with_a_warning(rows, warning, free_at):
    case = case_from(lots=WIP + rows + "next,R,3,waiting,,-10,-60,\n")
    assert warning in case.warnings[0]
    assert solve(case, quick("dbsa+", when_late="run")).schedule.of_step["next", 3].start >= free_at


def test_batches_may_overlap_on_a_bench_with_an_interval():
    case = case_from(
        lots=WIP + "a,R,1,running,W,-15,,\nb,R,1,running,W,-5,,\nc,R,1,,,,,\n", routes="route,step,recipe\nR,1,clean\n"
    )
    assert solve(case, quick("dispatch")).schedule.of_step["c", 1].start == 5


def test_lots_kept_apart_by_their_tool_groups_are_pointed_out():
    tables = sample_tables("lots-30")
    assert "different tool groups ahead" in separation_note(build_case(tables))
    assert separation_note(build_case(with_one_family(tables))) == separation_note(case_from()) == ""


@pytest.mark.parametrize("name", ["fab", "template-wip"])
def test_the_wip_samples_are_clean_and_survive_a_workbook(name):
    case = read_case(SAMPLE_FOLDER / name)
    assert case.warnings == ()
    assert build_case(tables_from_files([("case.xlsx", case_workbook(sample_tables(name)))])) == case


@pytest.mark.parametrize(("lots", "tightness"), [(1, 0.5), (40, 1), (300, 0.5)])
def test_generated_floors_can_be_planned(lots, tightness):
    case = build_case(generate_fab(lots, tightness=tightness))
    assert check(case, solve(case, quick("dbsa+")).schedule) == []


@pytest.mark.slow
def test_the_command_takes_the_days_report_apart_from_the_rest(tmp_path):
    folder = shutil.copytree(SAMPLE_FOLDER / "template-wip", tmp_path / "floor")
    report = (folder / "lots.csv").rename(tmp_path / "monday.csv")
    assert (
        run_cli("solve", folder, "--wip", report, "--out", tmp_path / "plan", "--moves", 999, "--strict").returncode
        == 0
    )
    assert run_cli("check", folder, tmp_path / "plan/schedule.csv", "--wip", report).returncode == 0
    (tmp_path / "plan/maintenance.csv").unlink()
    assert "maintenance" in run_cli("check", folder, tmp_path / "plan/schedule.csv", "--wip", report).stdout


def test_a_merged_cell_in_an_ods_file_holds_for_each_of_its_rows():
    case = read_case(Path(__file__).with_name("mes") / "ods-merged.ods")
    assert [lot.steps[0].qtl for lot in case.lots] == [60, 60]


def test_a_start_by_in_routes_is_used_and_not_called_ignored():
    files = FILES | {"routes": "route,step,recipe,start_by\nR,1,clean,45\n"}
    tables = tables_from_files((f"{name}.csv", text.encode()) for name, text in files.items())
    case = build_case(tables)
    assert (case.lots[0].steps[0].start_by, case.warnings, tables.notes) == (45, (), ())
