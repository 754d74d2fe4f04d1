from dataclasses import replace

import numpy as np
import pytest

from scheduler import InputError, Settings, check, solve
from scheduler.engine.annealing.anneal import anneal
from scheduler.engine.annealing.chain import new_chain
from scheduler.engine.annealing.operators import OperatorWeights
from scheduler.engine.dbsa_plus import switches
from scheduler.engine.dbsa_plus.cooling import Cooling
from scheduler.engine.dbsa_plus.crossover import Crossover
from scheduler.engine.dispatching.first_come import dispatch
from scheduler.engine.first_plan.completing import adapt
from scheduler.engine.problem import TICKS_PER_MINUTE, build_problem
from scheduler.engine.timing.kernel import time_board
from scheduler.engine.timing.layout import load_board, read_plan, to_schedule
from scheduler.model.case import Case, Downtime, Maintenance, Tool
from scheduler.model.kpis import completion, measure
from scheduler.model.lot import Lot, Step
from scheduler.model.schedule import PlacedMaintenance, Placement, Schedule
from tests.cases import clean_and_bake, lot, quick, random_case, sample


@pytest.mark.parametrize("downtime", [False, True])
def test_incremental_timing_stays_valid_and_matches_a_full_timing(downtime):
    exact = 0
    for seed in range(60):
        case = random_case(seed, lots=12)
        if not downtime:
            case = replace(case, tools=tuple(replace(tool, downtime=()) for tool in case.tools))
        problem = build_problem(case)
        chain = new_chain(problem, OperatorWeights(problem).operators, 10**8)
        load_board(chain.board, dispatch(problem).layout)
        anneal(chain, 3000, 0, 50.0 * TICKS_PER_MINUTE, 50.0 * TICKS_PER_MINUTE, seed, np.zeros(1, np.int8))
        reached = read_plan(chain.board)
        assert check(case, to_schedule(case, problem, reached.layout)) == [], seed
        arrivals = sum(each.weight * each.arrival for each in case.lots)
        assert chain.state.cost / TICKS_PER_MINUTE - arrivals == pytest.approx(reached.score.cycle_time)
        load_board(chain.board, reached.layout)
        assert time_board(chain.board)
        exact += read_plan(chain.board).score == reached.score
    # A start may stay late when a jump past downtime outlives its reason.
    assert exact >= (57 if downtime else 60)


