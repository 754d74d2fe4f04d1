import csv
import threading
from dataclasses import replace
from itertools import pairwise

import pytest

from scheduler import InputError, NoPlanError, Settings, check, read_schedule, solve
from scheduler.model.schedule import Schedule
from scheduler.planning.policies import POLICIES, Policy
from scheduler.planning.simulated_floor import Conditions, SimulatedFloor
from scheduler.planning.simulation import Simulation, play, simulate
from scheduler.planning.tasks import Effort, Workers
from tests.cases import clean_and_bake, lot, quick, run_cli, sample
from tests.floors import floor_case

SETTINGS = quick("dbsa+", workers=1)


def played(case, policy, **design):
    return play(case, Simulation(**design), Policy(policy, SETTINGS, solve(case, SETTINGS).schedule), 1)


@pytest.mark.parametrize("policy", POLICIES)
def test_without_chance_a_floor_does_what_was_planned(policy):
    case = sample("lots-30")
    outcome, executed = played(case, policy, variation=0, every=8)
    assert (check(case, executed), outcome.qtl_misses) == ([], 0)
    planned = solve(case, SETTINGS).total_cycle_time
    assert {"plan-once": outcome.total_cycle_time == planned, "replan": outcome.total_cycle_time <= planned}.get(
        policy, outcome.total_cycle_time > planned
    )


@pytest.mark.slow
@pytest.mark.parametrize("policy", POLICIES)
def test_what_is_executed_under_breakdowns_is_sound(policy):
    for seed in range(12):
        case = floor_case(seed, lots=8)
        try:
            _, executed = played(case, policy, variation=0, mtbf=3, mttr=0.3, every=1, seed=seed)
        except NoPlanError:
            continue
        tools = tuple(replace(tool, maintenance=()) for tool in case.tools)
        # Only each step's last run is kept, so the recipe before a batch is not always the one before it here.
        assert check(replace(case, tools=tools, setups={}), executed) == [], seed


def test_a_miss_is_counted_and_costs_a_reclean():
    case = clean_and_bake(lot("a", qtl=10))
    floor = SimulatedFloor(case, Conditions(0, 1e12, 60, 1e9), (0, 1))
    floor.tools["furnace"].failure = 20, 200
    floor.run(Policy("replan", SETTINGS, solve(case, SETTINGS).schedule))
    clean, bake = floor.executed().placements
    assert floor.misses >= 2  # it expects the mean repair time, and does not know the real one
    assert (clean.reclean, bake.start >= 200, check(case, Schedule((clean, bake)))) == (True, True, [])


def test_settings_out_of_range_are_refused():
    with pytest.raises(InputError, match="--runs"):
        Simulation(runs=0)
    with pytest.raises(InputError, match="hardly ever finish"):
        simulate(sample(), Simulation(mtbf=1), Settings(), Effort(Workers(), print, threading.Event()))


@pytest.mark.slow
def test_the_command_writes_the_contracts_files_and_repeats(tmp_path):
    command = "simulate", "sample_data/template", "--runs", 3, "--mtbf", 30, "--seed", 5, "--out"
    for name, workers in (("one", 1), ("two", 2)):
        done = run_cli(*command, tmp_path / name, "--workers", workers)
        assert done.returncode == 0, done.stderr
    one, two = ((tmp_path / name / "simulation.csv").read_text() for name in ("one", "two"))
    rows = list(csv.DictReader(one.splitlines()))
    assert one == two
    assert list(rows[0]) == ["policy", "run", "total_cycle_time", "qtl_misses", "short_runs"]
    assert [row["policy"] for row in rows] == [*POLICIES] * 3
    for policy in POLICIES:
        executed = read_schedule(tmp_path / "one" / f"executed-{policy}.csv", sample("template"))
        assert len(executed.placements) == 6
        assert all(a[0].end <= b[0].start + 0.01 for row in executed.batches.values() for a, b in pairwise(row))
