from dataclasses import replace
from datetime import timedelta

import pytest

from scheduler import replan, solve
from scheduler.analysis.headline import decided_recleans, figures_table, uncounted_losses
from scheduler.planning.changes import apply_changes
from scheduler.planning.edits import Editor
from scheduler.planning.moves import Move
from scheduler.planning.simulating.simulation import Simulation, play, with_known_clocks
from scheduler.reading.case_inputs import Inputs
from scheduler.reading.recognition.sheets_to_tables import tables_from_files
from scheduler.reports.plots.gantt import View, tool_gantt
from scheduler.reports.shift_sheet import shift_sheet
from scheduler.workspace.codec import decode_result, encode_result
from tests.cases import clean_and_bake, lot, quick
from tests.live.fab import MASTER_DATA, MORNING

SETTINGS = quick("dbsa+")


def with_tool_down(inputs, **downtime):
    return apply_changes(inputs, [{"kind": "tool_down", **downtime}])[0].case


@pytest.mark.parametrize(("reported", "now", "is_aborted"), [(0, 0, True), (-5, 0, True), (-5, 7, True), (6, 7, False)])
def test_a_failure_aborts_a_batch_unless_a_later_report_shows_it_running(reported, now, is_aborted):
    def at(minutes):
        return str(MORNING + timedelta(minutes=120 + minutes))

    def report(minutes):
        lots = f"lot,route,step,state,tool,since,as_of\nL1,A,20,running,F1,{at(-60)},{at(minutes)}\n"
        files = [(name, text.encode()) for name, text in (MASTER_DATA | {"lots.csv": lots}).items()]
        return Inputs(tables_from_files(files), MORNING)

    old = solve(report(-30).case, SETTINGS).schedule
    case = with_tool_down(report(reported), tool="F1", start=at(0), end=at(300), is_sudden=True)
    first = replan(case, old, 120 + now, SETTINGS, fresh=True)
    assert not (is_aborted and any("fails while it runs" in warning for warning in first.case.warnings))
    for result in first, replan(case, first.schedule, 121 + now, SETTINGS):
        assert result.summary()["recleans"] == (["L1"] if is_aborted else [])
        chart = tool_gantt(result.case, result.schedule, View(period=(0, 600)))
        assert ("Cut short" in [trace.name for trace in chart.data]) == is_aborted


@pytest.mark.parametrize(("step", "tool", "lost"), [(10, "W1", {}), (20, "F1", {"be cleaned again": ["L1"]})])
def test_an_aborted_clean_is_no_missed_qtl_but_an_aborted_bake_is(step, tool, lost):
    lots = f"lot,route,step,state,tool,since\nL1,A,{step},running,{tool},{MORNING}\n"
    base = Inputs(tables_from_files([(n, text.encode()) for n, text in (MASTER_DATA | {"lots.csv": lots}).items()]))
    case = with_tool_down(base, tool=tool, start="10", end="100", is_sudden=True)
    solved = solve(case, SETTINGS)
    replans = [replan(case, old.schedule, 10, SETTINGS) for old in (solve(base.case, SETTINGS), solved)]
    assert [bool(decided_recleans(result)) for result in replans] == [bool(lost)] * 2
    for result in solved, *replans:
        assert result.lost_qtls == lost and result.schedule.of_step["L1", 10].start >= 10
        assert f"Downtime aborted the batch in {tool} at" in shift_sheet(result, 10)
        assert result.kpis.recleans - result.kpis.reruns == len(result.recleaned_for_a_qtl) == len(lost)


def baking(**downtime):
    lots = f"lot,route,step,state,tool,since\nL1,A,20,running,F1,{MORNING}\n"
    base = Inputs(tables_from_files([(n, text.encode()) for n, text in (MASTER_DATA | {"lots.csv": lots}).items()]))
    return with_tool_down(base, tool="F1", start="10", end="100", **downtime)


def test_an_aborted_bake_that_runs_again_without_a_clean_is_shown_as_breaking_its_qtl():
    case, settings = baking(is_sudden=True), replace(SETTINGS, when_late="run")
    solved = solve(case, settings)
    moved = Editor(solved).moving(Move((("L1", 20),), "F1", 500))
    for result in solved, moved, replan(case, solved.schedule, 10, settings):
        assert result.lost_qtls == {"run late": ["L1"]} and uncounted_losses(result) == "besides 1 to rerun late"
        assert "which breaks their QTL: L1" in shift_sheet(result, 10)


