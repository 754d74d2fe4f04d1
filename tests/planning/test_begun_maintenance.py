import pytest

from scheduler.model.case import Maintenance, Tool
from scheduler.model.schedule import PlacedMaintenance, Placement, Schedule
from scheduler.planning.past.begun_maintenance import maintenance_begun

FURNACE = Tool("F1", "hot", 4, maintenance=(Maintenance(0, 1000, 60),))
BAKE, JOB = Placement("A", 1, "F1", "B1", 0, 100, running=True), PlacedMaintenance("F1", 100, 160)


@pytest.mark.parametrize(
    ("planned_at", "runs", "ahead", "begun"),
    [
        pytest.param(90, [BAKE], set(), [JOB], id="the batch has ended"),
        pytest.param(90, [], {("A", 1)}, [], id="the batch was cut short"),
        pytest.param(110, [], {("A", 1)}, [JOB], id="its lot came back after the job had begun"),
    ],
)
def test_maintenance_behind_a_running_batch_has_begun_only_if_that_batch_was_done(planned_at, runs, ahead, begun):
    old = Schedule((BAKE,), (JOB,), now=planned_at)
    assert list(maintenance_begun(FURNACE, old, runs, ahead, now=130)) == begun
