"""Edits, replans, what-ifs and the simulated floor, on tools that wear."""

import math
import random
from dataclasses import replace
from pathlib import Path

import pytest

from scheduler import NoPlanError, check, read_case, read_schedule, replan, solve
from scheduler.analysis.explain import NO_STARTS, SERVICE, Explainer
from scheduler.engine.dispatching.dispatcher import RULES
from scheduler.planning.changes import apply_changes
from scheduler.planning.edits import Editor, RefusedEditError
from scheduler.planning.moves import Move
from scheduler.planning.simulating.chance import Conditions
from scheduler.planning.simulating.policies import ByRule, Following, run
from scheduler.planning.simulating.simulated_floor import SimulatedFloor
from scheduler.reading.case_inputs import Inputs
from scheduler.reading.recognition.sheets_to_tables import read_tables
from scheduler.reports.folder import write_files
from scheduler.reports.outputs import OPTIONAL_FILES, output_files
from scheduler.reports.shift_sheet import shift_sheet
from tests.cases import quick
from tests.floors import case_of, worn_rows

TUBES = Path(__file__).parents[1] / "engine" / "tubes"
SETTINGS = quick("dbsa+", moves=3000, set_aside=True, workers=1)


def serviceable_case(seed):
    tables = worn_rows(seed, lots=10)
    tables["tools"] = [row | {"service": row.get("service") or 15} for row in tables["tools"]]
    tables["routes"] = [row | {"qtl": "", "qtl_to_step": ""} if seed % 2 else row for row in tables["routes"]]
    return case_of(tables)


def condition_faults(case, schedule):
    """Of all that ran, as if none of it were past."""
    faults = check(case, replace(schedule, now=None, others=(), history=type(schedule.history)()))
    return [fault for fault in faults if any(word in fault for word in ("wear", "contamination", "service", "nothing"))]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_a_chain_of_replans_never_overruns_a_tool(seed, tmp_path):
    result = solve(serviceable_case(seed), SETTINGS)
    case = result.case
    for now in range(7, 150, 19):
        files = {name: make for name, make in output_files(result).items() if name.endswith((".csv", ".json"))}
        write_files(files, tmp_path, OPTIONAL_FILES)
        result = replan(case, read_schedule(tmp_path / "schedule.csv", case), now, SETTINGS)
        assert result.set_aside == () and check(case, result.schedule) == []
    ran = {(row.tool, row.start) for row in result.schedule.maintenance}
    assert ran and condition_faults(case, result.schedule) == []


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_every_policy_services_its_tools(seed):
    plan = solve(serviceable_case(seed), SETTINGS)
    policies = [lambda floor, rule=rule: ByRule(floor, rule, "cycle-time") for rule in RULES]
    policies += [
        lambda floor, every=every: Following(floor, plan.schedule, SETTINGS, every) for every in (25, math.inf)
    ]
    for policy in policies:
        floor = SimulatedFloor(plan.case, Conditions(), (seed, 1))
        run(floor, policy(floor))
        if not any(floor.misses.values()):  # or a step has run twice, and only its last run is in the schedule
            assert condition_faults(plan.case, floor.executed()) == []
        assert all(
            station.wear <= max(station.tool.wear_limit, station.tool.wear + 1.5) for station in floor.tools.values()
        )


@pytest.mark.slow
def test_edits_keep_the_services(monkeypatch):
    monkeypatch.setattr("scheduler.engine.mending.SEARCH_SECONDS", 0.05)
    made = 0
    for seed in range(10):
        editor, dice = Editor(solve(serviceable_case(seed), SETTINGS)), random.Random(seed)
        for batch in [batch for batch in editor.batches.values() if not editor.has_started(batch)][:3]:
            steps = tuple((placed.lot, placed.step) for placed in batch.members)
            try:
                edited = editor.moving(Move(steps, batch.tool.name, batch.start + dice.choice([-20, 10, 45])))
            except RefusedEditError as error:
                assert "bug" not in str(error)
                continue
            assert check(edited.case, edited.schedule) == []
            made += 1
    assert made > 8


def test_a_batch_cannot_be_moved_into_a_shift_change():
    editor = Editor(solve(read_case(TUBES / "shift-change"), SETTINGS))
    last = max(editor.schedule.placements, key=lambda placed: placed.start)
    with pytest.raises(RefusedEditError, match="No batch may start on F1"):
        editor.moving(Move(((last.lot, last.step),), "F1", 200))


def test_what_if_changes_a_limit_or_a_services_length():
    inputs = Inputs(read_tables(TUBES / "runs"))

    def total(**change):
        changed = apply_changes(inputs, [{"kind": "condition", "tool": "FUR", **change}])[0]
        return solve(changed.case, SETTINGS).total_cycle_time

    assert total(limit=9, minutes=100) < total(limit=3, minutes=50) < total(limit=3, minutes=100) == 900
    with pytest.raises(NoPlanError, match="No tool can take"):
        solve(apply_changes(inputs, [{"kind": "condition", "tool": "F1", "limit": 3}])[0].case, quick("dbsa+"))


@pytest.mark.parametrize(
    ("name", "part", "reason"),
    [("runs", SERVICE, "service is over, which its wear calls for"), ("shift-change", NO_STARTS, "the shift change")],
)
def test_explain_names_the_reason_for_a_wait(name, part, reason):
    result = solve(read_case(TUBES / name), SETTINGS)
    explainer = Explainer(result.case, result.schedule)
    assert any(reason in explainer.why(batch) for batch in explainer.batches)
    assert any(explainer.parts(lot)[part] for lot in result.case.lots)


def test_the_sheet_shows_what_a_tool_has_left_and_its_service():
    sheet = shift_sheet(solve(read_case(TUBES / "runs"), SETTINGS), 0.0)
    assert "1 of 3 runs left" in sheet and "Service" in sheet
