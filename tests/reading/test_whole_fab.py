"""A whole fab's export is cut down to the area. The expected figures are worked out by hand."""

import io

import pandas as pd
import pytest

from scheduler import InputError, check, read_case, read_schedule, replan, solve
from scheduler.model.floor import NO_WAITING_WITHIN
from scheduler.reports.folder import write_files
from scheduler.reports.outputs import output_files
from tests.cases import quick

TOOLS = "tool,tool_group,capacity\nW1,wet,2\nF1,hot,4\nF2,hot,4\n"
RECIPES = "recipe,tool,duration,min_wafers\nCLEAN,wet,30,\nOX,hot,100,\nPOLY,hot,200,75\n"
ROUTES = """route,step,sequence,recipe,duration,usual_wait,qtl,qtl_to_step
R,10.A,1,LITHO,60,40,,
R,10.B,2,ETCH,20,10,,
R,20,3,CLEAN,,,90,30
R,25,4,MEASURE,15,50,,
R,30,5,OX,,,,
R,40,6,IMPLANT,1000,0,,
R,50,7,OX,,,,
P,1,1,POLY,,,,
"""
LOTS = "lot,route,step,state,since,tool\n"


def fab(lots, routes=ROUTES, horizon=None, set_aside=False, **more):
    texts = {"tools": TOOLS, "recipes": RECIPES, "routes": routes, "lots": lots} | more
    frames = {name: pd.read_csv(io.StringIO(text), dtype=str) for name, text in texts.items()}
    return read_case(frames, horizon=horizon, set_aside=set_aside)


def plan(case, **settings):
    result = solve(case, quick("dbsa+", **settings))
    assert check(result.case, result.schedule) == []
    return result


def starts(result):
    return {(placed.lot, str(placed.step)): placed.start for placed in result.schedule.placements}


@pytest.mark.parametrize(
    ("row", "arrival"),
    [
        ("10.A,running,-45,L1", 15 + 30),
        ("10.A,running,-500,L1", 0 + 30),
        ("10.A,waiting,-25,", 15 + 60 + 30),
        ("10.A,waiting,-500,", 0 + 60 + 30),
    ],
)
def test_a_lot_arrives_when_its_outside_steps_are_done(row, arrival):
    # The measurement is a transfer, without its usual wait since a QTL runs. Step 50 is beyond the horizon.
    assert starts(plan(fab(f"{LOTS}A,R,{row}\n"))) == {("A", "20"): arrival, ("A", "30"): arrival + 30 + 15}


def test_the_horizon_takes_in_the_step_that_ends_a_qtl():
    lots = f"{LOTS}A,R,20,waiting,0,\nB,R,40,waiting,0,\n"
    near = plan(fab(lots, horizon=0.1))
    assert (set(starts(near)), list(near.left_out)) == ({("A", "20"), ("A", "30")}, ["B"])
    assert ("B", "50") in starts(plan(fab(lots, horizon=24)))


def test_a_clock_that_starts_outside_counts_from_its_estimate():
    routes = ROUTES.replace("ETCH,20,10,,", "ETCH,20,10,25,20")
    lot = fab(f"{LOTS}A,R,10.B,running,-5,E1\n", routes).lots[0]
    assert (lot.arrival, lot.steps[0].start_by) == (15, 40)


def test_lots_that_cannot_fill_a_batch_wait_for_later_ones():
    lots = f"{LOTS}A,P,1,waiting,0,\nB,R,30,waiting,0,\n"
    waiting = plan(fab(lots, horizon=12))
    assert (set(starts(waiting)), list(waiting.left_out)) == ({("B", "30")}, ["A"])
    assert ("A", "1") in starts(plan(fab(lots, horizon=12), short_run_cost=1))


@pytest.mark.parametrize(("since", "waits"), [(-15, True), (-100, False)])
def test_a_lot_with_a_pressing_clock_does_not_wait_for_one_that_is_stuck_outside(since, waits):
    routes = f"{ROUTES}Q,1,1,ETCH,20,0,60,\nQ,2,2,POLY,,,,\n"
    here = "".join(f"{name},Q,2,waiting,-30,\n" for name in "AB")
    result = plan(fab(f"{LOTS}{here}C,Q,1,running,{since},E1\n", routes))
    steps = result.schedule.of_step
    assert (steps["A", 2].batch == steps["C", 2].batch) == waits
    assert any("Overdue outside the area" in note for note in result.notes) != waits


def test_a_clock_that_has_run_out_puts_off_no_lot_that_is_stuck_outside():
    routes = f"{ROUTES}Q,1,1,ETCH,20,0,60,\nQ,2,2,POLY,,,,\nN,1,1,ETCH,20,0,,\nN,2,2,POLY,,,,\n"
    late = "".join(f"{name},Q,2,waiting,-90,\n" for name in "AB")
    result = solve(fab(f"{LOTS}{late}C,N,1,running,-100,E1\n", routes), quick("dbsa+", when_late="run"))
    assert starts(result)["C", "2"] < NO_WAITING_WITHIN
    assert not any("Overdue outside the area" in note for note in result.notes)
    assert any("break a QTL" in note and "A and B" in note for note in result.notes)


