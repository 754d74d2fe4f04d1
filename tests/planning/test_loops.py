"""Small fabs that are solved at 06:00, and then replanned from the reports that follow, through one output folder."""

import csv
import json
import os
import shutil
import sys
from datetime import datetime
from pathlib import Path

import pytest

from scheduler.cli import main

LOOPS = Path(__file__).with_name("loops")
HEADER = "lot,route,step,state,tool,since,arrival\n"


class Loop:
    def __init__(self, name, folder, capsys):
        self.source, self.plan, self.capsys = shutil.copytree(LOOPS / name, folder / name), folder / "plan", capsys
        self.fab = self.source / "fab"

    def command(self, *words):
        with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit) as done:
            patch.setattr(sys, "argv", ["diffusion-planner", *map(str, words)])
            patch.setattr("scheduler.reports.html.get_plotlyjs", str)
            main()
        self.output = "".join(self.capsys.readouterr())
        return done.value.code

    def solve(self, *flags):
        assert self.command("solve", self.fab, "--out", self.plan, "--moves", 2000, *flags) == 0, self.output
        return self

    def replan(self, clock, *flags, rows=None, report=None, day="2026-03-02"):
        self.report = self.source / (report or f"{clock.replace(':', '')}.csv")
        if rows is not None:
            self.report.write_text(HEADER + rows.replace("@", f"{day} "))
        when = "--fresh", "--now", f"{day} {clock}", "--few-changes", "--variation", 3, "--moves", 2000
        arguments = self.fab, self.plan / "schedule.csv", "--wip", self.report, "--out", self.plan
        return self.command("replan", *arguments, *when, *flags)

    def check(self):
        return self.command("check", self.fab, self.plan / "schedule.csv", "--wip", self.report)

    def rows(self, name="schedule.csv"):
        return list(csv.DictReader((self.plan / name).read_text().splitlines()))

    def step(self, lot, number):
        return next((row for row in self.rows() if (row["lot"], row["step"]) == (lot, str(number))), None)

    @property
    def summary(self):
        return json.loads((self.plan / "summary.json").read_text())


@pytest.fixture
def loop(tmp_path, capsys):
    return lambda name: Loop(name, tmp_path, capsys)


def test_an_overdue_batch_ends_after_now_and_its_qtl_has_not_begun(loop):
    fab = loop("overdue").solve()
    for clock, now in (("10:15", 255), ("10:45", 285)):
        assert fab.replan(clock, "--strict") == 0
        running = fab.step("L1", 20)
        assert float(running["start"]) == 0 and now < float(running["end"]) <= float(fab.step("L2", 20)["start"])
        assert (fab.summary["overdue"], fab.summary["recleans"], fab.summary["set_aside"]) == (["L1"], [], [])
        assert "overdue: L1 on F1" in fab.output
        assert fab.check() == 0


def test_a_lot_that_lost_its_qtl_after_a_furnace_is_held_and_not_baked_again(loop):
    fab = loop("baked-twice").solve()
    assert fab.replan("07:00") == 0
    assert {row["lot"] for row in fab.rows()} == {"L2"}
    assert [(row["lot"], row["reason"][:23]) for row in fab.rows("left_out.csv")] == [("L1", "Hold it for an engineer")]


@pytest.mark.parametrize("where", ["flag", "routes"])
def test_when_late_can_ask_for_the_furnace_step_again(loop, where):
    fab = loop("baked-twice").solve()
    if where == "routes":
        text = (fab.fab / "routes.csv").read_text()
        (fab.fab / "routes.csv").write_text(text.replace("qtl", "qtl,when_late").replace("OX,30", "OX,30,repeat"))
    assert fab.replan("07:00", "--when-late", "repeat" if where == "flag" else "hold") == 0
    assert (fab.step("L1", 10), fab.step("L1", 20)["reclean"], fab.check()) == (None, "yes", 0)


def test_a_lot_that_runs_late_goes_at_once_and_is_shown_as_breaking_its_qtl(loop):
    fab = loop("baked-twice").solve()
    assert fab.replan("07:00", "--when-late", "run") == 0
    assert (fab.step("L1", 30)["start"], fab.step("L1", 30)["late"]) == ("60", "yes")
    assert (fab.summary["late"], fab.summary["broken_qtls"], fab.summary["thinnest_margin"]) == (["L1"], 1, -30)
    assert "breaks 1 of its 2 queue time limits" in fab.output
    assert "1 of 2 limits is broken" in (fab.plan / "report.html").read_text()
    assert fab.check() == 1


