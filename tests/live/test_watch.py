"""The live loop, a look at a time."""

import errno
import sqlite3
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from scheduler.model.last_day import last_day
from scheduler.planning.changes import apply_changes
from scheduler.planning.edits import Editor
from scheduler.planning.moves import Move
from scheduler.workspace.live_cases import NEWEST_KEPT, live_case, surplus
from scheduler.workspace.records import DONE, EDIT
from tests.live.fab import Fab, dispatch_list, running, status_in, waiting

LOTS = waiting("L1"), waiting("L2"), waiting("L3", "B"), waiting("L4", "B")


@pytest.fixture
def fab(tmp_path, monkeypatch):
    monkeypatch.setattr("scheduler.reports.html.get_plotlyjs", str)
    fab = Fab(tmp_path)
    assert fab.report(0, *LOTS) == "ok"
    return fab


def edit_in_the_app(fab, make):
    case, result = fab.store.case(fab.watch.case_id), make(Editor(fab.watch.plan))
    fab.store.update_run(fab.store.add_run(case, "Edited plan", EDIT, case.inputs, result.settings, {}), DONE, result)


def change_in_the_app(fab, change):
    case = fab.store.case(fab.watch.case_id)
    fab.store.update_case(case, apply_changes(case.inputs, [change])[0])


def test_the_folder_gets_a_replans_files_the_list_and_the_status(fab):
    assert {path.name for path in fab.out.iterdir()} >= {"schedule.csv", "summary.json", "plan.xlsx", "report.html"}
    assert list(dispatch_list(fab.out)[0]) == ["tool", "order", "batch", "recipe", "lot", "step", "start_time"]
    assert [row["order"] for row in dispatch_list(fab.out) if row["tool"] == "W1"] == ["1", "1", "2", "2"]
    status = status_in(fab.out)
    assert list(status) == ["state", "message", "as_of", "planned_at"]
    assert datetime.fromisoformat(status["as_of"]) == fab.at(0).astimezone()


def test_a_batch_that_has_started_leaves_the_list(fab):
    assert fab.report(5, running("L1", "W1", 1), running("L2", "W1", 1), *LOTS[2:]) == "ok"
    assert ("L1", 10) not in fab.loads() and fab.loads()["L1", 20][1] == 31


def test_a_report_with_no_news_changes_only_the_status(fab):
    before = (fab.out / "dispatch.csv").stat().st_mtime_ns
    assert fab.report(5, *LOTS) == "ok"
    assert (fab.plan_count(), (fab.out / "dispatch.csv").stat().st_mtime_ns) == (1, before)
    assert datetime.fromisoformat(status_in(fab.out)["as_of"]) == fab.at(5).astimezone()


def test_a_floor_that_has_fallen_behind_gets_new_times(fab):
    assert fab.report(40, *LOTS) == "ok"
    assert min(minute for _, minute in fab.loads().values()) == 40


def test_a_batch_about_to_be_loaded_stays_although_a_hot_lot_has_come(fab):
    first = {lot for (lot, step), place in fab.loads().items() if place == ("W1", 0)}
    assert fab.report(2, *LOTS, waiting("HOT", "B", weight=100)) == "ok"
    assert {lot for (lot, step), place in fab.loads().items() if place == ("W1", 2)} == first
    assert fab.loads()["HOT", 10] == ("W1", 32)


def test_a_batch_about_to_be_loaded_gives_way_to_a_qtl(tmp_path):
    fab, busy = Fab(tmp_path), (running("X1", "F2", -5, step=20), running("X2", "F2", -5, step=20))
    assert fab.report(0, *busy, waiting("L1", step=20, since=0), waiting("L2", step=20, since=0)) == "ok"
    assert fab.loads()["L1", 20] == ("F1", 0)
    rows = waiting("L1", step=20, since=0), waiting("L2", step=20, since=0), waiting("N", "B", 20, since=-110)
    assert fab.report(2, *busy, *rows) == "ok"
    assert (fab.loads()["N", 20], fab.loads()["L1", 20]) == (("F1", 2), ("F1", 102))


