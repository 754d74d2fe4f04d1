"""Each figure means what it says."""

import json
from dataclasses import replace

import pytest

from scheduler import Settings, read_case, replan, solve
from scheduler.analysis import comparison
from scheduler.analysis.headline import headline_figures, longer_wait_text, plain_summary
from scheduler.analysis.run_account import ending_text, rule_on_the_curve, settings_text
from scheduler.analysis.simulated import Simulated
from scheduler.analysis.stress import stress_test
from scheduler.model.case import UNFILLED, BatchRule, LeftOut
from scheduler.model.schedule import Placement, Schedule
from scheduler.planning.changes import apply_changes
from scheduler.planning.edits import Editor, improve_around_pins
from scheduler.planning.moves import Move
from scheduler.planning.simulating.policies import POLICIES
from scheduler.planning.simulating.simulation import Outcome, Simulation
from scheduler.reading.case_inputs import Inputs
from scheduler.reading.recognition.sheets_to_tables import read_tables
from scheduler.reports.plots.gantt import tool_gantt
from scheduler.samples.catalogue import sample_tables
from scheduler.workspace.codec import decode_result, encode_result
from tests.cases import clean_and_bake, lot, quick, sample
from tests.reading.test_mes import MES

SETTINGS = quick("dbsa+")


def test_waiting_is_cycle_time_without_processing_and_transfers():
    result = solve(clean_and_bake(lot("a", transfer=5), lot("b", transfer=5), bench=2, furnace=1), SETTINGS)
    assert (result.kpis.mean_cycle_time, result.kpis.mean_wait) == (185, 50)
    assert "A lot waits 50 min on average" in plain_summary(result)


def test_the_lots_add_up_to_the_report():
    assert headline_figures(solve(sample("fab"), quick("dispatch")))["Lots planned"] == "118 of 120"


def test_a_report_without_arrivals_says_what_it_counts_from():
    tables = sample_tables("template-wip")
    assert "Times count from" not in plain_summary(solve(Inputs(tables).case, SETTINGS))
    undated = tables.with_frame("lots", tables.frames["lots"].drop(columns="arrival"))
    assert "Times count from Mon 02 Mar" in plain_summary(solve(Inputs(undated).case, SETTINGS))


def test_the_baseline_does_not_obey_pins():
    plan = solve(clean_and_bake(lot("a"), lot("b", recipe="anneal")), SETTINGS)
    edited = Editor(plan).moving(Move((("a", 2),), "furnace", 900))
    pins = [edited.schedule.of_step["a", 2].batch]
    improved = improve_around_pins(edited.case, edited.schedule, SETTINGS)
    for result in (edited, improved, replan(edited.case, edited.schedule, 0, SETTINGS, pinned=pins)):
        assert result.baseline_kpis.total_cycle_time == plan.baseline_kpis.total_cycle_time < result.total_cycle_time


def test_a_plan_that_waits_longer_than_the_rule_says_what_it_has_in_return():
    plan = solve(clean_and_bake(lot("a"), lot("b", recipe="anneal")), SETTINGS)
    edited = Editor(plan).moving(Move((("a", 2),), "furnace", 900))
    assert longer_wait_text(plan) == ""
    assert (
        longer_wait_text(edited)
        == "Lots wait longer than under the rule. In return, this plan keeps pinned batches in place."
    )


@pytest.mark.parametrize("horizon", [None, 1000.0])
def test_a_longer_wait_that_avoids_short_runs_is_explained(horizon):
    case = clean_and_bake(lot("a"), lot("b", arrival=90))
    case = replace(case, rules={("bake", "furnace"): BatchRule(min_wafers=50)})
    plan, hasty = (solve(case, quick("dbsa+", short_run_cost=cost)) for cost in (10_000, 0))
    result = replace(plan, case=replace(case, horizon=horizon), baseline=hasty.schedule)
    assert longer_wait_text(result).endswith("this plan has fewer short runs (0 against 2).")


def test_a_gain_that_comes_mostly_from_the_rules_avoiding_short_runs_has_a_caution():
    result = solve(sample("fab"), quick("dbsa+", variation=3))
    quickest, rule = result.quickest_rule, result.baseline_kpis
    assert quickest.short_runs > rule.short_runs and quickest.mean_wait < rule.mean_wait
    assert decode_result(json.loads(json.dumps(encode_result(result))), result.case).quickest_rule == quickest
    as_quick_as_ours = replace(result, quickest_rule=quickest._replace(mean_wait=result.kpis.mean_wait))
    hardly_quicker = replace(result, quickest_rule=quickest._replace(mean_wait=rule.mean_wait - 2))
    assert f"avoid short runs. With {quickest.short_runs} short runs" in plain_summary(as_quick_as_ours)
    assert "avoid short runs" not in plain_summary(hardly_quicker)


@pytest.mark.parametrize(("waits", "is_claimed"), [(10, True), (20, False), (30, False)])
def test_wider_margins_are_claimed_only_by_a_plan_that_has_them(waits, is_claimed):
    def plan(cleaned, waits):
        baked = cleaned + 10 + waits
        clean, bake = ("bench", "B1", cleaned, cleaned + 10), ("furnace", "B2", baked, baked + 100)
        return Schedule((Placement("a", 1, *clean), Placement("a", 2, *bake)))

    result = solve(clean_and_bake(lot("a", qtl=30)), replace(SETTINGS, safety_buffer=5))
    result = replace(result, schedule=plan(100, waits), baseline=plan(0, 20))
    assert ("keeps wider QTL margins" in plain_summary(result)) == is_claimed