def test_a_lost_clean_is_repeated_until_the_report_shows_that_it_was(loop):
    fab = loop("phantom-setup").solve()
    for clock in ("11:00", "11:05"):
        assert fab.replan(clock, "--strict", rows="L2,A,20,waiting,,@07:50,@06:00\n") == 0
        assert (fab.step("L2", 10)["reclean"], fab.check()) == ("yes", 0)
    assert fab.replan("11:20", "--strict", rows="L2,A,10,running,W1,@11:10,@06:00\n") == 0
    assert fab.step("L2", 20)["start_time"].endswith("11:40:00")


def test_the_recipe_that_was_seen_running_needs_no_setup(loop):
    fab = loop("phantom-setup").solve()
    for clock in ("08:01", "08:30"):
        assert fab.replan(clock, "--strict") == 0
        assert fab.step("L2", 20)["start_time"] == f"2026-03-02 {clock}:00"
        assert fab.check() == 0


def test_a_needed_setup_is_not_started_over(loop):
    fab = loop("phantom-setup")
    (fab.fab / "lots.csv").write_text(HEADER + "L2,A,20,waiting,,2026-03-02 06:00,2026-03-02 06:00\n")
    fab.solve()
    for clock, start in (("06:10", "06:45"), ("06:30", "06:45"), ("06:50", "06:50"), ("06:55", "06:55")):
        assert fab.replan(clock, report="fab/lots.csv") == 0
        assert fab.step("L2", 20)["start_time"] == f"2026-03-02 {start}:00"


def test_a_batch_that_no_report_showed_could_have_run_on_either_tool(loop):
    fab = loop("cut-off")
    (fab.fab / "setups.csv").write_text("from_recipe,to_recipe,duration\nOX,ANNEAL,45\n")
    (fab.fab / "lots.csv").write_text(HEADER + "L3,A,20,waiting,,2026-03-02 06:00,2026-03-02 06:00\n")
    assert fab.solve().replan("09:00", "--strict", rows="L4,O,10,waiting,,,@09:00\n") == 0
    assert fab.step("L4", 10)["start_time"].endswith("09:45:00")


def test_a_clock_start_that_an_earlier_report_gave_still_counts(loop):
    fab = loop("cut-off").solve()
    rows = "L1,R,20,running,F1,@05:50,@06:00\nL2,R,10,waiting,,,@06:00\nL3,A,20,waiting,,,@06:00\n"
    assert fab.replan("06:10", "--strict", rows=rows) == 0
    assert (fab.summary["qtls"], fab.check()) == (4, 0)
    assert fab.replan("09:10", "--strict", rows=rows) == 0
    assert fab.summary["recleans"] == ["L3"]


def test_maintenance_that_a_batch_displaced_is_planned_again(loop):
    fab = loop("maintenance-lost").solve()
    assert float(fab.rows("maintenance.csv")[0]["start"]) == 0
    assert fab.replan("06:30", "--strict") == 0
    assert float(fab.rows("maintenance.csv")[0]["start"]) >= 245
    assert fab.check() == 0


def test_maintenance_that_missed_its_window_is_still_planned_and_named(loop):
    fab = loop("maintenance-lost")
    (fab.fab / "downtime.csv").write_text("tool,start,end,duration\nF1,2026-03-02 06:00,2026-03-02 09:00,120\n")
    assert fab.solve().replan("06:30") == 0
    assert (fab.rows("maintenance.csv")[0]["start"], "is overdue" in fab.output, fab.check()) == ("245", True, 0)


@pytest.mark.parametrize("cut", [None, -4, -9, -30])
def test_a_report_that_breaks_off_is_refused_and_the_plan_stays(loop, cut):
    fab = loop("cut-off").solve()
    before = fab.rows()
    if cut:
        (fab.source / "0610.csv").write_text((fab.fab / "lots.csv").read_text()[:cut])
    assert (fab.replan("06:10", "--set-aside"), fab.rows()) == (2, before)
    assert "row 4: The file breaks off" in fab.output


def test_a_shortened_report_is_refused_and_a_lot_that_vanishes_early_is_named(loop):
    fab = loop("cut-off").solve()
    before, (_, *rows) = fab.rows(), (fab.fab / "lots.csv").read_text().splitlines(keepends=True)
    assert (fab.replan("06:10", rows=rows[0]), "cut short" in fab.output, fab.rows()) == (2, True, before)
    assert (fab.replan("06:10", "--strict", rows=rows[1] + rows[2]), fab.rows()) == (2, before)
    assert fab.replan("06:10", rows=rows[1] + rows[2]) == 0
    assert "L1 (it was running on F1)" in fab.summary["warnings"][0]


