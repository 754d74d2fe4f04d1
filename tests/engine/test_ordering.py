"""The search over orders of convoys, on cases small enough to try every order."""

import random
from dataclasses import replace
from itertools import pairwise, permutations

import numpy as np
import pytest

from scheduler import Settings, check, solve
from scheduler.analysis.headline import quality_text
from scheduler.engine.dispatching.first_come import dispatch
from scheduler.engine.ordering.convoys import convoys_of
from scheduler.engine.ordering.lineup import new_lineups, read_lineup
from scheduler.engine.ordering.shifting import anneal_order
from scheduler.engine.problem import TICKS_PER_MINUTE, build_problem
from scheduler.engine.timing.layout import to_schedule
from scheduler.model.case import Case, Tool
from scheduler.model.floor import Floor
from scheduler.model.kpis import lots_value
from scheduler.model.lot import Lot, Step
from tests.cases import clean_and_bake, lot, random_case
from tests.floors import floor_case

RUNNING = np.zeros(1, np.int8)


def lineup_for(case):
    problem = build_problem(case)
    if (plan := dispatch(problem)) is None:
        return problem, None
    (lineup,) = new_lineups(problem, convoys_of(problem, plan.layout), plan.layout.maintenance, 1)
    lineup.state.miss_cost = np.inf
    return problem, lineup


@pytest.mark.parametrize("make", [lambda seed: random_case(seed, 12), lambda seed: floor_case(seed, lots=9)])
def test_every_order_with_a_cost_is_a_valid_plan_of_that_cost(make):
    checked = 0
    for seed in range(60):
        case = Floor.at_start(make(seed)).remaining
        if not all(case.usable(each, step) for each in case.lots for step in each.steps):
            continue
        problem, lineup = lineup_for(case)
        if lineup is None or len(lineup.order) < 4:
            continue
        anneal_order(lineup, 300, 100.0 * TICKS_PER_MINUTE, TICKS_PER_MINUTE, seed, RUNNING)
        if (cost := anneal_order(lineup, 0, 1.0, 1.0, 0, RUNNING)) < np.inf:
            schedule = to_schedule(case, problem, read_lineup(lineup))
            assert check(case, schedule) == [], seed
            arrivals = sum(each.weight * each.arrival for each in case.lots)
            assert cost / TICKS_PER_MINUTE - arrivals == pytest.approx(lots_value(case.lots, schedule, "cycle-time"))
            checked += 1
    assert checked >= 25


def no_wait_line(count, seed=0):
    chance, tools = random.Random(seed), tuple(Tool(f"T{n}", f"G{n}", 1) for n in range(3))
    recipes = {f"{j}-{n}": {f"T{n}": chance.randint(1, 99)} for j in range(count) for n in range(3)}
    routes = [tuple(Step(n, f"{j}-{n}", qtl=0 if n < 2 else None) for n in range(3)) for j in range(count)]
    return Case(tuple(Lot(f"L{j}", route) for j, route in enumerate(routes)), tools, recipes)


def total_without_waiting(case, order):
    free, total = [0, 0, 0], 0
    for each in order:
        lengths = [case.recipes[step.recipe][f"T{n}"] for n, step in enumerate(each.steps)]
        start = max(free[n] - sum(lengths[:n]) for n in range(3))
        free = [start + sum(lengths[: n + 1]) for n in range(3)]
        total += free[-1]
    return total


@pytest.mark.parametrize("seed", range(3))
def test_it_finds_the_best_order_of_lots_that_may_not_wait(seed):
    case = no_wait_line(7, seed)
    _, lineup = lineup_for(case)
    anneal_order(lineup, 20_000, 100.0 * TICKS_PER_MINUTE, TICKS_PER_MINUTE, seed, RUNNING)
    best = min(total_without_waiting(case, order) for order in permutations(case.lots))
    assert lineup.state.best_cost == best * TICKS_PER_MINUTE


def test_the_default_search_finds_a_chain_of_free_setups_and_repeats_on_any_number_of_workers():
    names = [f"R{number}" for number in range(40)]
    chain, chance = random.Random(1).sample(names, len(names)), random.Random(2)
    setups = {pair: chance.randint(20, 60) for pair in permutations(names, 2)}
    setups |= dict.fromkeys(pairwise(chain), 0)
    lots = tuple(Lot(name, (Step(1, name),)) for name in names)
    case = Case(lots, (Tool("F", "hot", 1, last_recipe=chain[0]),), {name: {"F": 10} for name in names}, setups)
    one, three = (solve(case, Settings(moves=400_000, workers=count)) for count in (1, 3))
    assert one.total_cycle_time == sum(range(10, 410, 10))
    assert (one.schedule, one.evaluations) == (three.schedule, three.evaluations)


def test_a_plan_in_which_no_lot_waits_is_not_searched_unless_the_planner_set_the_time():
    case = clean_and_bake(lot("a"), lot("b", arrival=500))
    assert solve(case).evaluations == 1
    assert solve(case, Settings(time_limit=600, moves=1000)).evaluations > 100


def test_a_small_case_ends_once_it_has_stopped_improving(monkeypatch):
    stages = []
    monkeypatch.setattr("scheduler.engine.dbsa_plus.search.improve", lambda *given: stages.append(given[-1].until))
    solve(no_wait_line(5))
    assert len(stages) == 2 and stages[-1] < Settings().seconds / 2


def test_a_bound_that_says_little_is_not_shown():
    result = solve(no_wait_line(5), Settings(moves=1000))
    close, far = (replace(result, lower_bound=share * result.objective_value, optimal=False) for share in (0.9, 0))
    assert "by more than 10" in quality_text(close) and quality_text(far) == ""