def test_a_lot_that_is_planned_late_does_not_hide_the_risk_of_the_others():
    case = clean_and_bake(lot("late", start_by=5), lot("safe", 600, arrival=300))
    result = solve(case, quick("dbsa+", when_late="run"))
    stress = stress_test(result.case, result.schedule, 0.03)
    assert (stress.chance_of_any, stress.chance_of_another) == (1, 0)


@pytest.mark.parametrize(("name", "hot"), [("hot-flag", "A3"), ("priority-word", "A2")])
@pytest.mark.parametrize("algorithm", ["dbsa+", "cp-sat"])
def test_a_lot_flagged_hot_goes_first_under_the_default_goal_and_is_marked(name, hot, algorithm):
    result = solve(read_case(MES / name), quick(algorithm))
    assert min(result.schedule.placements, key=lambda placed: placed.start).lot == hot
    assert (result.total_cycle_time, result.summary()["hot"]) == (1530, [hot])
    assert "Hot lot" in [trace.name for trace in tool_gantt(result.case, result.schedule).data]


def test_making_a_lot_hot_twice_is_the_same_as_once():
    once = apply_changes(Inputs(read_tables(MES / "hot-flag")), [{"kind": "hot", "lot": "A1"}])[0]
    assert [lot.is_hot for lot in once.case.lots] == [True, False, True]
    assert apply_changes(once, [{"kind": "hot", "lot": "A1"}])[0].case == once.case


def test_a_run_says_what_ended_it():
    case = sample("lots-30")
    whole = solve(case, Settings(population=4, iterations=3, local_search=2))
    assert ending_text(whole).endswith("with all its 3 iterations.")
    cut_off = replace(whole, settings=Settings(iterations=150), search_seconds=10.0)
    assert ending_text(cut_off).startswith("Out of time after 10.0 s of search, at 3 of its 150 iterations.")
    assert ending_text(solve(case, quick("dbsa"))).endswith("with all its 3 iterations.")
    assert "budget of moves" in ending_text(solve(case, SETTINGS))
    assert settings_text(whole.settings).endswith("population 4 · 3 iterations · 2 local-search rounds")


@pytest.mark.parametrize(
    ("ours", "verdict"),
    [
        ([900], "One run cannot tell"),
        ([900, 1050], "No clear difference"),
        ([900, 910, 920], "Replanning gives 9.0 ± "),
    ],
)
def test_a_simulation_claims_nothing_without_an_interval(ours, verdict):
    outcomes = [
        Outcome(policy, run, total if policy == "replan" else 1000, 0, 0)
        for run, total in enumerate(ours)
        for policy in POLICIES
    ]
    assert Simulated(Simulation(), outcomes, 1).verdict().startswith(verdict)


def test_the_rule_is_on_the_curve_only_if_both_count_the_same_steps():
    result = solve(clean_and_bake(lot("a")), SETTINGS)
    assert rule_on_the_curve(result) == result.convergence[-1].best == 130
    case = replace(result.case, left_out=(LeftOut("b", UNFILLED, "It waits for a later batch."),))
    assert rule_on_the_curve(replace(result, case=case)) is None


def test_a_simulated_gain_agrees_with_the_mean_cycle_times_beside_it():
    minutes = {"replan": (300, 600), "plan-once": (300, 600), "dispatch": (300, 900)}
    outcomes = [Outcome(policy, run + 1, each[run], 0, 0) for policy, each in minutes.items() for run in (0, 1)]
    assert "has 25.0 ±" in Simulated(Simulation(), outcomes, 1).verdict()  # 450 against 600


def test_a_simulated_loss_names_the_hot_lots_that_go_first():
    outcomes = [
        Outcome(policy, run, 100 if policy == "dispatch" else 110, 0, 0) for policy in POLICIES for run in (1, 2)
    ]
    assert "hot lots first" in Simulated(Simulation(), outcomes, 1, has_hot_lots=True).verdict()
    assert "hot lots" not in Simulated(Simulation(), outcomes, 1).verdict()


def test_a_simulation_says_that_it_leaves_pins_out():
    outcomes = [Outcome(policy, 1, 100, 0, 0) for policy in POLICIES]
    assert "without pins" in Simulated(Simulation(), outcomes, 1).method()


def test_a_verdict_covers_the_lots_of_the_two_plans_shown_whatever_other_trials_leave_out(monkeypatch):
    case = clean_and_bake(lot("a"), lot("b"), lot("c"))
    whole = solve(case, SETTINGS)
    without_a, without_b = (solve(case.without([name]), SETTINGS) for name in "ab")
    monkeypatch.setattr(comparison, "run_trials", lambda *_: [[whole, whole], [without_a, without_b]])
    found = comparison.compare("Scenario", (), case, case, whole, SETTINGS, effort=None)
    assert found.scenario_trials[0].cycle_time == found.scenario.kpis.mean_cycle_time


def test_a_plan_says_when_a_pin_makes_a_hot_lot_later_than_under_the_rule():
    plan = solve(clean_and_bake(replace(lot("a"), hot_weight=10.0)), SETTINGS)
    edited = Editor(plan).moving(Move((("a", 2),), "furnace", 150))
    assert "later than under the rule, which has no pins to keep: a by 2 h." in plain_summary(edited)
    assert "Hot lots" not in plain_summary(plan)
