import re
from dataclasses import replace

import pytest

from scheduler import replan, solve
from scheduler.analysis.differences import cost_text, due_loads_text
from scheduler.analysis.shift import newly_held, news_since, running_clocks
from scheduler.model.case import BatchRule, Case, Downtime, Tool
from scheduler.model.held_clocks import held_clocks
from scheduler.model.lot import Lot, Step
from scheduler.model.schedule import Placement, Schedule
from scheduler.model.wording import accounting_text
from scheduler.planning.changes import apply_changes
from scheduler.reading.case_inputs import Inputs
from scheduler.reading.recognition.sheets_to_tables import tables_from_files
from scheduler.reports.html import report_html
from scheduler.reports.plots.bars import BUSY
from scheduler.reports.plots.gantt import View, tool_gantt
from scheduler.reports.shift_sheet import Heading, shift_sheet
from scheduler.samples.catalogue import sample_tables
from tests.cases import clean_and_bake, lot, quick


def two_furnaces(**settings):
    lots = Lot("a", (Step(1, "bake"),)), Lot("b", (Step(1, "bake"),), 40), Lot("c", (Step(1, "bake", start_by=0),), 900)
    tools = Tool("F1", "hot", 1), Tool("F2", "hot", 1), Tool("W1", "wet", 1)
    case = Case((*lots, Lot("d", (Step(1, "clean"),))), tools, {"bake": {"F1": 100, "F2": 100}, "clean": {"W1": 5}})
    return solve(case, quick("dbsa+", when_late="run", **settings))


def test_a_folded_group_shows_how_many_tools_are_busy_and_still_shows_a_broken_qtl():
    result = two_furnaces()
    traces = {trace.name: trace for trace in tool_gantt(result.case, result.schedule, View(folded={"hot"})).data}
    assert [text[3:9] for text in traces[BUSY].hovertext] == ["1 of 2", "2 of 2", "1 of 2", "0 of 2", "1 of 2"]
    assert len(traces["bake"].y) == len(traces["Breaks a QTL"].y) == 1


def test_the_sheet_keeps_to_the_chosen_groups_but_never_hides_a_broken_qtl():
    sheet = shift_sheet(two_furnaces(), 0, ["wet"])
    assert "<b>W1</b>" in sheet and "<b>F1</b>" not in sheet
    assert "In other tool groups, a QTL breaks for c" in sheet and "It loads on F" not in sheet
    assert "c breaks its QTL" in shift_sheet(two_furnaces(), 0, ["hot"])


def test_the_sheet_names_its_source_and_marks_lots_that_are_hot_or_have_not_arrived():
    result = solve(clean_and_bake(lot("here", hot_weight=10), lot("coming", arrival=20), bench=2), quick("dbsa+"))
    sheet = shift_sheet(result, 0, heading=Heading("<Monday> · Plan", "A what-if"), to_print=True)
    assert "&lt;Monday&gt; · Plan" in sheet and "A what-if" in sheet and "Hot: here" in sheet
    assert "here*" not in sheet and "coming*" in shift_sheet(result, 1)
    assert "coming*" not in shift_sheet(result, 21)


def test_the_sheet_names_every_lot_of_a_load_and_the_lots_on_hold():
    case = clean_and_bake(*(lot(f"L{n}") for n in range(8)), bench=8, furnace=8)
    result = solve(replace(case, on_hold=("H1",)), quick("dbsa+"))
    assert "On hold, do not load:</b> H1" in shift_sheet(result, 0)
    assert " more<" not in shift_sheet(result, 0) + shift_sheet(result, 1, to_print=True)


@pytest.mark.parametrize(("count", "fits"), [(4, True), (60, False)])
def test_the_printed_sheet_names_the_lots_of_later_loads_if_one_page_holds_them(count, fits):
    lots = tuple(Lot(f"L{n}", (Step(1, "clean"),), 5 * n) for n in range(count))
    result = solve(Case(lots, (Tool("W1", "wet", 1),), {"clean": {"W1": 5}}), quick("dispatch"))
    assert ("L3*" in shift_sheet(result, 0, to_print=True)) == fits
    assert "L3" not in shift_sheet(result, 0) and f"and {count - 3} more" in shift_sheet(result, 0)


@pytest.mark.parametrize("is_reported", [True, False])
def test_a_load_outside_the_plan_is_called_assumed_unless_a_report_shows_it(is_reported):
    result = solve(clean_and_bake(lot("a", arrival=40)), quick("dbsa+"))
    inside = Placement("held", 1, "bench", "B9", 0, 30, "clean", running=is_reported)
    result = replace(result, schedule=replace(result.schedule, others=(inside,)))
    assert ("(assumed)" in shift_sheet(result, 10)) != is_reported