@pytest.mark.parametrize(("repaired", "lost"), [(70, {}), (600, {"be cleaned again": ["L1"]})])
def test_an_aborted_bake_keeps_the_qtl_clock_that_an_earlier_report_showed(repaired, lost):
    def at(minutes):
        return str(MORNING + timedelta(minutes=minutes))

    def report(row):
        lots = f"lot,route,step,state,tool,since,as_of\nL1,A,20,{row}\n"
        files = MASTER_DATA | {"lots.csv": lots}
        return Inputs(tables_from_files([(name, text.encode()) for name, text in files.items()]), MORNING)

    old = solve(report(f"waiting,,{at(30)},{at(35)}").case, SETTINGS).schedule
    running = report(f"running,F1,{at(40)},{at(45)}")
    furnaces = running.case.durations(running.case.step("L1", 20))
    failure = {"kind": "tool_down", "start": at(50), "end": at(repaired), "is_sudden": True}
    case = apply_changes(running, [failure | {"tool": tool} for tool in furnaces])[0].case
    first = replan(case, old, 50, SETTINGS, fresh=True)
    for result in first, decode_result(encode_result(first), case), replan(case, first.schedule, 51, SETTINGS):
        assert result.lost_qtls == lost and result.kpis.qtls == 1 and not result.kpis.broken_qtls
        assert (("L1", 10) in result.schedule.of_step) == bool(lost)


def reported(row):
    lots = f"lot,route,step,state,tool,since,as_of\nL1,A,{row},{MORNING},{MORNING}\n"
    return Inputs(tables_from_files([(n, text.encode()) for n, text in (MASTER_DATA | {"lots.csv": lots}).items()]))


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("20,running,F1", {"kind": "tool_down", "tool": "F1", "start": "0", "end": "600", "is_sudden": True}),
        ("20,waiting,", {"kind": "hold", "lots": ["L1"], "start": "0", "until": "600"}),
    ],
)
def test_a_re_clean_that_has_not_begun_is_taken_back_only_once_its_cause_is_gone(row, cause):
    base = reported(row)
    no_bench = {"kind": "tool_down", "tool": "W1", "start": "0", "end": "30"}
    troubled = apply_changes(base, [cause, no_bench])[0].case
    first = replan(troubled, solve(base.case, SETTINGS).schedule, 0, SETTINGS)
    again, mended = (replan(case, first.schedule, 2, SETTINGS) for case in (troubled, base.case))
    assert first.lost_qtls == again.lost_qtls == {"be cleaned again": ["L1"]}
    assert (">On hold</td>" in shift_sheet(again, 2)) == (cause["kind"] == "hold")
    assert not mended.lost_qtls and "No longer sent back: L1." in mended.notes
    assert [(placed.step, placed.running) for placed in mended.schedule.placements] == [(20, "running" in row)]
    assert decode_result(encode_result(mended), base.case).schedule == mended.schedule


def test_the_sheet_names_a_batch_that_is_to_finish_on_a_tool_that_is_down():
    assert "F1 is down while it runs L1" in shift_sheet(solve(baking(), SETTINGS), 10)


@pytest.mark.parametrize(("ends", "misses"), [({("L1", 10): -5.0}, 0), ({("L1", 10): -500.0}, 1), ({}, 1)])
def test_on_the_simulated_floor_an_aborted_lot_holds_a_qtl_whose_clock_is_known(ends, misses):
    lots = f"lot,route,step,state,tool,since\nL1,A,20,running,F1,{MORNING}\n"
    base = Inputs(tables_from_files([(n, text.encode()) for n, text in (MASTER_DATA | {"lots.csv": lots}).items()]))
    case = with_known_clocks(with_tool_down(base, tool="F1", start="10", end="30", is_sudden=True), ends)
    played = play(case, Simulation(variation=0), replace(SETTINGS, set_aside=True), 1)
    assert {outcome.qtl_misses for outcome, _ in played} == {misses}


@pytest.mark.parametrize(("tool", "words"), [("bench", "Re-clean of a"), ("furnace", "Rerun of a")])
def test_only_a_step_that_is_repeated_on_a_bench_is_called_a_re_clean(tool, words):
    result = solve(clean_and_bake(lot("a")), SETTINGS)
    steps = tuple(replace(placed, reclean=placed.tool == tool) for placed in result.schedule.placements)
    result = replace(result, schedule=replace(result.schedule, placements=steps))
    assert words in shift_sheet(result, 0)
    figures = figures_table({"Plan": result.kpis})["Figure"].tolist()
    assert ("Lots to re-clean" in figures, "Lots to rerun" in figures) == (tool == "bench", tool == "furnace")
