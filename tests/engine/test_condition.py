"""Wear, services, contamination and periods without starts, in every algorithm."""

import csv
import importlib.util
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from scheduler import InputError, NoPlanError, Settings, check, read_case, solve
from scheduler.engine.dispatching.first_come import dispatch
from scheduler.engine.exact.solver import is_exact
from scheduler.engine.problem import build_problem
from scheduler.engine.timing.layout import to_schedule
from scheduler.model.algorithms import ALGORITHMS
from scheduler.model.case import Case, Maintenance, Tool
from scheduler.model.floor import Floor
from scheduler.model.lot import Lot, Step
from scheduler.model.tool_state import ToolState
from scheduler.reports.outputs import maintenance_csv, schedule_csv
from tests.cases import SHARED, needs_shared, quick
from tests.floors import case_of, worn_rows, write_case

TUBES = Path(__file__).with_name("tubes")
OPTIMA = {row["case"]: float(row["least_total"]) for row in csv.DictReader((TUBES / "optima.csv").open())}


@pytest.mark.parametrize("name", OPTIMA)
@pytest.mark.parametrize("algorithm", ["dbsa+", "cp-sat"])
def test_each_rule_has_its_optimum(name, algorithm):
    assert solve(read_case(TUBES / name), quick(algorithm)).total_cycle_time == OPTIMA[name]


@pytest.mark.parametrize(
    ("name", "fault"),
    [("runs", "over its limit of 3"), ("levels", "the tool is at 2"), ("shift-change", "though nothing may")],
)
def test_the_checker_finds_each_rule_broken(name, fault):
    case = read_case(TUBES / name)
    free = replace(case, rules={}, tools=tuple(Tool(tool.name, tool.group, tool.capacity) for tool in case.tools))
    assert fault in " ".join(check(case, solve(free, quick("dbsa+")).schedule))


def test_the_checker_finds_a_service_that_is_too_short_or_during_a_batch():
    result = solve(read_case(TUBES / "runs"), quick("dbsa+"))
    row, *others = result.schedule.maintenance
    for wrong, fault in ((replace(row, end=row.end - 5), "lasts 95 min"), (replace(row, start=0, end=100), "overlaps")):
        assert fault in " ".join(check(result.case, replace(result.schedule, maintenance=(wrong, *others))))


def test_no_service_is_planned_that_gains_nothing():
    case = read_case(TUBES / "early")
    lots = tuple(replace(lot, arrival=1000 * number) for number, lot in enumerate(case.lots[:2]))
    assert solve(replace(case, lots=lots), quick("dbsa+")).schedule.maintenance == ()


@pytest.mark.parametrize(
    ("tool", "reason", "planned"),
    [
        (Tool("F", "hot", 1, wear_limit=2, wear=2), "F has 0 of wear left", 0),
        (Tool("F", "hot", 1, level=1), "F is at contamination level 1", 0),
        (Tool("F", "hot", 1, wear_limit=2), "other lots use F up", 2),
    ],
)
def test_a_lot_that_no_tool_can_take_is_named_with_the_reason(tool, reason, planned):
    case = Case(tuple(Lot(name, (Step(1, "bake"),)) for name in "abc"), (tool,), {"bake": {"F": 60}})
    with pytest.raises(NoPlanError, match=f"No tool can take lot c for step 1 .bake.: {reason}") as error:
        solve(case, quick("dbsa+"))
    assert 3 - len(error.value.reasons) == planned


@pytest.mark.parametrize(
    ("table", "cells", "message"),
    [
        ("recipes", {"wear": 9}, "recipes.csv, row 2, column wear: A batch of “R0” adds 9"),
        ("tools", {"service": 0}, "tools.csv, row 2, column service"),
        ("tools", {"wear": -1}, "tools.csv, row 2, column wear"),
        ("downtime", {"blocks": "ends"}, "column blocks"),
    ],
)
def test_an_impossible_value_is_named(table, cells, message):
    tables = worn_rows(1)
    tables["tools"] = [row | {"wear_limit": 4} for row in tables["tools"]]
    tables["downtime"] = [{"tool": "T0", "start": 5, "end": 9}]
    tables[table][0] |= cells
    with pytest.raises(InputError, match=message):
        case_of(tables)


