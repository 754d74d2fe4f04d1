from dataclasses import replace

import pytest

from scheduler import InputError, NoPlanError, Settings, check, solve
from scheduler.analysis.views import dispatch_list
from scheduler.engine.dispatching.first_come import dispatch
from scheduler.engine.problem import build_problem
from scheduler.model.case import BatchRule, Case, Tool
from scheduler.model.check import undeclared_faults
from scheduler.model.lot import Lot, Step
from scheduler.planning.edits import improve_around_pins
from scheduler.workspace.codec import decode_result, encode_result
from tests.cases import clean_and_bake, lot, quick, random_case

CLEANED = Lot("late", (Step(2, "bake", start_by=-5),), done=(Step(1, "clean", qtl=60),))
CASE = clean_and_bake(CLEANED, Lot("heavy", (Step(2, "anneal"),), weight=50), furnace=1)


def planned(case, rule, **changes):
    return solve(case, quick("dbsa+", when_late=rule, **changes))


def test_without_a_rule_solve_refuses():
    with pytest.raises(NoPlanError, match="Lot late must start step 2"):
        planned(CASE, None)
    with pytest.raises(InputError, match="repeat, hold, run"):
        Settings(when_late="scrap")


def test_a_lot_is_held_or_repeats_its_step():
    assert list(planned(CASE, "hold").left_out) == ["late"]
    repeated = planned(CASE, "repeat")
    assert (repeated.schedule.of_step["late", 1].reclean, check(CASE, repeated.schedule)) == (True, [])


@pytest.mark.parametrize("algorithm", ["dbsa+", "dispatch", "cp-sat"])
def test_a_late_lot_goes_before_heavier_ones_and_its_broken_qtl_shows(algorithm):
    result = solve(CASE, quick(algorithm, when_late="run"))
    assert (result.schedule.of_step["late", 2].start, result.kpis.broken_qtls) == (0, 1)
    assert "after its start_by" in check(CASE, result.schedule)[0]
    assert dispatch_list(CASE, result.schedule)["Note"][0] == "QTL broken for late"
    assert decode_result(encode_result(result), CASE).schedule.of_step["late", 2].late
    assert improve_around_pins(CASE, result.schedule, quick("dbsa+")).schedule.of_step["late", 2].late


@pytest.mark.parametrize(("deadline", "start"), [(50, 100), (500, 0)])
def test_a_late_lot_costs_no_other_lot_its_qtl(deadline, start):
    case = replace(CASE, lots=(CLEANED, Lot("urgent", (Step(2, "anneal", start_by=deadline),))))
    result = planned(case, "run")
    assert (result.schedule.of_step["late", 2].start, result.summary()["late"]) == (start, ["late"])


def test_a_qtl_shorter_than_its_transfer_is_broken_by_no_more_than_it_must_be():
    result = planned(clean_and_bake(lot("a", qtl=5, transfer=20), lot("b")), "run")
    assert result.kpis.thinnest_margin == -15


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["run", "hold", "repeat"])
def test_only_lots_that_would_be_set_aside_meet_the_rule(rule):
    affected = 0
    for seed in range(14):
        case = random_case(seed, lots=8, start_by=True)
        lots = [replace(each, steps=(replace(each.steps[0], start_by=45), *each.steps[1:])) for each in case.lots[:4]]
        case = replace(case, lots=(*lots, *case.lots[4:]))
        fewest, result = (
            planned(case, None, set_aside=True, moves=500),
            planned(case, rule, moves=500, variation=seed % 2),
        )
        assert undeclared_faults(result.case, result.schedule) == []
        assert len(result.set_aside) + len(result.summary()["late"]) <= len(fewest.set_aside)
        affected += len(fewest.set_aside)
    assert affected > 5


def test_a_plan_stands_if_its_late_lots_cannot_be_hurried(monkeypatch):
    def too_soon(floor, settings, valid):
        return replace(floor, late={"late": {2: 2.0}}), valid

    monkeypatch.setattr("scheduler.engine.first_plan.opening.hurried", too_soon)
    result = solve(clean_and_bake(lot("late", start_by=1)), quick("dbsa+", when_late="run"))
    assert result.schedule.of_step["late", 2].late


@pytest.mark.parametrize("arrivals", [(0, 0, 0, 20, 40, 60), (0, 0, 10, 30, 50, 70)])
def test_late_lots_that_come_one_by_one_share_a_batch_though_others_are_waiting(arrivals):
    names = [f"F{number}" for number in range(6)]
    lots = [replace(CLEANED, name=f"L{index}", arrival=arrival) for index, arrival in enumerate(arrivals)]
    rules = {("bake", name): BatchRule(min_wafers=75) for name in names}
    case = Case(
        tuple(lots), tuple(Tool(name, "hot", 3) for name in names), {"bake": dict.fromkeys(names, 300)}, rules=rules
    )
    result = planned(case, "run")
    assert result.kpis.short_runs == 0
    assert {placed.start for placed in result.schedule.placements} == {arrivals[2], arrivals[5]}


def test_a_late_lot_waits_for_its_minimum_batch_and_not_for_a_fuller_one():
    far = [lot(name, weight=9, arrival=45) for name in ("far", "also far")]
    lots = [replace(each, family="one") for each in (CLEANED, lot("near"), *far)]
    case = clean_and_bake(*lots, bench=2, furnace=4)
    result = planned(replace(case, rules={("bake", "furnace"): BatchRule(min_wafers=50)}), "run")
    assert result.schedule.of_step["late", 2].start == result.schedule.of_step["near", 2].start == 30


def test_a_margin_does_not_part_late_lots_from_their_full_batch():
    names = [f"F{number}" for number in range(3)]
    lots = [replace(CLEANED, name=f"L{arrival}", arrival=arrival) for arrival in (30, 32, 50)]
    rules = {("bake", name): BatchRule(min_wafers=75) for name in names}
    tools = tuple(Tool(name, "hot", 3) for name in names)
    result = planned(Case(tuple(lots), tools, {"bake": dict.fromkeys(names, 450)}, rules=rules), "run", variation=3)
    assert (result.kpis.short_runs, {placed.start for placed in result.schedule.placements}) == (0, {50})


def test_the_other_rules_are_tried_without_margins_where_first_come_misses_a_deadline():
    case = random_case(128, start_by=True)
    assert dispatch(build_problem(case)).score.overrun > 0
    assert check(case, solve(case, quick("dbsa+", moves=500, safety_buffer=10)).baseline) == []
