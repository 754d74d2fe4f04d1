"""Series of reports in which something goes wrong, and where and when a lot must load after the last of each."""

import csv
import os
import shutil
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from scheduler import Settings
from scheduler.live.outlets import Folder
from scheduler.live.watch import Watch
from scheduler.reading.options import ReadOptions
from scheduler.reading.sources import Source
from scheduler.workspace.store import Store
from tests.live.fab import dispatch_list, status_in

REPORTS = Path(__file__).with_name("reports")
EXPECTED = list(csv.DictReader((REPORTS / "expected.csv").read_text().splitlines()))


@pytest.mark.parametrize("expected", EXPECTED, ids=[row["case"] for row in EXPECTED])
def test_each_report_is_believed_and_the_lot_loads_in_time(expected, tmp_path, machine_zone, monkeypatch):
    monkeypatch.setattr("scheduler.reports.html.get_plotlyjs", str)
    zone, fab, out = expected["TZ"] or "UTC", tmp_path / "fab", tmp_path / "out"
    machine_zone(zone)
    source, settings = Source(fab, options=ReadOptions(set_aside=True)), Settings(moves=3000, workers=1, set_aside=True)
    for folder in sorted((REPORTS / expected["case"]).iterdir()):
        shutil.copytree(folder, fab, dirs_exist_ok=True)
        taken = next(csv.DictReader((fab / "lots.csv").read_text().splitlines()))["as_of"]
        now = datetime.fromisoformat(taken).replace(tzinfo=ZoneInfo(zone))
        os.utime(fab / "lots.csv", (now.timestamp(),) * 2)
        store = Store(tmp_path / "home")  # a new start for each report, so all that counts has been stored
        Watch(store, "fab", "Live", source.export, settings, Folder(out), clock=lambda now=now: now).look()
        store.database.close()
        assert status_in(out)["state"] == "ok", status_in(out)["message"]
    first = min((row for row in dispatch_list(out) if row["lot"] == expected["lot"]), key=lambda row: row["start_time"])
    assert (first["step"], first["tool"]) == (expected["step"], expected["tool"] or first["tool"])
    assert expected["earliest"] <= first["start_time"][11:16] <= expected["latest"]
