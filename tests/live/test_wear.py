"""A tube's wear from report to report: by the tools table where that keeps up, and otherwise by the history."""

import pytest

from scheduler.planning.edits import Editor
from tests.live.fab import Fab, running, waiting


def tube(fab, wear):
    (fab.folder / "tools.csv").write_text(
        f"tool,tool_group,capacity,wear_limit,wear,service\nW1,WET,2,,,\nF1,FUR,1,12,{wear},60\n"
    )


def queue(*names):
    return [waiting(name, "B", 20, -10) for name in names]


def services(fab):
    plan = fab.watch.plan
    offset = (plan.case.start.replace(tzinfo=None) - fab.at(0)).total_seconds() / 60
    return [(row.start + offset, plan.schedule.has_started(row)) for row in plan.schedule.maintenance]


@pytest.fixture
def fab(tmp_path):
    fab = Fab(tmp_path)
    (fab.folder / "routes.csv").write_text("route,step,recipe\nB,10,CLEAN\nB,20,NIT\n")
    tube(fab, 10)
    assert fab.report(0, running("a", "F1", 0, "B", 20), *queue("b")) == "ok"
    assert (fab.loads()["b", 20], services(fab)) == (("F1", 100), [])
    return fab


def test_a_table_that_stays_the_same_is_counted_on_from(fab):
    fab.report(105, running("b", "F1", 100, "B", 20), *queue("c"))
    assert (fab.loads()["c", 20], services(fab)) == (("F1", 260), [(200, False)])
    fab.restart()
    fab.report(230, *queue("c"))
    assert (fab.loads()["c", 20], services(fab)) == (("F1", 260), [(200, True)])
    assert "Service on F1 is assumed" in " ".join(fab.watch.plan.notes)
    undone = Editor(fab.watch.plan).redoing(fab.watch.plan.schedule.maintenance[0])
    assert undone.schedule.of_step["c", 20].start - undone.now == 60
    fab.report(265, running("c", "F1", 260, "B", 20), *queue("d"))
    fab.report(365, running("d", "F1", 360, "B", 20), *queue("e"))
    assert (fab.loads()["e", 20], services(fab)) == (("F1", 460), [])
    assert fab.watch.plan.schedule.history.conditions["F1"].wear == 1


def test_a_table_that_keeps_up_is_believed(fab):
    tube(fab, 11)
    fab.report(105, running("b", "F1", 100, "B", 20), *queue("c"))
    tube(fab, 12)
    fab.report(205, *queue("c"))
    assert fab.loads()["c", 20] == ("F1", 260)
    fab.report(270, *queue("c"))  # the service should be over, but the table shows none
    assert fab.loads()["c", 20] == ("F1", 330)
    tube(fab, 0)
    fab.report(335, *queue("c"))
    assert (fab.loads()["c", 20], services(fab)) == (("F1", 335), [])