@pytest.mark.parametrize(
    ("minutes", "words"), [(0, ">On hold</td>"), (100, "about to run out: H1 (08:30)"), (160, "past their QTL: H1")]
)
def test_the_qtl_of_a_lot_that_the_first_report_has_on_hold_is_followed(minutes, words):
    rows = "lot,route,step,state,since,as_of\nH1,GATE,20,hold,2026-03-02 05:30,2026-03-02 06:00\nA,GATE,10,,,\n"
    lots = tables_from_files([("lots.csv", rows.encode())]).with_all_columns("lots")
    result = solve(Inputs(sample_tables("template-wip").with_frame("lots", lots)).case, quick("dbsa+"))
    assert "Lot H1 is on hold, and its QTL runs out at Mon 02 Mar 08:30." in result.notes
    assert words in shift_sheet(result, minutes) and "Needs a person" not in shift_sheet(result, 0)


@pytest.mark.parametrize(
    ("row", "now", "clocks"),
    [
        ("10,running,WB-01,2026-03-02 05:50", 5, {"H1": 25 + 180}),
        ("10,waiting,,", 5, {"H1": 35 + 180}),  # its clean began as planned
        ("10,waiting,,", 0, {}),
        ("20,waiting,,2026-03-02 05:30", 0, {"H1": 150}),
        ("20,waiting,,2026-03-02 05:30", 5, {}),  # it went into its furnace as planned
    ],
)
def test_a_lot_that_is_held_after_a_plan_has_the_qtl_of_where_it_now_is(row, now, clocks):
    rows = (
        f"lot,route,step,state,tool,since,as_of\nH1,GATE,{row},2026-03-02 06:00\nA,GATE,20,waiting,,2026-03-02 05:40,\n"
    )
    lots = tables_from_files([("lots.csv", rows.encode())]).with_all_columns("lots")
    inputs = Inputs(sample_tables("template-wip").with_frame("lots", lots))
    held = apply_changes(inputs, [{"kind": "hold", "lots": ["H1"], "until": ""}])[0]
    result = replan(held.case, solve(inputs.case, quick("dbsa+")).schedule, now, quick("dbsa+"))
    assert held_clocks(result.case, result.schedule) == clocks


def test_a_load_without_a_margin_needs_a_person_long_before_its_time():
    result = solve(clean_and_bake(lot("a", start_by=300), downtime=(Downtime(0, 300),)), quick("dbsa+"))
    assert "The QTL of a runs out" in shift_sheet(result, 0)


def test_an_overdue_load_that_would_now_run_into_downtime_needs_a_person():
    result = solve(clean_and_bake(lot("a"), downtime=(Downtime(140, 300),)), quick("dbsa+"))
    warned = ["would run into downtime" in shift_sheet(result, 30, time_of_day=clock) for clock in (30, 39, 41)]
    assert warned == [False, False, True]


def test_every_lot_to_clean_again_is_named():
    result = solve(clean_and_bake(*(lot(f"L{n}") for n in range(9))), quick("dbsa+"))
    steps = tuple(replace(placed, reclean=placed.step == 1) for placed in result.schedule.placements)
    assert "L6, L7 and L8." in shift_sheet(replace(result, schedule=replace(result.schedule, placements=steps)), 0)


def test_a_clock_that_is_about_to_run_out_says_what_to_do():
    result = solve(clean_and_bake(lot("a", start_by=50), lot("b", start_by=50), bench=2), quick("dbsa+"))
    assert shift_sheet(result, 0).count("The QTL of") == 1 and "The QTL of a and b runs out" in shift_sheet(result, 0)
    assert "See that it is on time" in shift_sheet(result, 0)
    assert "Check that it went in" in shift_sheet(result, 0, time_of_day=40)


@pytest.mark.parametrize(
    ("minutes", "words"),
    [(0, "No step moved."), (15, "2 steps shifted by 15 min at most."), (16, "2 of 2 steps moved.")],
)
def test_the_cost_of_an_edit_owns_up_to_small_moves(minutes, words):
    before = solve(clean_and_bake(lot("a")), quick("dbsa+"))
    later = tuple(replace(p, start=p.start + minutes, end=p.end + minutes) for p in before.schedule.placements)
    assert cost_text(before, replace(before, schedule=Schedule(later))).endswith(words)


def test_the_cost_of_an_edit_counts_small_moves_beside_large_ones():
    before = solve(clean_and_bake(lot("a")), quick("dbsa+"))
    later = (replace(p, start=p.start + 10 * p.step, end=p.end + 10 * p.step) for p in before.schedule.placements)
    text = cost_text(before, replace(before, schedule=Schedule(tuple(later))))
    assert text.endswith("1 of 2 steps moved, and 1 more shifted by 10 min at most.")