def test_an_outside_step_without_a_duration_leaves_the_lot_out():
    case = fab(f"{LOTS}A,R,10.A,waiting,0,\nB,R,20,waiting,0,\n", ROUTES.replace("ETCH,20", "ETCH,"))
    assert ([lot.name for lot in case.lots], "A" in " ".join(case.warnings)) == (["B"], True)


def test_several_qtls_from_one_step_all_hold():
    routes = "route,step,recipe\nR,1,CLEAN\nR,2,OX\nR,3,OX\n"
    qtls = "route,from_step,to_step,qtl\nR,1,2,20\nR,1,3,150\n"
    downtime = "tool,start,end\nF1,200,400\nF2,0,400\n"
    found = starts(plan(fab(f"{LOTS}A,R,1,waiting,0,\n", routes, qtls=qtls, downtime=downtime)))
    # Steps 2 and 3 do not both fit before the downtime, and step 2 alone would leave step 3 too late.
    assert (found["A", "2"], found["A", "3"]) == (400, 500) and found["A", "1"] >= 350


def test_step_ids_survive_a_replan(tmp_path):
    routes = "route,step,sequence,recipe\nR,0020.B,1,CLEAN\nR,0010,2,OX\n"
    case = fab(f"{LOTS}A,R,0020.B,waiting,0,\n", routes)
    write_files(output_files(plan(case)), tmp_path)
    again = replan(case, read_schedule(tmp_path / "schedule.csv", case), 10, quick())
    assert starts(again) == {("A", "0020.B"): 0, ("A", "0010"): 30}


def test_a_lot_keeps_to_its_tools():
    lots = "lot,route,step,only_on,not_on\nA,R,50,F2,\nB,R,50,,F2\n"
    assert {placed.lot: placed.tool for placed in plan(fab(lots)).schedule.placements} == {"A": "F2", "B": "F1"}


def test_a_lot_follows_its_revision_or_the_active_one():
    routes = "route,revision,active,step,recipe\nR,1,no,1,CLEAN\nR,2,yes,1,OX\n"
    case = fab("lot,route,revision,step\nA,R,1,1\nB,R,,1\n", routes)
    assert {placed.lot: placed.recipe for placed in plan(case).schedule.placements} == {"A": "CLEAN", "B": "OX"}


def test_downtime_repeats():
    lots = "lot,route,step,arrival,only_on\nA,R,50,1400,F1\n"
    assert starts(plan(fab(lots, downtime="tool,start,end,every\nF1,0,60,1440\n"))) == {("A", "50"): 1500}


def test_faulty_lots_are_set_aside_unless_most_are():
    good, faulty = "A,R,20,waiting,0,\nB,R,20,waiting,0,\n", "X,NEW,1,waiting,0,\n"
    with pytest.raises(InputError):
        fab(LOTS + good + faulty)
    assert list(plan(fab(LOTS + good + faulty, set_aside=True)).left_out) == ["X"]
    with pytest.raises(InputError):
        fab(LOTS + good + faulty + faulty.replace("X", "Y") + faulty.replace("X", "Z"), set_aside=True)


@pytest.fixture
def folder(tmp_path):
    for name, text in {"tools": TOOLS, "recipes": RECIPES, "routes": ROUTES}.items():
        (tmp_path / f"{name}.csv").write_text(text)
    (tmp_path / "lots.csv").write_text("lot,route,step\nA,R,50\n")
    return tmp_path


def test_an_unused_column_of_few_words_is_a_warning_until_its_words_are_mapped(folder):
    rows = [f"L{number},R,50,{word}" for number, word in enumerate(["GRUEN", "ROT", "GRUEN", "ALT", "GRUEN", "ROT"])]
    (folder / "lots.csv").write_text("\n".join(["lot,route,step,Ampel", *rows, ""]))
    assert "Ampel" in " ".join(read_case(folder).warnings)
    (folder / "planner.toml").write_text('[values."lots:Ampel"]\nROT = "hold"\nALT = "skip"\nGRUEN = "keep"\n')
    case = read_case(folder)
    assert ([lot.name for lot in case.lots], case.warnings) == (["L0", "L2", "L4"], ())


def test_a_wrong_settings_file_says_what_is_wrong(folder):
    (folder / "planner.toml").write_text("horizont = 8\n")
    with pytest.raises(InputError, match=r"planner\.toml.*“horizont” is not a setting"):
        read_case(folder)


def test_an_empty_file_is_a_warning(folder):
    (folder / "downtime.csv").write_text("")
    assert "downtime.csv" in " ".join(read_case(folder).warnings)


@pytest.mark.parametrize(
    ("name", "encoding"), [("試作ロットの一", "cp932"), ("시험용로트", "cp949"), ("Опытная партия", "cp1251")]
)
def test_windows_encodings_keep_names(folder, name, encoding):
    (folder / "lots.csv").write_bytes(f"lot,route,step\n{name},R,50\n".encode(encoding))
    assert read_case(folder).lots[0].name == name
