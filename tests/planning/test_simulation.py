import csv
import threading
from dataclasses import replace
from itertools import pairwise

import pytest

from scheduler import InputError, NoPlanError, Settings, check, read_schedule, solve
from scheduler.engine.dispatching.dispatcher import RULES
from scheduler.model.case import SUDDEN_FAILURE, Downtime
from scheduler.model.kpis import measure
from scheduler.model.lot import Lot, Step
from scheduler.planning.simulating.chance import Conditions
from scheduler.planning.simulating.policies import POLICIES, ByRule, Following, run
from scheduler.planning.simulating.simulated_floor import SimulatedFloor
from scheduler.planning.simulating.simulation import Simulation, play, simulate
from scheduler.planning.tasks import Effort, Workers
from tests.cases import clean_and_bake, lot, quick, run_cli, sample
from tests.floors import floor_case

SETTINGS = quick("dbsa+", workers=1)


@pytest.mark.parametrize("name", ["lots-30", "fab"])
def test_without_chance_reviews_make_no_policy_worse(name, monkeypatch):
    monkeypatch.setattr("scheduler.planning.simulating.simulation.FIRST_PLAN_MOVES", 50_000)
    monkeypatch.setattr("scheduler.planning.simulating.policies.MOVES_PER_STEP", 50)
    case, effort = sample(name), Effort(Workers(), lambda _: None, threading.Event())
    outcomes, executed = simulate(case, Simulation(variation=0, every=6, runs=1), Settings(), effort)
    value = {each.policy: each.total_cycle_time + 10_000 * each.short_runs for each in outcomes}
    assert [check(case, schedule) for schedule in executed.values()] == [[], [], []]
    assert [each.qtl_misses for each in outcomes] == [0, 0, 0]
    assert value["replan"] <= value["plan-once"] + 1e-6
    assert value["dispatch"] <= solve(case, quick("dispatch")).objective_value + 1e-6


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule.name)
def test_a_dispatcher_holds_a_clean_back_until_its_furnace_will_have_room(rule):
    case = clean_and_bake(*(lot(name, qtl=20) for name in "abc"), furnace=1)
    floor = SimulatedFloor(case, Conditions(), (0, 1))
    run(floor, ByRule(floor, rule, "cycle-time"))
    assert check(case, floor.executed()) == []
    assert sorted(placed.start for placed in floor.executed().placements if placed.step == 2) == [30, 130, 230]


def test_every_policy_is_told_the_same_wrong_arrivals_and_they_come_true():
    case = clean_and_bake(lot("a", arrival=240))
    one, other = (SimulatedFloor(case, Conditions(arrival_error=15), (0, 1)) for _ in range(2))
    early = one.report().lots[0].arrival
    assert early == other.report().lots[0].arrival == other.lots["a"].expected != 240
    one.advance_to(180)
    assert one.report().lots[0].arrival - 240 == pytest.approx((early - 240) / 2)
    one.advance_to(240)
    assert one.report().lots[0].arrival == 240


@pytest.mark.slow
def test_what_is_executed_under_breakdowns_is_sound():
    played = 0
    for seed in range(12):
        case = floor_case(seed, lots=8)
        try:
            solve(case, SETTINGS)
        except NoPlanError:
            continue
        tools = tuple(replace(tool, maintenance=()) for tool in case.tools)
        for outcome, executed in play(case, Simulation(0, mtbf=3, mttr=0.3, every=1, seed=seed), SETTINGS, 1):
            # Only each step's last run is kept, so the recipe before a batch is not always the one before it here.
            broken = check(replace(case, tools=tools, setups={}), replace(executed, maintenance=()))
            late = [rule for rule in broken if "QTL" in rule or "start_by" in rule]
            assert broken == late and (outcome.qtl_misses or not late), (seed, outcome)
            played += 1
    assert played >= 48


