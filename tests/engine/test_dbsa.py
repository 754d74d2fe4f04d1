from dataclasses import replace

import numpy as np
import pytest

from scheduler import check, solve
from scheduler.engine.problem import NONE, build_problem
from scheduler.engine.published import dbsa
from scheduler.engine.published.encoding import DIRECT, MENDED, new_decoder
from scheduler.engine.published.evolution import swap_segments
from scheduler.engine.published.fitness import develop
from scheduler.engine.published.regrouping import regroup
from scheduler.engine.timing.layout import read_board, to_schedule
from scheduler.model.algorithms import EVOLUTIONARY
from scheduler.model.case import Case, Tool
from scheduler.model.lot import Lot, Step
from tests.cases import clean_and_bake, lot, quick, random_case, sample


class Individual:
    def __init__(self, case, tools, ranks, regrouping=True, rounds=0):
        self.case, self.tools, self.ranks = case, np.array(tools, np.int32), np.array(ranks, float)
        self.decoder, self.score = new_decoder(build_problem(case), regrouping), np.zeros(3)
        halt = np.zeros(1, np.int8)
        _, self.board = develop(self.decoder, self.tools, self.tools, self.ranks, self.score, 0, rounds, halt)

    def schedule(self):
        board = self.decoder.direct if self.board == DIRECT else self.decoder.mended
        schedule = to_schedule(self.case, board.problem, read_board(board))
        assert check(self.case, schedule) == []
        return schedule

    def batches(self, tool):
        return [{placed.lot for placed in batch} for batch in self.schedule().batches[tool]]


def test_the_papers_batching_example():
    types = {"A": [1, 4, 9], "B": [2, 6, 7, 10], "C": [3, 8], "D": [5]}
    priorities = {1: 9, 9: 7, 4: 2, 2: 8, 10: 6, 7: 4, 6: 3, 3: 5, 8: 1, 5: 1}
    jobs = sorted((job, recipe) for recipe, members in types.items() for job in members)
    lots = tuple(Lot(str(job), (Step(1, recipe),), priority=priorities[job]) for job, recipe in jobs)
    case = Case(lots, (Tool("m", "g", 2),), {recipe: {"m": 10} for recipe in types})
    individual = Individual(case, [0] * 10, ["ABCD".index(recipe) / 4 for _, recipe in jobs])
    assert individual.batches("m") == [{"1", "9"}, {"4"}, {"2", "10"}, {"7", "6"}, {"3", "8"}, {"5"}]


FIGURE_3 = clean_and_bake(lot("a", qtl=20, family="x"), lot("b", qtl=20, family="y"))
INCONSISTENT, CONSISTENT = [0.1, 0.9, 0.9, 0.1], [0.1, 0.1, 0.9, 0.9]


def test_figure_3a_an_inconsistent_order_is_infeasible():
    assert Individual(FIGURE_3, [0, 1, 0, 1], INCONSISTENT, regrouping=False).board == NONE


def test_figure_3a_regrouping_mends_it():
    individual = Individual(FIGURE_3, [0, 1, 0, 1], INCONSISTENT)
    assert individual.board == MENDED
    assert regroup(individual.decoder, individual.tools)
    assert individual.batches("bench") == individual.batches("furnace") == [{"a"}, {"b"}]


def test_figure_3b_a_consistent_order_needs_only_a_delay():
    individual = Individual(FIGURE_3, [0, 1, 0, 1], CONSISTENT, regrouping=False)
    assert individual.board == DIRECT
    assert [placed.start for placed in individual.schedule().placements] == [0, 30, 80, 130]


def test_regrouping_merges_neighbours_as_far_as_every_tool_has_room():
    case = clean_and_bake(*(lot(name, qtl=0) for name in "abc"), bench=2, furnace=3)
    individual = Individual(case, [0, 1] * 3, [0.5] * 6)
    assert individual.board == MENDED
    assert individual.batches("bench") == individual.batches("furnace") == [{"a", "b"}, {"c"}]


