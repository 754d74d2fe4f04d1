import re
import threading
from dataclasses import replace

import pytest

from scheduler import InputError, NoPlanError, replan, solve
from scheduler.analysis.comparison import Trial, compare, side_by_side
from scheduler.analysis.verdict import verdict_of
from scheduler.model.case import BatchRule, Downtime
from scheduler.model.lot import Lot, Step
from scheduler.planning.changes import apply_changes
from scheduler.planning.edits import Editor
from scheduler.planning.moves import Move
from scheduler.planning.sweep import (
    SweepPoint,
    fewer_lots_text,
    hot_lots_text,
    is_flat,
    lost_qtls_text,
    one_more_tool,
    removal,
    sweep,
)
from scheduler.planning.tasks import Effort, Workers
from scheduler.planning.trials import best_first, lots_in_all
from scheduler.reading.case_inputs import Inputs
from scheduler.reading.recognition.sheets_to_tables import read_tables
from scheduler.reports.html import report_html
from scheduler.reports.plots.whatif import sweep_chart
from scheduler.reports.shift_sheet import shift_sheet
from scheduler.samples.catalogue import sample_tables
from tests.cases import REPLANS, clean_and_bake, lot, quick
from tests.live.fab import write_master_data

BASE = Inputs(sample_tables("template"))
SETTINGS = quick("dbsa+")


def effort(stop=None):
    return Effort(Workers(), lambda _: None, stop or threading.Event())


def changed(kind, base=BASE, **arguments):
    return apply_changes(base, [{"kind": kind, **arguments}])[0].case


def test_changes_to_tools():
    down = changed("tool_down", tool="F-02", start="2026-03-02 08:00", end="180").tool_named["F-02"].downtime
    assert [(window.start, window.end) for window in down] == [(120, 180)]
    assert changed("add_tool", name="F-03", like="F-02").recipes["NITRIDE"] == {"F-02": 540, "F-03": 540}
    assert list(changed("remove_tool", tool="F-01").recipes["OXIDE"]) == ["F-02"]
    assert changed("qualify", recipe="NITRIDE", tool="F-01", minutes=500).recipes["NITRIDE"] == {
        "F-01": 500,
        "F-02": 540,
    }
    assert changed("capacity", tool="F-01", lots=3).tool_named["F-01"].capacity == 3
    assert changed("duration", recipe="OXIDE", minutes=7.5).recipes["OXIDE"] == {"F-01": 7.5, "F-02": 7.5}


def test_changes_to_lots_keep_the_plans_start():
    assert changed("qtls", scope="all", names=[], action="scale", amount=0.5).lots[0].steps[0].qtl == 60
    hot = changed("add_lot", name="007", like="A03", arrival="2026-03-02 07:00", weight=9).lot_named["007"]
    assert (hot.arrival, hot.weight, hot.steps) == (60, 9, BASE.case.lot_named["A03"].steps)
    assert [lot.arrival for lot in changed("delay", lots=["A01"], minutes=100).lots] == [100, 45, 90]
    held = changed("hold", lots=["A01", "A03"], until="60")
    assert [(lot.arrival, lot.hold) for lot in held.lots] == [(0, (0, 60)), (45, None), (90, (0, 60))]
    assert [lot.arrival for lot in changed("hold", lots=["A01"], until="").lots] == [45, 90]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kind": "remove_tool", "tool": "F-02"}, "only tool for NITRIDE"),
        ({"kind": "capacity", "tool": "gone", "lots": 2}, "no tool gone"),
        ({"kind": "add_tool", "name": "F-01", "like": "F-02"}, "listed twice"),
        ({"kind": "tool_down", "tool": "F-01", "start": "90", "end": "30"}, "later than the start"),
        ({"kind": "add_lot", "name": "A01", "like": "A02", "arrival": "0", "weight": 1}, "already is a lot"),
    ],
)
def test_a_change_that_does_not_fit_says_why(change, message):
    with pytest.raises(InputError, match=message):
        apply_changes(BASE, [change])


