"""What the reader asks instead of guessing, what holds whatever else is wrong, and the forms that it knows."""

from datetime import datetime

import pytest

from scheduler import InputError, check, replan, solve
from scheduler.reading.case_inputs import Inputs
from scheduler.reading.options import ReadOptions
from scheduler.reading.recognition.sheets_to_tables import tables_from_files
from tests.cases import quick

DAY = "2026-04-14"
HEADER = "lot,route,step,state,tool,since,as_of\n"
FILES = {
    "lots": f"{HEADER}a,R,10,waiting,,,{DAY} 06:00\n",
    "routes": "route,step,recipe,qtl\nR,10,clean,150\nR,20,bake,\n",
    "tools": "tool,tool_group,capacity\nW,wet,2\nF1,hot,2\nF2,hot,2\n",
    "recipes": "recipe,tool,duration\nclean,wet,25\nbake,hot,200\n",
}


def read(options=None, **changed):
    files = [(f"{name}.csv", text.encode()) for name, text in (FILES | changed).items()]
    return Inputs(tables_from_files(files, ReadOptions(**options or {})))


def report(*rows):
    return HEADER + "".join(f"{row},{DAY} 06:00\n" for row in rows)


def with_columns(table, **cells):
    header, *rows = FILES[table].splitlines()
    return "\n".join([",".join([header, *cells]), *(",".join([row, *cells.values()]) for row in rows)]) + "\n"


def stops(inputs, tool="F1"):
    return [(stop.start, stop.end) for stop in inputs.case.tool_named[tool].downtime]


def test_unread_columns_share_one_warning_until_each_is_answered():
    files = {"tools": with_columns("tools", Runs="11", Vendor="Acme"), "recipes": with_columns("recipes", Ramp="15")}
    (warning,) = read(**files).warnings
    assert "“Runs” in tools.csv; “Ramp” in recipes.csv" in warning and "Vendor" not in warning
    (rest,) = read({"columns": {"Runs": "ignore"}}, **files).warnings
    assert "Runs" not in rest and read({"settled": (warning,)}, tools=files["tools"]).warnings == []
    as_in_format_3 = "tools.csv: the column “Runs” is ignored. It looks like a rule."
    assert read({"settled": (as_in_format_3,)}, tools=files["tools"]).warnings == []


def test_free_text_is_no_question_but_a_wordy_status_is():
    texts = "Ask the day shift first", "Door seal was changed in May", "Slow to ramp since the rebuild"
    tools = "tool,tool_group,capacity,Info\nW,wet,2,{}\nF1,hot,2,{}\nF2,hot,2,{}\n"
    assert read(tools=tools.format(*texts)).warnings == []
    assert "“Info”" in read(tools=tools.format("", "Not released for production use", "")).warnings[0]


@pytest.mark.parametrize("state", ["Im Ofen", "Active", "running"])
@pytest.mark.parametrize("step", ["20", "99", ""])
def test_a_lot_in_a_furnace_keeps_it_busy(state, step):
    lots = report(f"x,R,{step},{state},F1,{DAY} 05:00", f"a,R,20,waiting,,{DAY} 05:50", "b,R,10,waiting,,")
    case = read({"set_aside": True}, lots=lots, tools="tool,tool_group,capacity\nW,wet,2\nF1,hot,2\n").case
    result = solve(case, quick("dispatch"))
    assert min(p.start for p in result.schedule.placements if p.tool == "F1" and not p.running) >= 140


def test_another_areas_step_in_our_furnace_lasts_through_a_replan():
    routes = "route,step,recipe,qtl,duration\nR,5,,,200\nR,10,clean,150,\nR,20,bake,,\n"
    case = read(lots=report(f"x,R,5,running,F1,{DAY} 05:00", f"a,R,20,waiting,,{DAY} 05:50"), routes=routes).case
    plan = solve(case, quick("dbsa+")).schedule
    for fresh in (False, True):
        again = replan(case, plan, 5, quick("dbsa+"), fresh=fresh)
        assert (again.schedule.of_step["x", 10].start >= 140, check(again.case, again.schedule)) == (True, [])


@pytest.mark.parametrize(
    ("rows", "step"),
    [
        ([f"a,R,10,Done,W,{DAY} 05:40"], 20),
        ([f"a,R,10,Tracked out,W,{DAY} 05:40"], 20),
        ([f"a,R,20,Tracked out,W,{DAY} 05:40"], 20),
        (["a,R,20,Pending,,", f"a,R,10,Closed,W,{DAY} 05:40"], 20),
    ],
)
def test_a_lot_is_at_its_first_step_that_is_not_done(rows, step):
    (lot,) = read(lots=report(*rows)).case.lots
    assert (lot.steps[0].number, lot.steps[0].start_by) == (step, 130)


