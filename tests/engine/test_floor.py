"""The rules of the floor, in every algorithm."""

import csv
import importlib.util
from dataclasses import replace
from pathlib import Path

import pytest

from scheduler import NoPlanError, Settings, check, read_case, solve
from scheduler.analysis.stress import stress_test
from scheduler.model.algorithms import ALGORITHMS
from scheduler.model.batches import list_batches
from scheduler.model.case import BatchRule
from scheduler.model.settings import OBJECTIVES
from scheduler.reports.outputs import maintenance_csv, schedule_csv
from tests.cases import SHARED, clean_and_bake, lot, needs_shared, quick, random_case, sample
from tests.floors import case_of, floor_case, floor_rows, write_case

pytestmark = pytest.mark.filterwarnings("ignore:.*a QTL is running")
RULES = Path(__file__).with_name("rules")
OPTIMA = {row["case"]: float(row["optimum"]) for row in csv.DictReader((RULES / "optima.csv").read_text().splitlines())}


@pytest.mark.parametrize("name", OPTIMA)
@pytest.mark.parametrize("algorithm", ["dbsa+", "cp-sat"])
def test_each_rule_has_its_optimum(name, algorithm):
    result = solve(read_case(RULES / name), quick(algorithm))
    assert (result.total_cycle_time, result.summary()["short_runs"]) == (OPTIMA[name], 0)


def prices(seed):
    return {
        "objective": OBJECTIVES[seed % 3],
        "short_run_cost": (10_000, 40)[seed % 2],
        "run_cost": (0, 0.5)[seed % 5 < 2],
    }


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_annealing_reaches_the_optimum_of_the_whole_objective(seed, monkeypatch):
    monkeypatch.setattr("scheduler.engine.exact.solver.improve", lambda *_: None)  # CP-SAT must find it alone
    proven = solve(floor_case(seed), Settings(algorithm="cp-sat", time_limit=120, set_aside=True, **prices(seed)))
    monkeypatch.undo()
    assert proven.optimal
    assert proven.lower_bound == pytest.approx(proven.objective_value)
    annealed = solve(floor_case(seed), quick("dbsa+", moves=150_000, set_aside=True, **prices(seed)))
    assert len(annealed.set_aside) == len(proven.set_aside)
    if annealed.set_aside != proven.set_aside:  # as many, but others: so it gets the proof's lots
        annealed = solve(floor_case(seed).without(proven.set_aside), quick("dbsa+", moves=150_000, **prices(seed)))
    assert annealed.objective_value == pytest.approx(proven.objective_value)
    assert annealed.lower_bound <= proven.objective_value + 1e-6


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_the_shared_checker_agrees_on_random_floors(algorithm, tmp_path):
    spec = importlib.util.spec_from_file_location("check_plan", SHARED / "check_plan.py")
    spec.loader.exec_module(theirs := importlib.util.module_from_spec(spec))
    agreed = 0
    for seed in range(10):
        tables, limit = floor_rows(seed, lots=9), 0.2 if algorithm == "cp-sat" else None
        timing = "lp" if algorithm == "dbsa" and seed < 2 else "kernel"
        try:
            result = solve(case_of(tables), quick(algorithm, time_limit=limit, timing=timing, **prices(seed)))
        except NoPlanError:
            continue
        case = theirs.Case(write_case(tables, tmp_path / str(seed)))
        files = schedule_csv(result.case, result.schedule), maintenance_csv(result.schedule)
        rows, jobs = (list(csv.DictReader(content.decode().splitlines())) for content in files)
        assert theirs.check(case, rows, jobs) == ([], pytest.approx(result.total_cycle_time)), seed
        assert theirs.short_runs(case, rows) == result.kpis.short_runs
        assert result.convergence[-1].best == pytest.approx(result.objective_value)
        agreed += 1
    assert agreed >= 4


def with_minimum(*lots, wafers=75):
    return replace(clean_and_bake(*lots, furnace=4), rules={("bake", "furnace"): BatchRule(min_wafers=wafers)})


def test_dispatch_waits_for_a_minimum_batch_but_not_past_a_deadline():
    queued = with_minimum(*(lot(name, qtl=200) for name in "ab"), lot("c", arrival=20))
    assert [b.lots for b in list_batches(queued, solve(queued, quick("dispatch")).schedule)][-1] == ["a", "b", "c"]
    urgent = solve(with_minimum(lot("a", start_by=50), *(lot(name, arrival=500) for name in "bcd")), quick("dispatch"))
    assert (urgent.kpis.short_runs, urgent.schedule.of_step["a", 2].start) == (1, 30)


def test_the_objective_has_both_prices_and_the_cycle_time_neither():
    result = solve(with_minimum(lot("a")), quick("dbsa+", short_run_cost=700, run_cost=2))
    assert (result.total_cycle_time, result.objective_value, result.optimal) == (130, 130 + 700 + 2 * 130, True)


def test_a_lot_whose_only_tool_is_down_is_named():
    case = clean_and_bake(lot("a"))
    case = replace(case, lots=(*case.lots, replace(lot("b"), steps=lot("b").steps[:1])))
    case = replace(case, tools=(case.tools[0], replace(case.tools[1], down=True)))
    with pytest.raises(NoPlanError, match="needs furnace for step 2, which is down"):
        solve(case, quick("dbsa+"))
    assert solve(case, quick("dbsa+", set_aside=True)).set_aside == ("a",)


def test_margins_sized_to_risk_cut_misses():
    case = sample("lots-50")
    plain, safe = (
        [solve(case, quick("dbsa+", moves=100_000, variation=percent, seed=seed)) for seed in range(4)]
        for percent in (0, 3)
    )
    before, after = (sum(stress_test(case, r.schedule, 0.03).mean_misses for r in each) for each in (plain, safe))
    assert after < before / 10
    assert sum(r.total_cycle_time for r in safe) < 1.06 * sum(r.total_cycle_time for r in plain)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["dbsa+", "dispatch"])
def test_variation_never_makes_a_solvable_case_unsolvable(algorithm):
    for seed in range(12):
        for case in (floor_case(seed, lots=8), random_case(seed, lots=8, start_by=True)):
            try:
                solve(case, quick(algorithm, moves=1))
            except NoPlanError:
                continue
            assert check(case, solve(case, quick(algorithm, moves=1000, variation=40)).schedule) == [], seed