@pytest.fixture(scope="module")
def thirty():
    inputs = Inputs(sample_tables("lots-30"))
    return inputs, solve(inputs.case, quick("dbsa+", moves=200_000))


def compared(thirty, kind, **arguments):
    inputs, plan = thirty
    return compare("test", [], inputs.case, changed(kind, inputs, **arguments), plan, SETTINGS, effort())


def test_a_real_effect_is_told_from_none(thirty):
    down = compared(thirty, "tool_down", tool="F1-01", start="0", end="3000")
    assert verdict_of(down).text.startswith("Weighted cycle time per lot rises by")
    assert down.figures().set_index("Figure")["Note"]["Mean cycle time"] == ""
    assert len(down.base_trials) == len(down.scenario_trials) == 3
    far_off = compared(thirty, "tool_down", tool="F1-01", start="90000", end="90001")
    assert verdict_of(far_off).answer.startswith("No effect")


def test_a_difference_within_the_spread_of_the_runs_is_marked(thirty):
    comparison = compared(thirty, "capacity", tool="F1-01", lots=6)

    def verdict(base, scenario):
        sides = [tuple(Trial(comparison.base_trials[0].kpis, value) for value in side) for side in (base, scenario)]
        return verdict_of(replace(comparison, base_trials=sides[0], scenario_trials=sides[1])).text

    assert verdict([1000, 1030, 1060], [1020, 1050, 1080]).startswith("No clear effect")
    assert "rises by 20 min (+2.0%)." in verdict([1000, 1001, 1002], [1020, 1021, 1022])


def test_lots_that_a_scenario_loses_lead_the_verdict():
    inputs = Inputs(sample_tables("shop-floor"))
    case = changed("qtls", inputs, scope="lot", names=["L0005"], action="set", amount=1)  # shorter than its transfer
    comparison = compare("test", [], inputs.case, case, solve(inputs.case, SETTINGS), SETTINGS, effort())
    assert verdict_of(comparison).text.startswith("1 lot would miss a QTL and be set aside: L0005.")


def test_a_comparison_that_is_stopped_at_once_has_no_verdict(thirty):
    stop = threading.Event()
    stop.set()
    with pytest.raises(NoPlanError, match="nothing to compare"):
        compare("test", [], thirty[0].case, thirty[0].case, thirty[1], SETTINGS, effort(stop))


def test_sweeps(thirty):
    inputs, plan = thirty
    one, two, four = sweep(inputs, "tools", [1, 2, 4], "FG1", plan, SETTINGS, effort())
    assert one.mean_cycle_times[0] > two.mean_cycle_times[0] >= four.mean_cycle_times[0]
    assert sweep(inputs, "safety_buffer", [45], "", plan, SETTINGS, effort())[0].thinnest_margin >= 45
    assert sweep(inputs, "qtl_scale", [0], "", plan, SETTINGS, effort())[0].thinnest_margin == 0


def test_a_hold_makes_cycle_time_rise(thirty):
    names = [lot.name for lot in thirty[0].case.lots[:10]]
    assert "cycle time per lot rises by" in verdict_of(compared(thirty, "hold", lots=names, until="4000")).text


def test_a_tie_on_tardiness_is_judged_on_cycle_time():
    inputs, settings = Inputs(read_tables(REPLANS / "whatif")), replace(SETTINGS, objective="tardiness")
    case = changed("tool_down", inputs, tool="furnace", start="0", end="1980")
    comparison = compare("down", [], inputs.case, case, solve(inputs.case, settings), settings, effort())
    assert verdict_of(comparison).text == (
        "Weighted tardiness per lot stays the same. Weighted cycle time per lot rises by 32 h 30 min (+309.5%)."
    )
    assert not comparison.figures()["Note"].any()


def test_a_large_change_is_never_noise(thirty):
    comparison = compared(thirty, "capacity", tool="F1-01", lots=6)
    one, other = (Trial(comparison.base_trials[0].kpis, value) for value in (1000, 2000))
    assert verdict_of(replace(comparison, base_trials=(one,), scenario_trials=(other,))).text.endswith("(+100.0%).")