def test_maintenance_is_not_put_off_beyond_the_horizon_for_free():
    lots = tuple(Lot(str(number), (Step(1, "bake"),), arrival=number) for number in (0, 100, 300, 400, 500))
    tool = Tool("F", "hot", 1, maintenance=(Maintenance(0, 2000, 120),))
    case = Case(lots, (tool,), {"bake": {"F": 90}})
    starts = [solve(replace(case, horizon=end), quick("dbsa+")).schedule.maintenance[0].start for end in (None, 600)]
    assert starts == [590, 190]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(16))
def test_annealing_reaches_what_cp_sat_finds_alone(seed, monkeypatch):
    case = case_of(worn_rows(seed))
    with monkeypatch.context() as patch:
        patch.setattr("scheduler.engine.exact.solver.improve", lambda *_: None)
        exact = solve(case, Settings(algorithm="cp-sat", time_limit=120, set_aside=True))
    annealed = solve(case, quick("dbsa+", moves=150_000, set_aside=True))
    assert exact.optimal or not is_exact(build_problem(Floor.at_start(exact.case).remaining))
    assert len(annealed.set_aside) == len(exact.set_aside)
    assert annealed.set_aside != exact.set_aside or annealed.objective_value == pytest.approx(exact.objective_value)


def test_the_kernels_and_the_tool_state_agree_on_the_earliest_starts():
    compared = 0
    for seed in range(40):
        tables = worn_rows(seed, lots=9, longest_route=1)
        tables["downtime"] = [row for row in tables["downtime"] if not row.get("duration")]
        case = Floor.at_start(case_of(tables)).remaining
        case = case.without([lot.name for lot in case.lots if not case.usable(lot, lot.steps[0])])
        if not case.lots or not (plan := dispatch(problem := build_problem(case))):
            continue
        layout = replace(plan.layout, services=np.zeros(len(problem.steps), bool))
        if to_schedule(case, problem, layout).maintenance != to_schedule(case, problem, plan.layout).maintenance:
            continue  # it has a service that its condition does not call for
        for name, batches in to_schedule(case, problem, layout).batches.items():
            state = ToolState.at_start(case, case.tool_named[name])
            for first, *others in batches:
                lots = [case.lot_named[placed.lot] for placed in (first, *others)]
                ready = max(max(lot.arrival, lot.steps[0].not_before) for lot in lots)
                assert state.earliest(first.recipe, first.end - first.start, ready) == pytest.approx(first.start), seed
                state.plan(first.recipe, first.start, first.end)
                compared += 1
    assert compared > 100


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_the_shared_checker_agrees(algorithm, tmp_path):
    spec = importlib.util.spec_from_file_location("check_plan", SHARED / "check_plan.py")
    spec.loader.exec_module(theirs := importlib.util.module_from_spec(spec))
    services = 0
    for seed in range(12):
        tables, limit = worn_rows(seed, lots=9), 0.2 if algorithm == "cp-sat" else None
        timing = "lp" if algorithm == "dbsa" and seed < 2 else "kernel"
        try:
            result = solve(case_of(tables), quick(algorithm, time_limit=limit, timing=timing, variation=seed % 2 * 3))
        except NoPlanError as error:
            assert "bug" not in str(error), seed
            continue
        files = schedule_csv(result.case, result.schedule), maintenance_csv(result.schedule)
        rows, jobs = (list(csv.DictReader(content.decode().splitlines())) for content in files)
        case = theirs.Case(write_case(tables, tmp_path / str(seed)))
        assert theirs.check(case, rows, jobs) == ([], pytest.approx(result.total_cycle_time)), seed
        services += sum(job["reason"] == "service" for job in jobs)
    assert services > 5