@pytest.mark.parametrize(
    ("lots", "message"),
    [
        (report("a,R,10,waiting,,", "a,R,20,done,,"), "row 2, column state: Step 20 is done"),
        (report("a,R,10,waiting,,", "a,R,20,waiting,,", "b,R,10,,,", "c,R,10,,,"), "is also in row 2"),
        ("lot,route,step,state,Clean status\na,R,10,waiting,Done\n", "“waiting” beside Clean status “Done”"),
        ("lot,route,step,on_hold\na,R,10,HAYIR\nb,R,10,EVET\n", "The on_hold “EVET” is not known"),
        ("lot,route,Stufe\na,R,20\n", "If “Stufe” does, map it to step"),
        ("lot,route,step,Location\na,R,20,F1\n", "“Location” in lots.csv"),
        (f"lot,route,step,since\na,R,20,{DAY} 05:00\nb,R,20,2062-04-14 05:00\n", "row 3, column since"),
        (f"lot,route,step,since\na,R,20,{DAY} 05:00\nb,R,20,2026-05-14 05:00\n", "long after all the others"),
        ("lot,route\na,R\n", "every lot starts its route"),
    ],
)
def test_what_is_in_doubt_is_asked(lots, message):
    inputs = read(lots=lots)
    assert message in " ".join(map(str, inputs.problems or inputs.warnings))


def test_one_old_arrival_does_not_move_the_start():
    lots = f"lot,route,step,since,arrival\na,R,20,{DAY} 05:50,2026-04-13 04:00\nb,R,10,,\n"
    assert read(lots=lots).case.start == datetime(2026, 4, 14, 5, 50)


@pytest.mark.parametrize("lots", ["", HEADER, f"{HEADER}a,R,10,waiting,,,14th of April\n"])
def test_a_fault_in_the_lots_is_not_blamed_on_a_later_table(lots):
    problems = read(lots=lots, downtime=f"tool,start,end\nF1,{DAY} 08:00,{DAY} 09:00\n").problems
    assert {problem.table for problem in problems} == {"lots.csv"}


@pytest.mark.parametrize(
    ("period", "tools", "warned"),
    [
        ("2026-01-01,2026-04-13", ["F1"], False),
        (f"2020-01-01,{DAY}", ["F1", "F2"], False),
        (f",{DAY} 07:00", ["F1", "F2"], True),
        (f"{DAY} 07:00,9999-12-31", ["F1"], True),
    ],
)
def test_a_qualification_is_judged_at_the_plans_start(period, tools, warned):
    recipes = f"recipe,tool,duration,Valid from,Expiry date\nclean,wet,25,,\nbake,hot,200,,\nbake,F2,200,{period}\n"
    inputs = read(recipes=recipes)
    assert (list(inputs.case.recipes["bake"]), "bake on F2" in " ".join(inputs.warnings)) == (tools, warned)


def test_a_least_wait_over_several_steps_counts_those_between():
    routes = "route,step,recipe,transfer\nR,10,clean,5\nR,15,clean,\nR,20,bake,\n"
    (lot,) = read(routes=routes, qtls="route,from_step,to_step,Min Time,Max Time\nR,10,20,60,\n").case.lots
    assert [step.transfer for step in lot.steps] == [5, 30, 0]
    with pytest.raises(InputError, match="column min_wait: The least wait, 200 min, is above"):
        assert read(routes=with_columns("routes", min_wait="200")).case


@pytest.mark.parametrize(
    ("downtime", "expected"),
    [
        (f"tool,start,Hours\nF1,{DAY} 08:00,2\n", (120, 240)),
        (f"tool,start,end,Length (min)\nF1,{DAY} 08:00,{DAY} 10:00,120\n", (120, 240)),
        (f"tool,date,reason\nF1,{DAY},Holiday\n", (-360, 1080)),
        (f"tool,start,end\nF1,{DAY} 00:00,{DAY} 00:00\n", (-360, 1080)),
        (f"tool,start,end\nALL,{DAY} 08:00,{DAY} 10:00\n", (120, 240)),
        ("tool,start,end,every\nF1,2026-01-14 08:00,2026-01-14 10:00,monthly\n", (120, 240)),
        ("tool,start,end\nF1,46126.33333333,46126.41666667\n", (120, 240)),
        ("tool,start,end\nF1,8.00,10.00\n", (120, 240)),
        ("tool;start;end\nF1;8,00;10,00\n", (120, 240)),
        ("tool,start,end\nF1,46126,46126\n", (-360, 1080)),
        ("tool,start,end\nF1,22:00,2:00\n", (960, 1200)),
        ("tool,date,start,end\nF1,14.04.2026,8.00,10.00\n", (120, 240)),
    ],
)
def test_forms_of_downtime(downtime, expected):
    assert stops(read(downtime=downtime)) == [expected]