FAB = Inputs(sample_tables("fab"))


def test_changes_to_a_wip_report():
    case, waiting = FAB.case, next(lot for lot in FAB.case.lots if lot.steps[0].start_by)
    more = changed("add_tool", FAB, name="OX-03", like="OX-01")
    assert (more.rule("PAD-OX", "OX-03"), more.tool_named["OX-03"].max_wafers) == (case.rule("PAD-OX", "OX-01"), 150)
    assert changed("qualify", FAB, recipe="POLY", tool="OX-01", minutes=300).rule("POLY", "OX-01").min_wafers == 75
    assert changed("wafers", FAB, recipe="POLY", least=50, most=None).rule("POLY", "POLY-01") == BatchRule(50, wear=200)
    assert changed("duration", FAB, recipe="RCA", minutes=10).rule("RCA", "WB-01").interval is None
    assert changed("maintenance", FAB, tool="WB-01", start="0", end="90", minutes=30).tools[0].maintenance[0].end == 90
    hot = changed("add_lot", FAB, name="hot", like=waiting.name, arrival="60", weight=9).lot_named["hot"]
    assert [(step.recipe, step.start_by) for step in hot.steps] == [("RCA", None), ("WELL-DRIVE", None)]
    assert changed("release", FAB, lots=list(case.on_hold)).on_hold == ()
    assert (
        changed("qtls", FAB, scope="all", names=[], action="remove", amount=0).lot_named[waiting.name].steps[0].start_by
        is None
    )
    own = changed("qtls", FAB, scope="lot", names=[waiting.name], action="set", amount=1000)
    assert own.lot_named[waiting.name].steps[0].start_by == waiting.steps[0].start_by + 1000 - 480
    assert own.without([waiting.name]).lots == case.without([waiting.name]).lots


def test_a_price_on_tool_time_buys_fewer_furnace_runs():
    settings, inputs = quick("dbsa+", moves=150_000), Inputs(sample_tables("lots-30"))
    free, dear = sweep(inputs, "run_cost", [0, 16], "", solve(inputs.case, settings), settings, effort())
    assert dear.furnace_runs < free.furnace_runs
    assert dear.mean_cycle_times[0] > free.mean_cycle_times[0]


@pytest.fixture(scope="module")
def fab_plan():
    return solve(FAB.case, quick("dbsa+", moves=100_000))


def test_downtime_under_a_running_batch_cuts_it_short_as_in_a_replan(fab_plan):
    case = changed("tool_down", FAB, tool="OX-01", start="2026-03-02 07:00", end="2026-03-02 09:00")
    comparison = compare("down", [], FAB.case, case, fab_plan, SETTINGS, effort(), first_look=True)
    assert verdict_of(comparison).text.startswith("It cuts short the batch of 4 lots that OX-01 is running.")
    for result in (comparison.scenario, replan(case, fab_plan.schedule, 60, SETTINGS)):
        assert all(batch[0].start >= 180 for batch in result.schedule.batches["OX-01"])
        assert result.summary()["recleans"].count("M3684.1") == 1


@pytest.mark.parametrize(("is_sudden", "says"), [(False, "known beforehand"), (True, "It cuts short the batch")])
def test_downtime_in_a_batch_to_come_aborts_it_only_if_it_comes_without_warning(is_sudden, says):
    plan = solve(BASE.case, SETTINGS)
    first = next(p for p in plan.schedule.placements if p.tool.startswith("F") and not p.running)
    period = {"start": str(first.start + 30), "end": str(first.start + 200)}
    case = changed("tool_down", tool=first.tool, is_sudden=is_sudden, **period)
    verdict = verdict_of(compare("down", [], BASE.case, case, plan, SETTINGS, effort())).text
    assert says in verdict and ("beforehand" in verdict) != is_sudden