def test_it_is_the_default_beats_dispatch_and_has_most_of_its_gain_early():
    results = [solve(sample("shop-floor"), Settings(moves=1_000_000, seed=seed)) for seed in range(3)]
    result = sorted(results, key=lambda result: result.total_cycle_time)[1]  # one seed in five ends 1% worse
    first, *points = result.convergence
    assert result.total_cycle_time < 0.85 * measure(result.case, result.baseline).total_cycle_time
    assert {point.phase for point in points} == {"DBSA"}
    assert first.best - points[len(points) // 5].best > 0.8 * (first.best - points[-1].best)


def test_population_iterations_and_rounds_mean_what_they_say(monkeypatch):
    monkeypatch.setattr(switches, "IN_USE", switches.Operators(mutation=False))
    case = sample()
    result = solve(case, Settings(population=6, iterations=7, local_search=5, time_limit=600))
    assert result.convergence[-1].iteration == 7
    assert result.evaluations == 1 + 6 * 7 * 5 * sum(len(each.steps) for each in case.lots)


def test_unset_parameters_stay_unset_and_the_paper_s_values_can_be_chosen():
    unset, given = replace(Settings(), seed=1), Settings(population=100, local_search=40)
    assert [Settings(**each.chosen).chosen["population"] for each in (unset, given)] == [None, 100]


def crossed(case, *orders):
    """The total of the child of two plans, each of which runs the lots of each tool in the given order."""
    problem = build_problem(case)
    crossover = Crossover(problem, Cooling(problem, 1).costs)
    parents = []
    for order in orders:
        rows = [(each, next(iter(case.durations(each.steps[0]))), order.index(each.name)) for each in case.lots]
        wish = Schedule(tuple(Placement(each.name, 1, tool, each.name, at, at) for each, tool, at in rows))
        parents.append(adapt(case, problem, wish).layout)
    schedule = to_schedule(case, problem, crossover.by_cluster(*parents))
    assert check(case, schedule) == []
    return [each.name for each in sorted(case.lots, key=lambda each: (completion(each, schedule), each.name))]


def test_the_crossover_takes_each_cluster_from_the_better_parent():
    tools, recipes = (Tool("F", "hot", 1), Tool("G", "cold", 1)), {"f": {"F": 100}, "g": {"G": 1000}}
    lots = [
        Lot(name, (Step(1, recipe),), weight=1 + name.isupper()) for name, recipe in zip("aAbB", "ffgg", strict=True)
    ]
    assert crossed(Case(tuple(lots), tools, recipes), "AabB", "aABb") == list("AaBb")


def test_it_is_never_worse_than_dispatch_however_short():
    for settings in (Settings(moves=1), Settings(time_limit=0.01)):
        result = solve(sample("lots-100"), settings)
        assert result.total_cycle_time <= measure(result.case, result.baseline).total_cycle_time


def test_a_work_budget_repeats_exactly_whatever_the_number_of_workers():
    runs = [quick("dbsa+", moves=150_000, seed=seed, workers=count) for seed, count in ((1, 1), (1, 3), (2, 1))]
    one, three, other = (solve(sample("lots-50"), settings) for settings in runs)
    assert (one.schedule, one.evaluations) == (three.schedule, three.evaluations)
    assert one.schedule != other.schedule


@pytest.mark.parametrize(("objective", "first"), [("cycle-time", "heavy"), ("priority", "hot"), ("tardiness", "due")])
def test_each_objective_puts_its_own_lot_first(objective, first):
    lots = lot("heavy", weight=3), lot("hot", priority=9), lot("due", due=130)
    case = clean_and_bake(*lots, furnace=1)
    schedule = solve(case, quick("dbsa+", objective=objective)).schedule
    order = [each.name for each in sorted(lots, key=lambda each: completion(each, schedule))]
    assert order[0] == first
    assert "heavy" in order[:2]  # cycle time orders the rest


def test_it_starts_from_an_existing_schedule():
    good = solve(sample(), quick("dbsa+", moves=200_000))
    again = solve(sample(), quick("dbsa+", moves=1), initial=good.schedule)
    assert again.convergence[0].best == again.total_cycle_time == good.total_cycle_time
    with pytest.raises(InputError, match="cannot start from a schedule"):
        solve(sample(), quick("dbsa"), initial=good.schedule)


@pytest.mark.slow
def test_a_schedule_for_another_case_is_adapted():
    for seed in range(30):
        case = random_case(seed, lots=10)
        old = solve(case.without(["L0"]), quick("dispatch")).schedule
        tools = (
            tuple(replace(tool, capacity=1, downtime=(Downtime(50, 90),)) for tool in case.tools[:2]) + case.tools[2:]
        )
        changed = replace(case, tools=tools).without(["L1"])
        problem = build_problem(changed)
        for schedule in (old, Schedule(())):
            assert check(changed, to_schedule(changed, problem, adapt(changed, problem, schedule).layout)) == [], seed


def test_maintenance_that_a_given_schedule_has_too_late_goes_back_into_its_window():
    case = clean_and_bake(lot("a"))
    case = replace(case, tools=(case.tools[0], replace(case.tools[1], maintenance=(Maintenance(0, 60, 20),))))
    late = Schedule((), (PlacedMaintenance("furnace", 500, 520),))
    problem = build_problem(case)
    assert check(case, to_schedule(case, problem, adapt(case, problem, late).layout)) == []
