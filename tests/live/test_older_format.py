"""A workspace and a plan folder that `live` wrote in format 3, when what had been seen was kept inside the plan.

The last report, of 06:35, had L1 and L2 out of the clean since 06:33, and N1 in F2, whose repair was overdue.
An earlier one had shown F1 running NIT.
"""

import contextlib
import sqlite3
from pathlib import Path

import pytest

from scheduler import read_case, read_schedule, replan
from scheduler.model.last_day import last_day
from scheduler.workspace.database import FILE_NAME
from scheduler.workspace.live_cases import live_case
from tests.cases import quick
from tests.live.fab import Fab, running, waiting

STORED = Path(__file__).with_name("format-3")
WITHOUT_CLOCKS = waiting("L1", step=20), waiting("L2", step=20), running("N1", "F2", 3, "B", 20), waiting("NEW", "B")


@pytest.fixture
def fab(tmp_path, monkeypatch, machine_zone):
    machine_zone("UTC")
    monkeypatch.setattr("scheduler.reports.html.get_plotlyjs", str)
    (tmp_path / "home").mkdir()
    with contextlib.closing(sqlite3.connect(tmp_path / "home" / FILE_NAME)) as connection:
        connection.executescript((STORED / "workspace.sql").read_text("utf-8"))
        connection.execute("UPDATE live SET source = ?", [str(tmp_path / "fab")])
        connection.commit()
    fab = Fab(tmp_path)
    (fab.folder / "setups.csv").write_text("from_recipe,to_recipe,duration\nNIT,OX,45\n")
    return fab


def test_live_goes_on_with_its_plans_clocks_recipes_and_figures(fab):
    runs = [fab.store.run(each.id) for each in fab.store.runs(fab.watch.case_id)]
    assert [run.result is not None for run in runs] == [True] * 3
    assert last_day(live_case(fab.store, fab.watch.case_id).history()).loads == 2
    assert fab.report(36, *WITHOUT_CLOCKS) == "ok"
    history = live_case(fab.store, fab.watch.case_id).history()
    assert (last_day(history).loads, history.set_up_for["F1"]) == (2, ("NIT",))
    assert fab.watch.plan.case.step("L1", 20).start_by == 33 + 120 - 36


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_replan_goes_on_from_the_folder(fab):
    fab.report(36, *WITHOUT_CLOCKS)
    case = read_case(fab.folder)
    result = replan(case, read_schedule(STORED / "schedule.csv", case), 0, quick(), fresh=True)
    assert result.case.step("L1", 20).start_by == 33 + 120 - 36
    assert result.schedule.history.set_up_for["F1"] == ("NIT",)