def test_a_margin_that_the_scenario_uses_up_is_named_and_not_called_luck():
    base = clean_and_bake(Lot("a", (Step(2, "bake", start_by=60),)))
    case = replace(base, tools=(base.tools[0], replace(base.tools[1], available_at=60)))
    comparison = compare("late", [], base, case, solve(base, SETTINGS), SETTINGS, effort())
    assert "It leaves a under 5 min of QTL margin." in verdict_of(comparison).answer
    assert comparison.figures().set_index("Figure").loc["Thinnest QTL margin", "Note"] == ""


def test_looser_qtls_are_no_loss_though_they_leave_room_for_a_costly_margin_before_downtime():
    def case_with(deadline):
        return clean_and_bake(Lot("a", (Step(2, "bake", start_by=deadline),)), downtime=(Downtime(101, 400),))

    settings = replace(SETTINGS, variation=3)
    tight, loose = case_with(60), case_with(600)
    assert solve(loose, settings).total_cycle_time == 500
    for base, case in (tight, loose), (loose, tight):
        comparison = compare("QTL", [], base, case, solve(base, settings), settings, effort())
        assert comparison.base.total_cycle_time == comparison.scenario.total_cycle_time == 100


def test_a_gain_that_comes_with_a_lost_qtl_is_doubted():
    def case_with(deadline):
        clocked = Lot("clocked", (Step(2, "anneal", start_by=deadline),), done=(Step(1, "clean", qtl=60),))
        return clean_and_bake(clocked, *(Lot(name, (Step(2, "bake"),)) for name in "abc"), furnace=3)

    base, settings = case_with(10), replace(SETTINGS, when_late="repeat")
    comparison = compare("lost", [], base, case_with(-5), solve(base, settings), settings, effort())
    assert verdict_of(comparison).answer.endswith("That may come only of giving those QTLs up.")


def test_a_gain_or_loss_that_comes_only_of_a_hot_lot_is_called_none():
    lots = lot("hot", hot_weight=20.0), *(lot(name, recipe="anneal") for name in "abc")
    base = clean_and_bake(*lots, bench=4, furnace=3)
    urgent = (replace(each, steps=(each.steps[0], each.steps[1].due_by(60))) for each in lots[1:])
    case = replace(base, lots=(lots[0], *urgent))
    verdict = verdict_of(compare("tighter", [], base, case, solve(base, SETTINGS), SETTINGS, effort())).text
    assert "falls by" in verdict
    assert "The others gain only what hot lots lose, so the scenario is no better." in verdict
    assert verdict.endswith("is done 1 h 40 min later.")
    verdict = verdict_of(compare("looser", [], case, base, solve(case, SETTINGS), SETTINGS, effort())).text
    assert "rises by" in verdict and "The others lose only what hot lots gain, so the scenario is no worse." in verdict


def test_a_change_in_a_broken_qtl_is_neither_luck_nor_without_effect():
    base, case = (clean_and_bake(lot("late", start_by=deadline)) for deadline in (5, 20))
    settings = replace(SETTINGS, when_late="run")
    comparison = compare("longer", [], base, case, solve(base, settings), settings, effort())
    answer = verdict_of(comparison).answer
    assert "overrun goes from 25 min to 10 min" in answer and "No effect" not in answer
    assert comparison.figures().set_index("Figure")["Note"]["Thinnest QTL margin"] == ""


@pytest.mark.parametrize("minutes", [90, 110])
def test_a_sweep_doubts_a_lower_cycle_time_only_where_it_is_lower(minutes):
    text = hot_lots_text([SweepPoint(0.5, [minutes], delays_hot_lots=True), SweepPoint(1, [100])], today=1)
    assert text.startswith("At 0.5, hot lots are done later") and ("lower cycle time" in text) == (minutes < 100)


@pytest.mark.parametrize("values", [[1, 2], [1, 3]])
def test_a_sweep_holds_hot_lots_against_today_only_if_it_tries_todays_value(values):
    inputs = apply_changes(BASE, [{"kind": "hot", "lot": lot} for lot in ("A01", "A03")])[0]
    one_furnace = sweep(inputs, "tools", values, "FURNACE", solve(inputs.case, SETTINGS), SETTINGS, effort())[0]
    assert one_furnace.delays_hot_lots == (2 in values)