def test_a_stale_report_is_refused(loop):
    fab = loop("untidy").solve()
    assert fab.replan("06:10") == 0
    before = fab.rows()
    assert (fab.replan("06:20", report="fab/lots.csv"), "L2 further on" in fab.output) == (2, True)
    assert (fab.replan("20:00", report="0610.csv"), "stale" in fab.output) == (2, True)
    os.utime(fab.source / "0610.csv", (0, datetime(2026, 3, 2, 4).timestamp()))
    assert (fab.replan("06:20", "--strict", report="0610.csv"), "2 h 20 min before" in fab.output) == (2, True)
    assert fab.rows() == before


def test_an_event_seconds_after_now_is_accepted_without_a_warning(loop):
    fab = loop("untidy").solve()
    assert (fab.replan("06:10", "--strict"), fab.check()) == (0, 0)
    assert fab.replan("05:00", report="0610.csv") == 2


def test_a_held_lot_still_fills_its_furnace(loop):
    fab = loop("overdue").solve()
    for rows in ("L1,R,20,hold,F1,@06:00,@06:00\n", "L1,R,20,hold,,,@06:00\n"):
        assert fab.replan("07:00", "--strict", rows=rows + "L2,O,10,waiting,,,@07:00\n") == 0
        assert fab.step("L2", 10)["start"] == "240"


def test_after_a_month_in_one_folder_the_figures_count_from_now(loop):
    fab = loop("overdue").solve()
    rows = "M1,R,20,running,F1,@05:00,\nM2,A,10,waiting,,,\n"
    assert fab.replan("06:00", "--strict", rows=rows, day="2026-04-01") == 0
    assert "finishes 2 lots in 6 h 20 min" in fab.output
    assert (fab.summary["makespan"], fab.summary["mean_cycle_time"], fab.check()) == (380, 340, 0)


def test_a_plan_may_be_empty(loop):
    fab = loop("baked-twice").solve()
    assert fab.replan("09:00", rows="L1,R,30,waiting,,@06:00,@06:00\n") == 0
    assert (fab.rows(), "nothing to load" in fab.output) == ([], True)
    assert fab.replan("09:10", rows="L1,R,30,running,N1,@09:05,@06:00\n") == 0
    assert "Lot L1 broke its QTL: it began step 30 2 h 35 min too late" in fab.output


def test_a_lot_whose_only_tool_is_down_waits_for_it(loop):
    fab = loop("baked-twice")
    (fab.fab / "tools.csv").write_text("tool,tool_group,capacity,state\nW1,WET,2,\nF1,FUR,1,\nN1,NIT,4,down\n")
    assert "waiting for a tool that is down: L1" in fab.solve("--set-aside").output
    assert "clean" not in fab.output


@pytest.mark.parametrize("algorithm", ["dbsa+", "cp-sat"])
def test_a_setup_goes_on_when_each_report_has_its_own_minute_0(loop, algorithm):
    fab = loop("phantom-setup")
    header, row = HEADER.replace("\n", ",as_of\n"), "L2,A,20,waiting,,2026-03-02 06:00,2026-03-02 06:00,2026-03-02 "
    (fab.fab / "lots.csv").write_text(f"{header}{row}06:00\n")
    fab.solve()
    for clock in ("06:10", "06:20", "06:40"):
        (fab.source / "now.csv").write_text(f"{header}{row}{clock}\n")
        report, now = ("--wip", fab.source / "now.csv"), ("--now", f"2026-03-02 {clock}", "--algorithm", algorithm)
        assert fab.command("replan", fab.fab, fab.plan / "schedule.csv", *report, *now, "--out", fab.plan) == 0
        assert fab.step("L2", 20)["start_time"] == "2026-03-02 06:45:00"
        assert fab.command("check", fab.fab, fab.plan / "schedule.csv", *report) == 0


def test_a_replan_writes_its_history_but_not_over_the_fabs_own(loop):
    fab = loop("overdue").solve()
    assert fab.replan("10:15") == 0
    runs = [(row["lot"], row["tool"], row["track_out"][11:], row["estimated"]) for row in fab.rows("history.csv")]
    assert runs == [("L1", "F1", "", ""), ("L2", "W1", "09:40:00", "track_in")]
    (fab.plan / "history.csv").write_text("lot\nprecious\n")
    assert (fab.replan("10:45"), fab.solve().rows("history.csv")) == (0, [{"lot": "precious"}])
