import pytest

from scheduler import Settings
from scheduler.live.demo import MINUTES_PER_REPORT, REPAIR_MINUTES, Demo
from scheduler.model.last_day import last_day
from scheduler.reports.plots.gantt import View, tool_gantt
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
    looking_back = tool_gantt(plan.case, plan.schedule, View(period=(plan.now - 300, plan.now + 60)))
    (finished,) = looking_back.select_traces({"name": "Finished"})
    assert len(finished.x) > 5 and "Finished" not in tool_gantt(plan.case, plan.schedule).to_json()
    assert (first.lot, first.step) in breakdown.recovery.moved
    assert all(first.tool in (state.tool.name for state in twin.broken) for twin in demo._rivals)
    assert demo.scene.planner.waited > 0 and demo.scene.rule.waited > 0
    case, executed = demo.as_it_ran()
    assert "Breakdown" in tool_gantt(case, executed).to_json() and len(executed.placements) > 20
    day = last_day(live.history())
    assert day.loads > 5 and day.followed == day.loads


@pytest.mark.slow
def test_a_batch_that_breaks_down_after_its_usual_end_is_not_drawn_as_finished(tmp_path):
    demo = Demo(Store(tmp_path), Settings(moves=200, workers=1, set_aside=True))
    demo.step()
    while f"{demo.scene.clock:%H:%M}" < "09:45":  # the sample's first batch on OX-01 is due then, and runs long
        demo.step()
    demo.break_down("OX-01")
    demo.step()
    plan = demo.watch.plan
    view = View([plan.case.tool_named["OX-01"]], period=(plan.now - 60, plan.now + 60))
    drawn = {trace.name for trace in tool_gantt(plan.case, plan.schedule, view).data}
    assert "cut short" in demo.breakdowns[0].recovery.text
    assert "Cut short" in drawn and "Finished" not in drawn
