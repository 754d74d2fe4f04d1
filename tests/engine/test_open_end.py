"""With a horizon, a lot waits for later ones only if no batch has room for it, and is never passed off as finished."""

import random
from dataclasses import replace

import pytest

from scheduler import check, solve
from scheduler.analysis.headline import plain_summary
from scheduler.analysis.shift import needs_a_person
from scheduler.model.case import BatchRule, Case, Downtime, Tool
from scheduler.model.lot import Lot, Step
from tests.cases import clean_and_bake, lot, quick


def with_the_furnace_down_past_the_horizon(lots, furnace):
    case = clean_and_bake(*lots, bench=4, furnace=furnace, downtime=(Downtime(0, 900),))
    return replace(case, horizon=400, rules={("bake", "furnace"): BatchRule(min_wafers=50)})


@pytest.mark.parametrize("qtl", [None, 60])
@pytest.mark.parametrize(("places", "waiting"), [(3, 0), (2, 1)])
def test_a_lot_is_not_left_for_later_while_a_batch_has_room_for_it(qtl, places, waiting):
    result = solve(with_the_furnace_down_past_the_horizon([lot(n, qtl) for n in "abc"], places), quick("dbsa+"))
    assert (len(result.case.left_for_later), result.kpis.short_runs) == (waiting, 0)
    assert check(result.case, result.schedule) == []


def test_a_lot_joins_a_batch_that_a_backlog_puts_far_behind_the_horizon():
    backlog = [lot(f"x{n}", recipe="anneal", weight=50, family=f"x{n}") for n in range(5)]
    case = clean_and_bake(*backlog, lot("large", wafers=50), lot("small"), bench=4)
    result = solve(replace(case, horizon=60, rules={("bake", "furnace"): BatchRule(min_wafers=50)}), quick("dbsa+"))
    assert result.schedule.of_step["small", 2].batch == result.schedule.of_step["large", 2].batch


def test_a_hot_lot_with_mates_is_not_left_for_later_behind_a_backlog():
    backlog = [lot(f"x{n}", recipe="anneal", family=f"x{n}", start_by=50 + 100 * n, hot_weight=10) for n in range(3)]
    case = clean_and_bake(*backlog, *map(lot, "abc"), lot("hot", hot_weight=10), bench=8)
    result = solve(replace(case, horizon=60, rules={("bake", "furnace"): BatchRule(min_wafers=50)}), quick("dbsa+"))
    assert "hot" not in result.case.left_for_later
    assert (result.schedule.of_step["hot", 2].start, result.kpis.short_runs) == (330, 0)


def test_a_hot_lot_that_waits_for_mates_needs_a_person():
    case = with_the_furnace_down_past_the_horizon([lot("lone", hot_weight=1.1)], furnace=2)
    result = solve(case, quick("dbsa+", short_run_cost=100_000))
    assert needs_a_person(result, ["furnace"], 0, 0, str) == [
        "Hot, but waiting for more lots to fill a batch: lone. Decide whether to run it short."
    ]


def test_a_lot_that_is_not_planned_yet_is_named():
    case = with_the_furnace_down_past_the_horizon([lot(name, 60) for name in "abc"], furnace=2)
    result = solve(case, quick("dbsa+", short_run_cost=100_000))
    (waiting,) = result.case.left_for_later
    assert f"Not planned yet, and waiting for a batch after the horizon: {waiting}." in plain_summary(result)


@pytest.mark.parametrize(("left", "words"), [("c", "Waits for later lots"), ("bc", "Enough lots wait for a batch")])
def test_lots_that_could_fill_a_batch_are_not_said_to_wait_for_more(left, words):
    case = with_the_furnace_down_past_the_horizon([lot(name, 60) for name in "abc"], furnace=3)
    whole = solve(replace(case, horizon=None), quick("dbsa+")).schedule
    part = replace(whole, placements=tuple(placed for placed in whole.placements if placed.lot not in left))
    assert case.under(part).left_out[0].reason.startswith(words)


def two_furnace_steps_tied_by_a_qtl(seed):
    chance, lots = random.Random(seed), []
    for number in range(chance.randint(5, 14)):
        product = chance.choice("AB")
        steps = Step(1, "clean", qtl=120), Step(2, f"ox{product}", qtl=240), Step(3, f"lp{product}")
        lots.append(Lot(f"L{number}", steps, chance.choice([0, 0, 100, 200, 300])))
    tools = Tool("W", "wet", 2), Tool("O1", "ox", 4), Tool("O2", "ox", 4), Tool("P", "lp", 4)
    bakes = {"oxA": {"O1": 180, "O2": 180}, "oxB": {"O1": 180, "O2": 180}, "lpA": {"P": 240}, "lpB": {"P": 240}}
    rules = {(recipe, tool): BatchRule(min_wafers=50) for recipe in bakes for tool in bakes[recipe]}
    return Case(tuple(lots), tools, {"clean": {"W": 20}} | bakes, rules=rules, horizon=480)


@pytest.mark.parametrize("seed", [0, 6, 27, 37, 52, 53])
def test_no_batch_is_left_short_by_lots_that_wait_for_their_second_furnace(seed):
    result = solve(two_furnace_steps_tied_by_a_qtl(seed), quick("dbsa+"))
    assert (result.kpis.short_runs, check(result.case, result.schedule)) == (0, [])


def test_a_lot_with_only_its_clean_planned_is_named_and_not_counted_as_finished():
    result = solve(with_the_furnace_down_past_the_horizon([lot(n) for n in "abc"], 2), quick("dbsa+"))
    (name,) = result.case.planned_in_part
    summary = plain_summary(result)
    assert "The plan finishes 2 lots" in summary and f"after the horizon: {name}." in summary