def test_a_plan_does_not_win_by_leaving_a_lot_for_later():
    whole = solve(replace(clean_and_bake(lot("a"), lot("b")), horizon=500.0), SETTINGS)
    point = whole.convergence[-1]
    part = solve(whole.case.without(["b"]), SETTINGS)
    part = replace(part, convergence=(replace(point, best=point.best + 1),))
    assert part.objective_value < whole.objective_value
    assert best_first([part, whole])[0] is whole
    assert lots_in_all([part, whole]) == {"a"}


def test_a_running_furnace_leaves_after_its_batch(fab_plan):
    result = solve(changed("remove_tool", FAB, tool="OX-01"), replace(SETTINGS, set_aside=True))
    assert [batch[0].running for batch in result.schedule.batches["OX-01"]] == [True]
    assert all(point.mean_cycle_times for point in sweep(FAB, "tools", [1, 2], "OX", fab_plan, SETTINGS, effort()))


def test_a_tool_leaves_a_replan_after_the_batches_that_it_has_begun(fab_plan):
    base = replan(FAB.case, fab_plan.schedule, 400, SETTINGS)
    case = apply_changes(FAB, [removal(base, "OX-01")])[0].case
    batches = compare("gone", [], FAB.case, case, base, SETTINGS, effort(), first_look=True).scenario.schedule.batches
    assert batches["OX-01"] == [batch for batch in base.schedule.batches["OX-01"] if batch[0].start < 400]


def test_each_side_also_starts_from_the_others_best_plan(thirty, monkeypatch):
    """Only the scenario's first search is any good here, and its plan fits the base too."""
    inputs, good = thirty
    poor, case = solve(inputs.case, quick("dispatch")), changed("capacity", inputs, tool="F1-01", lots=60)

    def lucky(own, settings, initial, *past, **options):
        start = good.schedule if own is case else initial
        return solve(own, replace(settings, moves=1), initial=start)

    monkeypatch.setattr("scheduler.planning.trials.solve_task", lucky)
    comparison = compare("luck", [], inputs.case, case, poor, SETTINGS, effort())
    assert comparison.base.total_cycle_time < 1.01 * good.total_cycle_time < poor.total_cycle_time


@pytest.mark.parametrize(
    ("when_late", "fate"), [(None, "be set aside"), ("repeat", "be cleaned again"), ("run", "run late")]
)
def test_a_lost_qtl_is_named_in_a_sweep_a_verdict_and_the_table_of_scenarios(when_late, fate, tmp_path):
    folder = write_master_data(tmp_path / "fab")  # a clean has a QTL of 120 minutes
    (folder / "lots.csv").write_text("lot,route,step,since\nL1,A,20,-100\nL2,A,10,\n")
    inputs, settings = Inputs(read_tables(folder)), replace(SETTINGS, when_late=when_late)
    plan = solve(inputs.case, settings)

    halved, today = points = sweep(inputs, "qtl_scale", [0.5, 1], "", plan, settings, effort())
    assert (halved.missing_a_qtl, halved.note, today.missing_a_qtl) == (["L1"], f"To {fate}: L1.", [])
    assert lost_qtls_text(points) == "At 0.5, a QTL is missed. That concerns L1." and not is_flat(points)
    assert list(sweep_chart(points, "QTL scale", 1).data[-1].x) == [0.5]

    case = changed("qtls", inputs, scope="all", names=[], action="scale", amount=0.5)
    comparison = compare("halved", [], inputs.case, case, plan, settings, effort())
    assert verdict_of(comparison).text.startswith(f"1 lot would miss a QTL and {fate}: L1.")
    column = {None: "Lots planned", "repeat": "Lots to re-clean", "run": "Broken QTLs"}[when_late]
    assert side_by_side([comparison])[column].tolist() == (["0", "1"] if when_late else ["2", "1"])
    note = comparison.figures().set_index("Figure")["Note"]["Total weighted cycle time"]
    assert (note == "not comparable: the lots differ") == (when_late is None)
    assert ("shared lots only" in comparison.change()) == (when_late is None)
    reverse = compare("doubled", [], case, inputs.case, plan, settings, effort())
    assert verdict_of(reverse).text.startswith("It saves the QTL of L1.")
    assert not re.search("No (clear )?effect", verdict_of(comparison).text + verdict_of(reverse).text)