def test_lots_that_share_two_tools_keep_their_order_even_at_different_steps():
    # By the previous step's end alone, b and c would pass a on the second furnace, and a's QTLs could not hold.
    long = Lot("a", (Step(1, "clean", qtl=0), Step(2, "bake", qtl=0), Step(3, "anneal")))
    short = [Lot(name, (Step(1, "clean", qtl=0), Step(2, "anneal")), family=name) for name in "bc"]
    tools = Tool("bench", "g", 1), Tool("first", "g", 1), Tool("second", "g", 1)
    case = Case((long, *short), tools, {"clean": {"bench": 10}, "bake": {"first": 100}, "anneal": {"second": 100}})
    individual = Individual(case, [0, 1, 2, 0, 2, 0, 2], [0.1, 0.5, 0.9, 0.2, 0.1, 0.3, 0.2])
    assert regroup(individual.decoder, individual.tools)
    assert individual.batches("bench") == individual.batches("second") == [{"a"}, {"b"}, {"c"}]


def test_the_fallback_mends_what_regrouping_cannot():
    unadjustable = 0
    for seed in range(60):
        case = random_case(seed)
        problem = build_problem(case)
        individual = Individual(case, problem.qualified[problem.steps.operation, 0], np.zeros(len(problem.steps)))
        assert individual.board != NONE
        individual.schedule()
        unadjustable += individual.board == MENDED and not regroup(individual.decoder, individual.tools)
    assert unadjustable > 10


def test_local_search_finds_the_better_order_of_types():
    case = clean_and_bake(lot("late", qtl=20, arrival=500, family="x"), lot("early", qtl=20, family="y"))
    individual = Individual(case, [0, 1, 0, 1], CONSISTENT, rounds=30)
    assert individual.score[2] < Individual(case, [0, 1, 0, 1], CONSISTENT).score[2]
    assert individual.ranks[2] < individual.ranks[0]


def test_mutation_changes_only_marked_genes_that_differ_from_history():
    current, redrawn, random = np.zeros((5, 20), int), np.full((5, 20), 7), np.random.default_rng(0)
    assert (dbsa.mutate(current, current + 1, redrawn, 0.25, random) == 7).sum(axis=1).tolist() == [5] * 5
    half_differs = np.tile([0, 1], (5, 10))
    assert (dbsa.mutate(current, half_differs, redrawn, 1.0, random) == 7 * half_differs).all()


def test_the_crossover_map_uses_both_strategies():
    random = np.random.default_rng(0)
    zeros = [(~dbsa.crossover_map((30, 40), 0.5, random)).sum(axis=1) for _ in range(20)]
    assert {int(counts.max()) == 1 for counts in zeros} == {True, False}
    assert all(counts.min() >= 1 and counts.max() <= 20 for counts in zeros)


def test_segment_crossover_trades_one_stretch():
    daughters, sons = swap_segments(np.zeros((50, 9), int), np.ones((50, 9), int), np.random.default_rng(0))
    assert (daughters + sons == 1).all()
    assert all("".join(map(str, row)).strip("0") == "1" * row.sum() != "" for row in daughters)


def trace(result):
    return result.schedule, result.evaluations, [(point.best, point.mean) for point in result.convergence]


@pytest.mark.parametrize("algorithm", EVOLUTIONARY)
def test_a_seed_repeats_whatever_the_number_of_workers(algorithm):
    one, three, other = (
        solve(sample(), quick(algorithm, seed=seed, workers=count)) for seed, count in ((5, 1), (5, 3), (6, 1))
    )
    assert trace(one) == trace(three) != trace(other)


@pytest.mark.parametrize("case", [sample(), random_case(3, lots=8)], ids=["sample", "with downtime"])
def test_lp_timing_follows_the_same_search(case, monkeypatch):
    from scheduler.engine.published import population

    calls, time_with_lp = [], population.time_board_with_lp
    monkeypatch.setattr(population, "time_board_with_lp", lambda board: calls.append(1) or time_with_lp(board))
    settings = quick(population=4, iterations=2, local_search=3)
    by_lp = solve(case, replace(settings, timing="lp"))
    assert trace(by_lp) == trace(solve(case, settings))
    assert len(calls) >= by_lp.evaluations


@pytest.mark.parametrize("algorithm", EVOLUTIONARY)
def test_every_iteration_runs_and_the_plan_improves(algorithm):
    points = solve(sample(), quick(algorithm, iterations=12)).convergence
    assert [point.iteration for point in points] == list(range(13))
    assert points[-1].best < points[0].best
    assert all(point.best <= point.mean + 1e-6 for point in points)


def test_without_regrouping_a_large_case_gets_the_dispatch_plan_and_says_so():
    result = solve(sample("lots-100"), quick(regrouping=False))
    assert result.schedule == result.baseline
    assert "dispatch rule" in result.notes[0]