def test_a_hot_lot_is_named_though_it_is_in_no_tools_next_load():
    result = solve(clean_and_bake(lot("a"), lot("urgent", hot_weight=10, arrival=300)), quick("dbsa+"))
    assert "Hot lots load next:</b> urgent (5:00 h, bench)" in shift_sheet(result, 0)
    assert "Hot lots" not in shift_sheet(result, 400)


def test_a_hold_with_an_end_is_on_the_sheet_until_it_ends():
    result = solve(clean_and_bake(lot("a", hold=(0, 90)), lot("b", hold=(30, 60)), lot("c")), quick("dbsa+"))
    assert "do not load:</b> a (until 1:30 h) and b (0:30 h to 1:00 h)" in shift_sheet(result, 0)
    assert "do not load:</b> a (until 1:30 h)<" in shift_sheet(result, 0, time_of_day=70)
    assert "do not load" not in shift_sheet(result, 90)


def test_a_held_lot_that_the_plan_leaves_for_later_is_not_offered_to_fill_a_batch():
    case = clean_and_bake(lot("a", 60, hold=(0, 500)), lot("b", recipe="anneal"))
    result = solve(replace(case, horizon=400, rules={("bake", "furnace"): BatchRule(min_wafers=50)}), quick("dbsa+"))
    assert result.case.left_for_later == ["a"] and "1 on hold" in accounting_text(result.case)
    assert "do not load:</b> a (until 8:20 h)" in shift_sheet(result, 0) and "later batch" not in shift_sheet(result, 0)


def test_a_lot_that_is_to_be_cleaned_again_is_still_shown_in_its_tool():
    result = solve(clean_and_bake(lot("a"), bench=2), quick("dbsa+"))
    sent_back = Placement("again", 1, "bench", "B1", 0, 30, "clean", True)
    assert ">a, again<" in shift_sheet(replace(result, schedule=replace(result.schedule, others=(sent_back,))), 10)


def test_a_load_whose_time_has_passed_is_marked_and_says_which_tool_must_come_first():
    result = solve(clean_and_bake(lot("a", 0)), quick("dbsa+"))
    on_time, late = (shift_sheet(result, 0, time_of_day=time) for time in (0, 40))
    assert ">overdue<" not in on_time and "after bench" not in on_time
    assert late.count(">overdue<") == late.count(">after bench<") == 1


def test_only_clocks_that_have_started_are_running():
    lots = lot("here", start_by=400), lot("coming", start_by=900, arrival=600), lot("cleaned", qtl=500, arrival=200)
    result = solve(clean_and_bake(*lots), quick("dbsa+"))
    assert [queue.lot for queue, _ in running_clocks(result.case, result.schedule, 0, 0)] == ["here"]


def test_a_clock_is_listed_once_the_clean_that_was_loaded_is_due_to_be_over():
    result = solve(clean_and_bake(lot("a", 200), lot("b", 200, arrival=20)), quick("dbsa+"))
    for clock, lots in (10, []), (35, ["a"]), (500, ["a"]):
        assert [queue.lot for queue, _ in running_clocks(result.case, result.schedule, 1, clock)] == lots


@pytest.mark.parametrize(("qtl", "is_marked"), [(10, True), (200, False)])
def test_a_load_is_marked_if_making_it_early_would_break_a_qtl(qtl, is_marked):
    result = solve(clean_and_bake(lot("a", qtl), downtime=(Downtime(0, 100),)), quick("dbsa+"))
    assert ("not earlier" in shift_sheet(result, 0)) == is_marked


@pytest.mark.parametrize(("qtl", "is_risky"), [(0, True), (200, False)])
def test_the_report_gives_a_notable_chance_of_a_miss(qtl, is_risky):
    result = solve(clean_and_bake(lot("a", qtl)), quick("dbsa+"))
    assert (b"the chance of missing a held limit" in report_html(result)) == is_risky


def test_a_tool_that_went_down_after_the_report_is_not_idle():
    result = solve(clean_and_bake(lot("a"), downtime=(Downtime(10, 100),)), quick("dbsa+"))
    assert [shift_sheet(result, 0, time_of_day=time).count("Idle") for time in (5, 15)] == [2, 1]


def test_a_batch_whose_end_has_passed_since_the_report_is_due_out():
    result = solve(clean_and_bake(lot("a")), quick("dbsa+"))
    assert "clean until" in shift_sheet(result, 1, time_of_day=20)
    assert "clean due out" in shift_sheet(result, 1, time_of_day=40)


def test_an_old_sheet_strikes_out_a_lot_that_has_been_held_since():
    result = solve(clean_and_bake(lot("a"), lot("b"), bench=2), quick("dbsa+"))
    held = newly_held(result.case, replace(result.case.without(["a"]), on_hold=("a",)))
    sheet = shift_sheet(result, 0, heading=Heading(newly_held=held))
    assert "<s>a</s> on hold" in sheet and "<s>b" not in sheet and "do not load:</b> a<" in sheet


