"""Days of the real loop on a floor that misbehaves. Reports go through CSV and plans through an output folder.

The tools table is never brought up to date but for breakdowns, as in a fab that exports only its WIP.
"""

import random

import pytest

from scheduler import read_schedule, replan, solve
from scheduler.engine.depth import Depth
from scheduler.model.benches import find_benches
from scheduler.model.maintenance import placed_jobs
from scheduler.model.schedule import PlacedMaintenance
from scheduler.planning.simulating.chance import Conditions
from scheduler.planning.simulating.policies import Following, run
from scheduler.planning.simulating.simulated_floor import SimulatedFloor
from scheduler.reading.case_inputs import Inputs
from scheduler.reading.tables import text_frame
from scheduler.reports.folder import write_files
from scheduler.reports.outputs import OPTIONAL_FILES, output_files
from scheduler.samples.catalogue import sample_tables
from scheduler.samples.fab_generator import generate_fab
from tests.cases import quick

pytestmark = pytest.mark.slow
SETTINGS = quick("dbsa+", moves=5000, variation=3, set_aside=True, workers=1)
COLUMNS = ["lot", "route", "step", "state", "tool", "since", "arrival", "wafers", "weight"]
SECOND = 0.02


class Operators(Following):
    """With `mischief`, they now and then load another tool than planned, or put a lot on hold."""

    def __init__(self, tables, conditions, seed, folder, mischief=0.0):
        self.tables, self.folder, self.mischief, self.chance = tables, folder, mischief, random.Random(seed)
        self.first, self.results, self.errors = Inputs(tables).case, [], []
        result = solve(self.first, SETTINGS)
        self.write(result)
        super().__init__(SimulatedFloor(self.first, conditions, (seed, 1)), result.schedule, SETTINGS, every=45)

    def write(self, result):
        wanted = "schedule.csv", "maintenance.csv", "floor.json"
        write_files(
            {name: make for name, make in output_files(result).items() if name in wanted}, self.folder, OPTIONAL_FILES
        )

    def exported(self):
        floor, rows = self.floor, []

        def date(minutes):
            return str(self.first.date_at(minutes))

        for row in self.tables.frames["lots"].to_dict("records"):
            if state := floor.lots.get(row["lot"]):
                last = state.route[-1] if state.route else None
                if last and last.end > floor.now:
                    row |= {"step": last.step, "state": "running", "tool": last.tool, "since": date(last.start)}
                elif state.next_step:
                    since = date(last.end) if last else "".join(date(time) for _, time in state.lot.ended[-1:])
                    word = "hold" if row["lot"] in floor.held_until else "waiting"
                    row |= {"step": state.next_step.number, "state": word, "tool": "", "since": since}
                else:
                    continue
            rows.append([str(row[name]) for name in COLUMNS])
        tools = self.tables.frames["tools"]
        back = [date(floor.tools[name].expected) * (floor.tools[name] in floor.broken) for name in tools["tool"]]
        tables = self.tables.with_frame("lots", text_frame(COLUMNS, rows))
        return Inputs(tables.with_frame("tools", tools.assign(available_at=back)), self.first.start).case

    def replanned(self, _):
        case = self.exported()
        try:
            old = read_schedule(self.folder / "schedule.csv", case)
            result = replan(case, old, self.floor.now, SETTINGS, few_changes=True, fresh=True, _depth=Depth.QUICK)
        except Exception as error:
            self.errors.append(f"at {self.floor.now:.0f}: {error}")
            raise
        self.write(result)
        self.results.append(result)
        self.assert_right(result.schedule)
        return result

    def assert_right(self, plan):
        floor, benches = self.floor, find_benches(self.first)
        for placed in (placed for placed in plan.placements if not placed.running):
            tool, done = floor.tools[placed.tool], floor.lots[placed.lot].route
            assert placed.start >= floor.now - SECOND
            if placed.tool not in benches:
                assert placed.step not in [each.step for each in done], f"{placed} is baked twice"
                assert placed.step >= floor.lots[placed.lot].lot.steps[0].number, f"{placed} is baked twice"
                if tool.ran and (last := tool.ran[-1][0]).end > floor.now:
                    expected = last.start + self.first.recipes[last.recipe][last.tool]
                    assert placed.start > max(floor.now + 1, expected - SECOND), f"{placed} loads an occupied tool"
        for state in floor.tools.values():
            for job, row in zip(state.tool.maintenance, placed_jobs(state.tool, plan), strict=True):
                assert job not in state.jobs or row.start >= floor.now - SECOND, f"{job} is lost"

    def load(self, tool, work):
        floor = self.floor
        if not isinstance(work, PlacedMaintenance) and self.chance.random() < self.mischief:
            others = [floor.tools[name] for name in self.first.recipes[work[0].recipe] if name != tool.tool.name]
            tool = next((each for each in others if max(each.opens, each.empty) <= floor.now), tool)
            waiting = [lot for lot in floor.lots.values() if lot.next_step and lot.ready <= floor.now]
            if unloaded := [lot for lot in waiting if lot.lot.name not in {placed.lot for placed in work}]:
                floor.hold(self.chance.choice(unloaded), floor.now + self.chance.uniform(20, 200))
        super().load(tool, work)


def test_a_day_of_the_sample_has_no_wrong_plan_and_no_warning(tmp_path):
    operators = Operators(sample_tables("fab"), Conditions(spread=0.03), 0, tmp_path)
    run(operators.floor, operators, until=24 * 60)
    assert (operators.errors, len(operators.results) >= 31) == ([], True)
    assert {warning for result in operators.results for warning in result.case.warnings} == set()
    assert {lot for result in operators.results for lot in result.set_aside} == set()
    assert sum(operators.floor.misses.values()) == 0
    assert any(result.summary()["overdue"] for result in operators.results)


@pytest.mark.parametrize("seed", range(5))
def test_no_plan_loads_an_occupied_tool_repeats_a_furnace_step_or_loses_maintenance(seed, tmp_path):
    conditions = Conditions(spread=0.1, mtbf=30 * 60, mttr=180)
    operators = Operators(generate_fab(40, seed=seed), conditions, seed, tmp_path, mischief=0.25)
    run(operators.floor, operators, until=24 * 60)
    assert operators.errors == []
    assert len(operators.results) >= 32 and operators.floor.tool_events and operators.floor.upsets
