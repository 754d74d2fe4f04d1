from functools import partial

import numpy as np

from scheduler.engine.problem import build_problem, ticks
from scheduler.engine.putting_back import without_idle_changes
from scheduler.engine.timing.board import new_board
from scheduler.engine.timing.kernel import time_board
from scheduler.engine.timing.layout import Layout, load_board, read_board
from scheduler.model.case import Case, Tool
from scheduler.model.lot import Lot, Step
from tests.cases import clean_and_bake, lot


def timed_layout(problem, bench, furnace):
    """The lots' cleans and bakes in these orders. Equal numbers share a batch."""
    load_board(board := new_board(problem), Layout(np.array([0, 1] * len(bench)), np.array([bench, furnace]).T.ravel()))
    assert time_board(board)
    return read_board(board)


def test_changes_that_gain_nothing_are_put_back():
    case = clean_and_bake(lot("a", arrival=0), lot("b", arrival=0), lot("c", arrival=400), lot("d", arrival=400))
    problem = build_problem(case)
    timed = partial(timed_layout, problem)

    # The search has swapped the cleans of a and b in vain, and has given c and d one furnace run, which pays.
    start, found = timed([1, 2, 3, 4], [5, 5, 6, 7]), timed([2, 1, 3, 4], [5, 5, 6, 6])
    kept = without_idle_changes(problem, found, start)
    assert kept.starts.tolist() == timed([1, 2, 3, 4], [5, 5, 6, 6]).starts.tolist()


def test_a_clean_is_put_back_though_its_old_batch_mate_cannot_be():
    lots = lot("first"), lot("between", qtl=300), lot("stays", qtl=300), lot("leaves", qtl=60)
    problem = build_problem(clean_and_bake(*lots, bench=2, furnace=1))
    found = timed_layout(problem, [1, 3, 2, 4], [5, 6, 7, 8])
    # "leaves" shared a clean with "stays" at 200, and an edit has put its bake off to 330.
    old = Layout(found.tools, np.array([ticks(minute) for minute in (0, 30, 100, 130, 200, 230, 200, 330)]))
    cleans = without_idle_changes(problem, found, old).starts[::2]
    assert [lots[index].name for index in np.argsort(cleans)] == ["first", "between", "stays", "leaves"]


def test_two_batches_that_have_swapped_tools_go_back_together():
    lots = Lot("a", (Step(1, "bake"),)), Lot("b", (Step(1, "bake"),), 10)
    problem = build_problem(Case(lots, (Tool("F1", "hot", 1), Tool("F2", "hot", 1)), {"bake": {"F1": 100, "F2": 100}}))
    starts = np.array([0, ticks(10)])
    kept = without_idle_changes(problem, Layout(np.array([1, 0]), starts), Layout(np.array([0, 1]), starts))
    assert kept.tools.tolist() == [0, 1]


def test_like_lots_that_have_traded_places_at_every_step_go_back():
    problem = build_problem(clean_and_bake(lot("a", qtl=10), lot("b", qtl=10), bench=1, furnace=1))
    old, found = timed_layout(problem, [1, 2], [3, 4]), timed_layout(problem, [2, 1], [4, 3])
    assert without_idle_changes(problem, found, old).starts.tolist() == old.starts.tolist()