def test_an_old_sheet_names_only_the_downtime_that_is_new():
    old = clean_and_bake(lot("a"), downtime=(Downtime(300, 400),))
    new = clean_and_bake(lot("a"), downtime=(Downtime(10, 50), Downtime(300, 400)))
    assert (news_since(old, old), news_since(old, new)) == ([], ["New downtime on furnace."])


def test_a_tool_in_repair_is_down_on_the_sheet_and_the_chart_and_is_news():
    old = two_furnaces().case
    case = replace(old, tools=(old.tools[0], replace(old.tools[1], available_at=5000, in_repair=True), old.tools[2]))
    result = solve(case, quick("dbsa+", when_late="run"))
    assert "F2" not in result.schedule.batches
    assert re.search(r"<b>F2</b>.*?Down until", shift_sheet(result, 0), re.DOTALL)
    names = {trace.name for trace in tool_gantt(result.case, result.schedule, View()).data}
    assert "Downtime" in names and "Not yet free" not in names
    assert (news_since(old, case), news_since(case, case)) == (["New downtime on F2."], [])


def test_the_report_leads_with_the_answer_and_a_picture_and_ends_with_lists_of_lots():
    page = report_html(replace(two_furnaces(), notes=("Many lot names",))).decode().rpartition("<body>")[2]
    assert page.index("breaks 1 of its 1") < page.index("plotly-graph-div") < page.index("<h2>")
    assert page.index("Many lot names") > page.index("Bottleneck")


def test_the_sheet_shows_every_stop_a_lot_that_is_not_planned_and_a_shift_change():
    stops = Downtime(0, 60, "Repair"), Downtime(60, 200, "Audit")
    case = clean_and_bake(lot("a"), downtime=stops)
    case = replace(case, tools=(replace(case.tools[0], no_starts=(Downtime(300, 330),)), case.tools[1]))
    result = solve(case, quick("dbsa+"))
    inside = Placement("held", 1, "bench", "", -10, 20, "clean", True)
    sheet = shift_sheet(replace(result, schedule=replace(result.schedule, others=(inside,))), 0)
    assert "Repair" in sheet and "Audit" in sheet and "Idle" not in sheet
    assert "clean until 0:20 h" in sheet and ">held<" in sheet
    assert re.search("No starts .* on bench", sheet)


def test_a_change_to_a_load_whose_time_has_passed_is_named():
    case = clean_and_bake(lot("a"))
    old, new = (Schedule((Placement("a", 1, "bench", "B1", start, start + 30),)) for start in (10, 60))
    assert "bench at" in due_loads_text(case, old, new, clock=20)
    assert "moves lots into loads that were due already: bench at" in due_loads_text(case, new, old, clock=20)
    assert due_loads_text(case, new, old, clock=10.05) == ""  # the edit itself took three seconds
    assert due_loads_text(case, old, new, clock=5) == due_loads_text(case, old, old, clock=20) == ""


def test_a_coming_stop_does_not_hide_the_lots_in_the_tool():
    down = {"kind": "tool_down", "tool": "NIT-01", "start": "2026-03-02 06:30", "end": "2026-03-02 08:00"}
    result = solve(apply_changes(Inputs(sample_tables("fab")), [down])[0].case, quick("dispatch"))
    inside = result.schedule.batches["NIT-01"][0][0]
    now_cell = shift_sheet(result, 0.0).split("<b>NIT-01</b>")[1].split("</td>")[1]
    assert inside.running and inside.lot in now_cell and "06:30 to 08:00" in now_cell


def test_a_pinned_batch_is_marked_whichever_of_its_lots_has_the_pin():
    lots = [Lot(name, (Step(1, "bake"),), arrival) for name, arrival in (("first", 0), ("a", 200), ("b", 200))]
    result = solve(clean_and_bake(*lots, furnace=2), quick("dbsa+"))
    for name in "ab":
        placements = tuple(replace(placed, pinned=placed.lot == name) for placed in result.schedule.placements)
        assert "(pinned)" in shift_sheet(replace(result, schedule=Schedule(placements)), 0)


def test_a_replan_without_a_report_keeps_the_alert_on_a_pressing_load_that_it_assumes():
    case = clean_and_bake(Lot("a", (Step(2, "bake", start_by=40),)))
    old = solve(case, quick("dbsa+")).schedule
    soon, later = (shift_sheet(replan(case, old, now, quick("dbsa+")), now) for now in (5, 30))
    assert "Check that it went in" in soon and "No clock is running" not in soon
    assert "Check that it went in" not in later and "if all loaded as planned" in later
