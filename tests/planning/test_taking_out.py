from dataclasses import replace

import pytest

from scheduler import solve
from scheduler.model.case import BatchRule, Case, Downtime, Tool
from scheduler.model.lot import Lot, Step
from scheduler.planning.edits import Editor
from scheduler.planning.moves import Move
from scheduler.planning.taking_out import splitting_off, taking_out
from tests.cases import clean_and_bake, lot
from tests.planning.small_plans import SETTINGS, planned, starts


def test_a_lot_that_is_taken_out_is_not_followed_by_its_whole_batch():
    case = clean_and_bake(lot("a"), lot("b"), bench=2)
    together = solve(replace(case, rules={("bake", "furnace"): BatchRule(min_wafers=50)}), SETTINGS)
    assert starts(taking_out(Editor(together), ("b", 2))) == {"a": 30, "b": 130}


@pytest.mark.parametrize(("min_wafers", "leaving"), [(50, 2), (75, 1)])
def test_a_batch_mate_goes_with_a_lot_that_is_taken_out_only_to_save_a_short_run(min_wafers, leaving):
    case = clean_and_bake(*map(lot, "abcd"), bench=4, furnace=4)
    together = solve(replace(case, rules={("bake", "furnace"): BatchRule(min_wafers=min_wafers)}), SETTINGS)
    assert list(starts(taking_out(Editor(together), ("d", 2))).values()).count(130) == leaving


def test_a_lot_that_is_taken_out_joins_a_batch_that_is_nearer_than_any_gap():
    editor = Editor(planned(lot("a"), lot("b"), lot("c", arrival=100), bench=2))
    assert starts(taking_out(editor, ("b", 2))) == {"a": 30, "b": 130, "c": 130}
    assert starts(splitting_off(editor, ("b", 2)))["b"] == 230


def test_a_lot_that_is_taken_out_does_not_push_in_just_ahead_of_a_batch_with_room():
    plan = planned(lot("a"), lot("b", start_by=140), lot("c", arrival=105), bench=2)
    assert starts(taking_out(Editor(plan), ("b", 2))) == {"a": 30, "b": 135, "c": 135}


def test_a_lot_that_is_taken_out_does_not_wait_for_the_first_free_gap():
    queue = [lot(f"slow{number}", recipe="anneal", weight=0.01, family=str(number)) for number in range(4)]
    after = taking_out(Editor(planned(lot("a"), lot("b"), *queue, bench=2)), ("b", 2))
    assert (starts(after)["a"], starts(after)["b"]) == (30, 130) and after.schedule.of_step["b", 2].pinned
    assert after.case.step("b", 2).not_before == 0 and after.baseline


def test_a_lot_that_is_taken_out_does_not_displace_an_urgent_batch_just_because_that_place_is_nearest():
    lots = (
        Lot("a", (Step(1, "bake", barred=frozenset({"F2"})),)),
        Lot("b", (Step(1, "bake", start_by=105),)),
        Lot("heavy", (Step(1, "anneal"),), 10, weight=50),
        Lot("light", (Step(1, "dry"),), 100),
    )
    recipes = {"bake": {"F1": 100, "F2": 100}, "anneal": {"F2": 100}, "dry": {"F1": 100}}
    plan = solve(Case(lots, (Tool("F1", "hot", 2), Tool("F2", "hot", 2)), recipes), SETTINGS)
    assert starts(taking_out(Editor(plan), ("b", 1)), 1) == {"a": 0, "b": 100, "heavy": 10, "light": 200}


def test_a_lot_that_leaves_its_mates_takes_its_clean_along_and_keeps_its_margin():
    case = clean_and_bake(lot("a", 100), lot("b", 100), bench=2)
    editor = Editor(solve(case, replace(SETTINGS, safety_buffer=20)))
    for start in 130, 400:
        after = editor.placing(Move((("b", 2),), "furnace", start), staying=[("a", 2)])
        assert starts(after) == {"a": 30, "b": start} and after.kpis.thinnest_margin >= 20


def test_a_lot_that_is_taken_out_gets_a_later_gap_if_the_nearest_does_not_fit():
    case = clean_and_bake(lot("a", 60), lot("b", 60), bench=2, downtime=(Downtime(600, 620),))
    bench, furnace = case.tools
    plan = solve(replace(case, tools=(replace(bench, downtime=(Downtime(100, 420),)), furnace)), SETTINGS)
    editor = Editor(Editor(plan).moving(Move((("a", 2), ("b", 2)), "furnace", 500)))
    assert starts(taking_out(editor, ("b", 2))) == {"a": 500, "b": 620}  # no clean can end in time for 400