def with_a_lot_past_its_qtl(tmp_path):
    folder = write_master_data(tmp_path / "fab")  # a clean has a QTL of 120 minutes
    (folder / "lots.csv").write_text("lot,route,step,since\nL1,A,20,-130\nL2,A,10,\n")
    return Inputs(read_tables(folder))


@pytest.mark.parametrize(
    ("when_late", "fate"), [("hold", "be set aside"), ("repeat", "be cleaned again"), ("run", "run late")]
)
def test_the_report_opens_with_a_lost_qtl(when_late, fate, tmp_path):
    plan = solve(with_a_lot_past_its_qtl(tmp_path).case, replace(SETTINGS, when_late=when_late))
    report = report_html(plan).decode()
    assert f'"lead">1 lot cannot hold a queue time limit, and will {fate}: L1.' in report
    assert "holds every queue time limit" not in report and "limits hold." not in report


def test_a_what_if_says_that_a_replans_reclean_stands(tmp_path):
    inputs = with_a_lot_past_its_qtl(tmp_path)
    plan = solve(inputs.case, replace(SETTINGS, when_late="repeat"))
    base = replan(inputs.case, plan.schedule, 0, SETTINGS)
    case = changed("qtls", inputs, scope="all", names=[], action="scale", amount=2)
    verdict = verdict_of(compare("doubled", [], inputs.case, case, base, SETTINGS, effort())).text
    assert "The base has already sent L1 back" in verdict and "cannot hold" not in verdict


def test_a_late_lot_is_never_given_a_false_deadline_and_stays_named_once_it_counts_as_loaded(tmp_path):
    inputs, settings = with_a_lot_past_its_qtl(tmp_path), replace(SETTINGS, when_late="run")
    plan = solve(inputs.case, settings)
    placed = plan.schedule.of_step["L1", 20]
    with pytest.raises(InputError, match="L1 already breaks its QTL"):
        Editor(plan).moving(Move((("L1", 20),), placed.tool, placed.start + 30))
    stops = [
        {"kind": "tool_down", "tool": tool, "start": "0", "end": "60"} for tool in inputs.case.recipes[placed.recipe]
    ]
    with pytest.raises(NoPlanError, match="L1 already breaks its QTL"):
        Editor(plan).changing(apply_changes(inputs, stops)[0].case)

    later = replan(inputs.case, plan.schedule, placed.start + 6, settings)
    assert later.notes[0] == "These lots broke a QTL, if they were loaded as planned: L1."
    assert f"L1 broke its QTL by {placed.start + 10:g} min" in shift_sheet(later, placed.start + 6)


def test_a_sweep_tells_a_qtl_that_is_always_lost_from_those_that_a_value_loses():
    points = [
        SweepPoint(1, [600, 600], set_aside=["L1"], missing_a_qtl=["L1", "L2"]),
        SweepPoint(2, [540, 540], set_aside=["L1"], missing_a_qtl=["L1"]),
    ]
    assert lost_qtls_text(points) == (
        "At every value, a QTL is missed for L1. At 1, further QTLs are missed. That concerns L2."
    )
    line, crosses = sweep_chart(points, "Tools", 1).data
    assert (line.x, crosses.x) == ((1, 2), (1,))
    assert one_more_tool(points, 1, "OX") == (
        "One more tool in OX saves the QTL of L2. It saves today's lots 1 h of cycle time a lot (10.0%)."
    )


def test_a_sweep_does_not_compare_a_value_that_sets_lots_aside():
    points = [SweepPoint(0.5, [90], set_aside=["a"], delays_hot_lots=True), SweepPoint(1, [100])]
    assert fewer_lots_text(points).startswith("At 0.5, lots are set aside") and not fewer_lots_text(points[1:])
    assert "lower cycle time" not in hot_lots_text(points, today=1)
