"""What must hold in every report of a floor where much goes wrong."""

import csv
import os
from dataclasses import replace
from datetime import datetime

import pandas as pd
import pytest

from scheduler import Settings
from scheduler.live.outlets import Folder
from scheduler.live.watch import Watch
from scheduler.model.floor import Floor
from scheduler.model.schedule import Schedule
from scheduler.planning.past.doubts import Doubts
from scheduler.planning.past.started import floor_at
from scheduler.reading.options import ReadOptions
from scheduler.reading.sources import Source
from scheduler.workspace.store import Store
from tests.live.rough_floor import RoughFloor


class LiveLoop:
    """Beside it runs a replan that never had a plan, and only knows the same reports."""

    def __init__(self, folder):
        self.folder, self.store, self.watch, self.now = folder, Store(folder / "home"), None, None
        self.without_plans = Schedule(())
        (folder / "fab").mkdir()

    def accepts(self, tables, now):
        self.now = now.astimezone()
        for name, rows in tables.items():
            pd.DataFrame(rows).to_csv(self.folder / "fab" / f"{name}.csv", index=False)
            os.utime(self.folder / "fab" / f"{name}.csv", (now.timestamp() + 7200,) * 2)  # a file server's wrong clock
        self.watch = self.watch or self._started()
        before = self.watch.status.planned_at
        self.watch.look()
        assert self.watch.status.state == "ok", self.watch.status.message
        if self.watch.status.planned_at != before:
            self._compare_with_no_plan()
        return True

    def table(self, name):
        return list(csv.DictReader((self.folder / "out" / f"{name}.csv").read_text().splitlines()))

    def kill(self):
        self.watch = None

    def _started(self):
        source = Source(self.folder / "fab", options=ReadOptions(set_aside=True))
        settings = Settings(moves=1500, workers=1, set_aside=True, variation=3)
        out = Folder(self.folder / "out")
        return Watch(self.store, "fab", "Live", source.export, settings, out, clock=lambda: self.now)

    def _compare_with_no_plan(self):
        case, plan = self.store.case(self.watch.case_id).inputs.case, self.watch.plan
        floor = floor_at(case, self.without_plans.counted_from(case.start), case.now, True, Doubts(is_timed=True))[0]
        self.without_plans = Schedule((), start=case.start, history=floor.started.history)
        assert replace(plan.schedule.history, loads=()) == replace(floor.started.history, loads=())
        assert busy_tools(Floor.behind(plan.case, plan.schedule)) == busy_tools(floor)


def busy_tools(floor):
    runs = (*floor.started.placements, *floor.started.others)
    return {(run.tool, run.lot, run.start, run.end) for run in runs}


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "begin"), [(1, "2026-03-29 00:00"), (2, "2026-10-25 00:00")])
def test_each_list_can_be_followed_and_the_facts_do_not_depend_on_the_plans(
    seed, begin, tmp_path, machine_zone, monkeypatch
):
    monkeypatch.setattr("scheduler.reports.outputs.report_html", lambda _: b"")
    machine_zone("Europe/Berlin")
    floor = RoughFloor(LiveLoop(tmp_path), seed, datetime.fromisoformat(begin))
    floor.play(hours=8)
    assert floor.loaded >= 8