@pytest.mark.parametrize("title", ["WIP as of 14.04.2026 06:00", "Date: 14.04.2026\nTime: 06:00", "6:00 (14 Apr 2026)"])
def test_a_title_gives_the_reports_time(title):
    lots = f"{title}\nlot,route,step,since\na,R,20,{DAY} 05:40\n"
    assert read(lots=lots).case.start == datetime(2026, 4, 14, 6)


def test_zero_and_false_count_as_empty_only_where_they_can_mean_nothing_else():
    lots = report(f"a,R,20,waiting,0,{DAY} 05:40", "b,R,10,waiting,FAUX,0")
    inputs = read(
        lots=lots, routes="route,step,recipe,qtl,qtl_to_step,tool_group\nR,10,clean,0,0,0\nR,20,bake,False,0,0\n"
    )
    assert ([lot.steps[0].qtl for lot in inputs.case.lots], inputs.warnings) == ([None, 0], [])


def test_a_qualification_for_a_removed_tool_is_skipped():
    lots = "lot,step,recipe\na,1,bake\n"
    inputs = read(lots=lots, recipes=FILES["recipes"] + "bake,F3,180\n")
    assert (list(inputs.case.recipes["bake"]), "F3" in inputs.warnings[0]) == (["F1", "F2"], True)


@pytest.mark.parametrize(
    "lots",
    [
        report(f"x,R,20,running,f1,{DAY} 05:00", "a,R,10,,,"),
        f"lot,route,step,state,tool,track_in,as_of\nx,R,20,Active,F1,{DAY} 05:00,{DAY} 06:00\na,R,10,,,,\n",
    ],
)
def test_a_furnace_that_may_hold_a_lot_is_not_loaded(lots):
    inputs = read({"set_aside": True}, lots=lots, tools="tool,tool_group,capacity\nW,wet,2\nF1,hot,2\n")
    assert inputs.warnings and solve(inputs.case, quick("dispatch")).schedule.of_step["a", 20].start >= 140


@pytest.mark.parametrize("until", ["0", "2026-04-10 08:00"])
def test_a_lot_stays_held_while_its_state_says_so(until):
    lots = f"lot,route,step,state,hold_until,as_of\na,R,10,,,{DAY} 06:00\nb,R,10,hold,{until},\n"
    assert read(lots=lots).case.on_hold == ("b",)


def test_last_nights_daily_stop_may_still_last():
    assert stops(read(downtime="tool,start,end,every\nF1,22:00,10:00,daily\n"))[:2] == [(-480, 240), (960, 1680)]


def test_a_row_without_a_tick_qualifies_nothing():
    recipes = "recipe,tool,duration,qualified\nclean,wet,25,X\nbake,F1,200,X\nbake,F2,200,\n"
    assert list(read(recipes=recipes).case.recipes["bake"]) == ["F1"]
    assert "without a mark" in read(recipes=recipes.replace("X", "Y")).warnings[0]


@pytest.mark.parametrize("state", ["HOLD", "WAIT", "Scrapped", "Abbruch"])
def test_an_open_track_in_keeps_the_furnace_busy_whatever_the_state(state):
    header = "lot,route,step,state,tool,track_in,track_out,as_of\n"
    lots = f"{header}a,R,20,{state},F1,{DAY} 05:00,,{DAY} 06:00\nb,R,10,WAIT,,,,{DAY} 06:00\nc,R,10,WAIT,,,,\n"
    (inside,) = read({"set_aside": True}, lots=lots).case.occupied
    assert (inside.tool, inside.end) == ("F1", 140)


def test_a_held_lot_with_a_tool_and_no_time_is_a_warning():
    (warning,) = read(lots=report("a,R,20,hold,F1,", "b,R,10,waiting,,")).warnings
    assert "count as not inside it" in warning


@pytest.mark.parametrize(
    "form", ["仕掛一覧 2026年4月14日 18時00分\n{}", "WIP_20260414_1800\n{}", "{}Generated 2026-04-14 18:00\n"]
)
def test_the_reports_time_is_found_above_or_below_it(form):
    assert read(lots=form.format("lot,route,step\na,R,10\n")).case.start == datetime(2026, 4, 14, 18)


def test_a_title_whose_time_cannot_be_read_is_a_warning():
    (warning,) = read(lots="Lista del 14 abril 2026 a las 18:00\nlot,route,step\na,R,10\n").warnings
    assert "as_of" in warning
