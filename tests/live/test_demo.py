import pytest

from scheduler import Settings
from scheduler.live.demo import MINUTES_PER_REPORT, REPAIR_MINUTES, Demo
from scheduler.model.last_day import last_day
from scheduler.reports.plots.gantt import tool_gantt
from scheduler.workspace.live_cases import OK, live_case
from scheduler.workspace.store import Store


@pytest.mark.slow
def test_the_demo_plans_around_a_furnace_that_the_viewer_breaks(tmp_path):
    store = Store(tmp_path)
    demo = Demo(store, Settings(moves=2000, workers=1, set_aside=True))
    demo.step()
    first = next(p for p in demo.watch.plan.schedule.placements if p.tool in demo.furnaces and 30 < p.start < 200)
    repaired = demo.floor.case.date_at(demo.floor.now + REPAIR_MINUTES)
    demo.break_down(first.tool)
    for _ in range(300 // MINUTES_PER_REPORT):
        demo.step()
        plan, live = demo.watch.plan, live_case(store, demo.watch.case_id)
        assert live.status.state == OK and live.status.simulated_now
        loads = [p.start for p in plan.schedule.placements if p.tool == first.tool and not p.running]
        assert all(plan.case.written_at(start) >= repaired for start in loads)
    (breakdown,) = demo.breakdowns
    assert (first.lot, first.step) in breakdown.recovery.moved
    assert all(first.tool in (state.tool.name for state in twin.broken) for twin in demo._rivals)
    assert demo.scene.planner.waited > 0 and demo.scene.rule.waited > 0
    case, executed = demo.as_it_ran()
    assert "Breakdown" in tool_gantt(case, executed).to_json() and len(executed.placements) > 20
    day = last_day(live.history())
    assert day.loads > 5 and day.followed == day.loads