def test_a_move_made_in_the_app_reaches_the_list_and_holds(fab):
    edit_in_the_app(fab, lambda editor: editor.moving(Move((("L1", 20), ("L2", 20)), "F2", 140)))
    assert fab.look() == "ok" and fab.loads()["L1", 20] == ("F2", 140)
    fab.restart()
    for minute in (3, 6):
        assert fab.report(minute, *LOTS, *(waiting(f"NEW{n}", "B") for n in range(minute))) == "ok"
        assert fab.loads()["L1", 20] == fab.loads()["L2", 20] == ("F2", 140)


def test_a_pin_that_has_become_impossible_is_dropped_and_named(fab):
    edit_in_the_app(fab, lambda editor: editor.moving(Move((("L1", 20), ("L2", 20)), "F2", 140)))
    (fab.folder / "tools.csv").write_text("tool,tool_group,capacity,state\nW1,WET,2,up\nF1,FUR,2,up\nF2,FUR,2,down\n")
    assert fab.report(3, *LOTS) == "ok"
    assert fab.loads()["L1", 20][0] == "F1" and "No longer pinned" in fab.watch.plan.notes[-1]


def test_a_change_made_in_the_app_holds_until_it_is_over(fab):
    change_in_the_app(fab, {"kind": "tool_down", "tool": "W1", "start": str(fab.at(0)), "end": str(fab.at(50))})
    assert fab.report(4, *LOTS, waiting("L5", "B")) == "ok"
    assert min(minute for _, minute in fab.loads().values()) == 50
    assert fab.report(55, *LOTS, waiting("L5", "B")) == "ok"
    assert fab.store.case(fab.watch.case_id).inputs.changes == ()


def half_written(fab):
    fab.write((fab.folder / "lots.csv").read_text()[:-28])


def shortened(fab):
    fab.write("\n".join((fab.folder / "lots.csv").read_text().splitlines()[:2]) + "\n")


def not_renewed(fab):
    fab.minutes = 61


@pytest.mark.parametrize(
    ("trouble", "state", "words"),
    [
        (half_written, "refused", "lots.csv"),
        (shortened, "refused", "cut short"),
        (lambda fab: fab.write(""), "refused", "cut short"),
        (lambda fab: (fab.folder / "lots.csv").unlink(), "refused", "lots"),
        (not_renewed, "stale", "Check that the export still runs"),
        (lambda fab: fab.write((fab.folder / "lots.csv").read_text().replace("06:00", "05:30")), "stale", "older"),
        (lambda fab: fab.write((fab.folder / "lots.csv").read_text().replace("06:00", "14:00")), "refused", "zone"),
    ],
)
def test_a_bad_report_keeps_the_plan_and_the_next_good_one_recovers(fab, trouble, state, words):
    before = fab.loads()
    trouble(fab)
    assert (fab.look(), fab.loads(), fab.plan_count()) == (state, before, 1)
    assert words in status_in(fab.out)["message"]
    assert live_case(fab.store, fab.watch.case_id).status.state == state
    assert fab.report(62, *LOTS, waiting("L5", "B")) == "ok" and ("L5", 10) in fab.loads()


def test_without_as_of_a_report_is_as_old_as_its_file(fab):
    fab.minutes = 20
    fab.write("lot,route\nL1,A\nL2,A\nL3,B\nL4,B\n")
    assert fab.look() == "ok" and min(minute for _, minute in fab.loads().values()) == 20
    fab.minutes = 90
    assert fab.look() == "stale"


def test_an_empty_fab_has_an_empty_list(tmp_path):
    fab = Fab(tmp_path)
    assert fab.report(0, running("L1", "F1", -90, "B", 20)) == "ok"
    assert (fab.report(15), fab.loads()) == ("ok", {})
    assert fab.report(20, waiting("L2", "B")) == "ok" and fab.loads()["L2", 10] == ("W1", 20)


