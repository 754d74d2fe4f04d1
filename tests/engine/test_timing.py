import random
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from scheduler import check, solve
from scheduler.engine import pipeline
from scheduler.engine.dispatching.first_come import dispatch
from scheduler.engine.problem import build_problem
from scheduler.engine.timing.board import new_board
from scheduler.engine.timing.kernel import time_board
from scheduler.engine.timing.layout import Layout, load_board, read_board, to_schedule
from scheduler.engine.timing.lp import LpGaveUpError, time_board_with_lp
from scheduler.model.case import Downtime, Tool
from scheduler.model.floor import Floor
from scheduler.model.kpis import completion, queue_times
from scheduler.model.lot import Lot, Step
from scheduler.model.schedule import Placement, Schedule
from tests.cases import clean_and_bake, lot, quick, random_case, sample


def random_layout(problem, seed):
    """Routes keep their order, so a QTL is the usual reason for it to be infeasible."""
    chance, tools, places, batches = random.Random(seed), [], [], {}
    for step in problem.steps:
        tool = problem.qualified[step.operation, chance.randrange(step.tool_count)]
        place = chance.randrange(12) if step.previous < 0 else places[-1] + chance.randint(1, 2)
        while (kinds := batches.setdefault((tool, place), [])) and (
            kinds[0] != step.kind or len(kinds) == problem.tools.capacity[tool]
        ):
            place += 1
        kinds.append(step.kind)
        tools.append(tool)
        places.append(place)
    return Layout(np.array(tools, np.int64), np.array(places))


def test_the_kernel_and_the_lp_agree_on_random_boards():
    outcomes = Counter()
    for seed in range(400):
        case = random_case(seed)
        problem = build_problem(case)
        by_kernel, by_lp = new_board(problem), new_board(problem)
        for board in (by_kernel, by_lp):
            load_board(board, random_layout(problem, seed))
        feasible = time_board(by_kernel)
        assert time_board_with_lp(by_lp) == feasible, seed
        outcomes[feasible] += 1
        if feasible:
            assert read_board(by_kernel).starts.tolist() == read_board(by_lp).starts.tolist(), seed
            assert check(case, to_schedule(case, problem, read_board(by_kernel))) == [], seed
    assert min(outcomes[True], outcomes[False]) > 50


@pytest.mark.parametrize("timer", [time_board, time_board_with_lp])
def test_steps_that_wait_for_each_other_are_infeasible(timer):
    board = new_board(build_problem(clean_and_bake(lot("a"), lot("b"))))
    load_board(board, Layout(np.array([0, 1, 1, 0]), np.array([1, 0, 1, 0])))
    assert not timer(board)


@pytest.mark.parametrize("timer", [time_board, time_board_with_lp])
def test_downtime_delays_the_bake_and_the_qtl_delays_the_clean(timer):
    case = clean_and_bake(lot("a", qtl=10), downtime=(Downtime(100, 200), Downtime(250, 260)))
    board = new_board(build_problem(case))
    load_board(board, Layout(np.array([0, 1]), np.array([0, 0])))
    assert timer(board)
    assert [placed.start for placed in to_schedule(case, board.problem, read_board(board)).placements] == [220, 260]


def test_the_second_lp_widens_margins_and_delays_no_lot():
    case = sample("shop-floor")
    problem = build_problem(case)
    _, layout = dispatch(problem)
    earliest, widened = (
        to_schedule(case, problem, layout),
        pipeline.finish(Floor.at_start(case), problem, layout, quick(), []),
    )
    assert [completion(each, widened) for each in case.lots] == [completion(each, earliest) for each in case.lots]
    before, after = (sum(queue.margin < 5 for queue in queue_times(case, plan)) for plan in (earliest, widened))
    assert after < before / 4


def test_a_plan_survives_an_lp_that_gives_up(monkeypatch):
    def give_up(_):
        raise LpGaveUpError("Out of time.")

    monkeypatch.setattr(pipeline, "widen_margins", give_up)
    result = solve(sample(), quick("dispatch"))
    assert check(result.case, result.schedule) == []
    assert "not widened" in result.notes[0]


@pytest.mark.parametrize(("run_cost", "margin"), [(0, 130), (1, 30)])
def test_a_lot_leaves_an_early_clean_for_a_later_one_if_that_is_free(run_cost, margin):
    case = clean_and_bake(lot("a", qtl=130), lot("b", qtl=130), bench=2, furnace=1)
    one_clean = solve(case, quick("dbsa+", run_cost=1)).schedule
    result = solve(case, quick("dbsa+", safety_buffer=10, run_cost=run_cost), initial=one_clean)
    assert min(each.margin for each in queue_times(case, result.schedule)) == margin
    assert result.total_cycle_time == 130 + 230


@pytest.mark.parametrize("is_queued", [False, True])
def test_lots_are_ready_early_for_a_batch_that_has_no_margin(is_queued):
    urgent = Lot("urgent", (Step(1, "bake", start_by=70),), family="F")
    mates = [lot(name, 120, arrival=10, family="F") for name in "ab"]
    case = clean_and_bake(urgent, *mates, downtime=(Downtime(0, 70),))
    tools = Tool("bench", "wet", 1), Tool("other", "wet", 1), replace(case.tools[1], capacity=3)
    case = replace(case, tools=tools, recipes=case.recipes | {"clean": {"bench": 30, "other": 30}})
    second_clean = ("bench", "B2", 40, 70) if is_queued else ("other", "B2", 10, 40)
    cleans = Placement("a", 1, "bench", "B1", 10, 40), Placement("b", 1, *second_clean)
    bakes = [Placement(name, step, "furnace", "B3", 70, 170) for name, step in (("urgent", 1), ("a", 2), ("b", 2))]
    result = solve(case, quick("dbsa+", variation=3), initial=Schedule((*cleans, *bakes)))
    assert [result.schedule.of_step[name, 1].end for name in "ab"] == [65, 65]


@pytest.mark.parametrize("seed", range(12))
def test_safer_cleans_keep_a_plan_valid_and_cost_nothing(seed, monkeypatch):
    case, settings = random_case(seed), quick("dbsa+", safety_buffer=1, moves=2000)
    moved = solve(case, settings)
    monkeypatch.setattr(pipeline, "with_safer_cleans", lambda _case, _problem, layout, _spread: layout)
    assert not check(moved.case, moved.schedule)
    assert moved.total_cycle_time <= solve(case, settings).total_cycle_time + 1e-6