@pytest.mark.parametrize(("reason", "start"), [(SUDDEN_FAILURE, 80), ("Down", -10)])
def test_a_sudden_failure_in_the_case_aborts_the_batch_that_runs_under_it(reason, start):
    baking = Lot("a", (Step(1, "bake"),), arrival=-10, running=("furnace", -10), tracked=True)
    case = replace(clean_and_bake(baking, downtime=(Downtime(20, 80, reason),)), taken_at=0.0)
    for outcome, executed in play(case, Simulation(variation=0), SETTINGS, 1):
        assert [placed.start for placed in executed.placements] == [start], outcome


def test_a_report_with_a_time_of_its_own_is_still_replanned_hours_later():
    case = replace(clean_and_bake(lot("a", 60), lot("b", 60, arrival=200)), taken_at=0.0)
    floor = SimulatedFloor(case, Conditions(), (0, 1))
    policy = Following(floor, solve(case, SETTINGS).schedule, SETTINGS, every=100)
    run(floor, policy, until=240)
    floor.break_down("furnace", 120)
    run(floor, policy)
    assert floor.is_done and policy.plan.now >= 240


@pytest.mark.parametrize("rule", RULES[:2])
def test_the_waiting_so_far_never_falls_and_ends_at_the_true_total(rule):
    case = sample("lots-30")
    floor, totals = SimulatedFloor(case, Conditions(), (0, 1)), [0.0]
    policy = ByRule(floor, rule, "cycle-time")
    while not floor.is_done:
        run(floor, policy, floor.now + 15)
        totals.append(floor.waited)
    assert all(later >= earlier - 1e-6 for earlier, later in pairwise(totals))
    assert totals[-1] == pytest.approx(len(case.lots) * measure(case, floor.executed()).mean_wait, rel=0.01)


def test_a_miss_is_counted_and_costs_a_reclean():
    case = clean_and_bake(lot("a", qtl=10))
    floor = SimulatedFloor(case, Conditions(mttr=60), (0, 1))
    floor.set_failure(floor.tools["furnace"], 20, 200)
    run(floor, Following(floor, solve(case, SETTINGS).schedule, SETTINGS, 1e9))
    clean, bake = floor.executed().placements
    assert floor.misses["a"] >= 2  # it expects the mean repair time, and does not know the real one
    assert (clean.reclean, bake.start >= 200, check(case, floor.executed())) == (True, True, [])


def test_a_breakdown_aborts_its_batch_even_if_the_next_tool_is_being_set_up_for_it():
    case = clean_and_bake(lot("a"), setups={("anneal", "bake"): 20})
    case = replace(case, tools=(case.tools[0], replace(case.tools[1], last_recipe="anneal")))
    floor = SimulatedFloor(case, Conditions(mttr=60), (0, 1))
    floor.start(floor.tools["bench"], [floor.lots["a"]], 0)
    floor.advance_to(25)
    floor.start(floor.tools["furnace"], [floor.lots["a"]], 45)
    floor.break_down("bench", 60)
    assert floor.executed().placements == ()
    run(floor, ByRule(floor, RULES[0], "cycle-time"))
    assert [placed.start for placed in floor.executed().placements] == [85, 115]


def test_a_miss_after_a_furnace_costs_a_wait_for_an_engineer_and_no_second_bake():
    case = clean_and_bake(Lot("a", (Step(1, "bake", qtl=10), Step(2, "clean"))))
    floor = SimulatedFloor(case, Conditions(mttr=60), (0, 1))
    floor.set_failure(floor.tools["bench"], 90, 150)
    run(floor, Following(floor, solve(case, SETTINGS).schedule, SETTINGS, 1e9))
    assert [round(placed.start) for placed in floor.executed().placements] == [0, 230]
    assert floor.misses == {"a": 1}


def test_a_qtl_that_is_lost_already_is_simulated_as_a_miss_if_the_plan_may_break_it():
    case = clean_and_bake(Lot("late", (Step(2, "bake", start_by=-5),), done=(Step(1, "clean", qtl=60),)), lot("b"))
    design, effort = Simulation(variation=0, runs=1), Effort(Workers(), lambda _: None, threading.Event())
    with pytest.raises(NoPlanError):
        simulate(case, design, Settings(), effort)
    assert [each.qtl_misses for each in simulate(case, design, Settings(when_late="run"), effort)[0]] == [1, 1, 1]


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