def test_a_full_disk_keeps_the_folders_plan_until_there_is_room(fab, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = fab.loads()
    with monkeypatch.context() as patch:
        patch.setattr("pathlib.Path.write_bytes", full)
        assert (fab.report(3, *LOTS, waiting("L5", "B")), fab.loads()) == ("failed", before)
        assert "No space left" in status_in(fab.out)["message"]
    assert fab.look() == "ok" and ("L5", 10) in fab.loads()


def test_a_plan_that_cannot_be_saved_is_not_published(fab, monkeypatch):
    def full(*_, **__):
        raise sqlite3.OperationalError("database or disk is full")

    before = fab.loads()
    with monkeypatch.context() as patch:
        patch.setattr("scheduler.workspace.live_cases.insert", full)
        assert (fab.report(3, *LOTS, waiting("L5", "B")), fab.loads()) == ("failed", before)
    assert fab.look() == "ok" and ("L5", 10) in fab.loads()


def test_the_last_day_is_counted_from_the_reports(tmp_path):
    fab = Fab(tmp_path)
    fab.report(0, waiting("L1", step=20, since=-20), waiting("L2", "B", 20, since=-100), waiting("L3", "B", 20, -90))
    furnace, other = fab.loads()["L2", 20][0], fab.loads()["L1", 20][0]
    # L2 and L3 go as planned but late for L2, and L1 runs short on the planned tool.
    late = running("L2", furnace, 25, "B", 20), running("L3", furnace, 25, "B", 20)
    assert fab.report(28, *late, running("L1", other, 10, step=20), waiting("L4", "B", 20, since=0)) == "ok"
    day = last_day(live_case(fab.store, fab.watch.case_id).history())
    assert (day.loads, day.followed, day.short_runs, day.misses) == (2, 2, 1, 1)
    assert day.mean_wait == pytest.approx((30 + 125 + 115) / 3)
    assert fab.report(125, running("L1", other, 10, step=20), running("L4", "W1", 122, "B")) == "ok"
    again = last_day(live_case(fab.store, fab.watch.case_id).history())
    assert replace(again, hours=0, mean_wait=0) == replace(day, hours=0, mean_wait=0, loads=3, followed=3, misses=2)


def test_a_year_of_plans_is_thinned_to_about_a_hundred():
    runs, now = {}, datetime(2026, 1, 1, tzinfo=UTC)
    for number in range(400 * 24 * 2):
        runs[str(number)] = now = now + timedelta(minutes=30)
        for key in surplus(runs, now) if number % 7 == 0 else ():
            del runs[key]
    ages = sorted(now - created for created in runs.values())
    assert 90 < len(runs) < 130 and ages[NEWEST_KEPT - 1] < timedelta(hours=6)
    assert timedelta(days=350) < ages[-1] < timedelta(days=367)


def test_thinning_spares_a_plan_that_someone_has_named(fab):
    fab.store.rename("runs", fab.store.runs(fab.watch.case_id)[0].id, "Monday")
    for number in range(1, NEWEST_KEPT + 6):
        fab.watch.folder = None
        fab.report(number / 10, *LOTS, *(waiting(f"N{n}", "B") for n in range(number)))
    names = [run.name for run in fab.store.runs(fab.watch.case_id)]
    assert "Monday" in names and len(names) <= NEWEST_KEPT + 4


def test_a_mass_loss_of_lots_is_believed_once_the_next_report_agrees(fab):
    assert (fab.report(2, LOTS[0]), fab.look()) == ("refused", "refused")
    assert fab.report(4, LOTS[0]) == "ok"
    assert "too early to be done: L2, L3 and L4" in fab.watch.plan.case.warnings[-1]


def test_the_history_is_published_and_thinned(fab):
    assert fab.report(5, running("L1", "W1", 1), *LOTS[1:]) == "ok"
    assert fab.report(35, waiting("L1", step=20, since=32), *LOTS[1:]) == "ok"
    assert (fab.out / "history.csv").read_text().splitlines() == [
        "lot,step,tool,track_in,track_out,recipe,estimated",
        "L1,10,W1,2026-03-02 06:01:00,2026-03-02 06:32:00,CLEAN,",
    ]
    for day in (1, 9):
        assert fab.report(day * 1440, running(f"D{day}", "W1", day * 1440 - 5)) == "ok"
    assert "L1" not in (fab.out / "history.csv").read_text()


def test_maintenance_is_named_as_assumed_and_is_planned_again_if_it_was_not_done(tmp_path):
    fab = Fab(tmp_path)
    (fab.folder / "downtime.csv").write_text(f"tool,start,end,duration\nW1,{fab.at(0)},{fab.at(60)},60\n")
    assert [fab.report(minute, waiting("L1", "B")) for minute in (0, 75)] == ["ok", "ok"]
    assert "Maintenance on W1 is assumed to have begun" in fab.watch.plan.notes[0]
    edit_in_the_app(fab, lambda editor: editor.redoing(editor.schedule.maintenance[0]))
    assert fab.look() == "ok"
    (job,) = fab.watch.plan.schedule.maintenance
    assert not (fab.watch.plan.schedule.has_started(job) or fab.watch.plan.notes)
    assert fab.report(76, waiting("L1", "B"), waiting("L2", "B")) == "ok"
    assert fab.watch.plan.schedule.maintenance[0].end > 0


def test_a_lot_that_is_sent_back_from_its_furnace_counts_as_a_miss(tmp_path):
    fab = Fab(tmp_path)
    fab.report(0, running("L1", "F1", -10, "B", 20))
    fab.report(20, waiting("L1", "B", 10))
    assert last_day(fab.watch.plan.schedule.history).misses == 1


@pytest.mark.parametrize("between", [running("L1", "F1", 2, "B", 20), ("L1", "B", 20, "hold", None, 3, 1)])
def test_a_since_that_is_stamped_anew_restarts_no_qtl(tmp_path, between):
    fab = Fab(tmp_path)
    fab.report(0, waiting("L1", "B", 20, since=-100))  # its QTL ends at 20
    fab.report(5, between)
    for minutes in (15, 35):
        assert fab.report(minutes, waiting("L1", "B", 20, since=12)) == "ok"
        assert "still count from the earlier time" in " ".join(fab.watch.plan.case.warnings)
    assert [placed.reclean for placed in fab.watch.plan.schedule.placements] == [True, False]


def test_a_clean_that_may_have_been_repeated_restarts_the_qtl_with_a_warning(tmp_path):
    fab = Fab(tmp_path)
    fab.report(0, waiting("L1", "B", 20, since=-100))
    fab.report(45, waiting("L1", "B", 20, since=42))
    assert fab.loads() == {("L1", 20): ("F1", 45)} and "start anew" in " ".join(fab.watch.plan.case.warnings)


def test_a_held_lots_qtl_is_named(tmp_path):
    fab = Fab(tmp_path)
    fab.report(0, waiting("L1", "B", 20, since=-100), waiting("L2"))
    fab.report(30, ("L1", "B", 20, "hold", None, -100, 1), waiting("L2"))
    assert any("L1 is on hold, and its QTL ran out" in note for note in fab.watch.plan.notes)


def test_the_list_is_emptied_when_every_lot_needs_a_tool_that_is_down(tmp_path):
    fab = Fab(tmp_path)
    fab.watch.settings = replace(fab.watch.settings, set_aside=True)
    fab.report(0, waiting("L1", "B"))
    (fab.folder / "tools.csv").write_text("tool,tool_group,capacity,state\nW1,WET,2,\nF1,FUR,2,down\nF2,FUR,2,down\n")
    assert fab.report(5, waiting("L1", "B")) == "ok"
    assert fab.loads() == {} and "L1" in fab.watch.plan.left_out
