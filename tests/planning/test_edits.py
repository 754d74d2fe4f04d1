import random
from dataclasses import replace

import pytest

from scheduler import check, read_schedule, replan, solve
from scheduler.analysis.differences import cost_text, due_loads_text, moved_step_keys
from scheduler.analysis.headline import rule_text
from scheduler.analysis.sensitivity import bottleneck_text, sensitivity
from scheduler.analysis.stress import stress_test
from scheduler.model.case import Downtime
from scheduler.planning.changes import apply_changes
from scheduler.planning.edits import Editor, RefusedEditError, improve_around_pins, pinned_batches
from scheduler.planning.moves import Move
from scheduler.planning.taking_out import taking_out
from scheduler.reading.building.whole_case import build_case
from scheduler.reading.case_inputs import Inputs
from scheduler.reports.outputs import output_files
from scheduler.samples.catalogue import sample_tables
from scheduler.samples.lot_generator import generate_tables
from tests.cases import clean_and_bake, lot, quick, sample
from tests.floors import floor_case
from tests.planning.small_plans import SETTINGS, planned, starts


def test_a_batch_that_is_put_first_pushes_the_others_back_and_stays_there():
    before = planned(lot("heavy", 20, weight=5), lot("light", 20), furnace=1)
    after = Editor(before).moving(Move((("light", 2),), "furnace", 30))
    assert (starts(before), starts(after)) == ({"heavy": 30, "light": 130}, {"light": 30, "heavy": 130})
    assert not after.optimal
    assert starts(improve_around_pins(after.case, after.schedule, SETTINGS)) == starts(after)
    free = Editor(after).pinning(after.schedule.of_step["light", 2].batch, False)
    assert starts(improve_around_pins(free.case, free.schedule, SETTINGS)) == starts(before)


def test_a_lot_leaves_its_batch_and_joins_it_again():
    together = planned(lot("a", 200), lot("b", 200), bench=2)
    apart = taking_out(Editor(together), ("b", 2))
    assert starts(apart) == {"a": 30, "b": 130}
    (move,) = Editor(apart).other_batches(("b", 2))
    assert starts(Editor(apart).moving(move)) == {"a": 30, "b": 30}


@pytest.mark.parametrize(
    ("start", "tool", "reason", "nearest"),
    [
        (400, "furnace", "Lot a would break its QTL", 300),
        (10, "furnace", "Lot a cannot be ready for step 2", 30),
        (30, "bench", "Lot a cannot go to bench, which is not qualified", 30),
    ],
)
def test_a_refusal_names_the_lot_and_offers_the_nearest_choice(start, tool, reason, nearest):
    editor = Editor(planned(lot("a", start_by=300)))
    with pytest.raises(RefusedEditError, match=reason) as refusal:
        editor.moving(Move((("a", 2),), tool, start))
    assert starts(editor.moving(refusal.value.nearest)) == {"a": nearest}


def test_a_move_that_would_cost_another_lot_its_qtl_is_refused():
    editor = Editor(planned(lot("urgent", start_by=60), lot("b"), bench=2, furnace=1))
    with pytest.raises(RefusedEditError, match="urgent") as refusal:
        editor.moving(Move((("b", 2),), "furnace", 30))
    assert refusal.value.nearest.start == 130


@pytest.mark.slow
def test_any_edit_gives_a_valid_plan_or_an_offer_that_does():
    made = refused = 0
    for seed, case in enumerate([sample("fab"), *(floor_case(seed, lots=8) for seed in range(14))]):
        result, chance = (
            solve(case, replace(SETTINGS, set_aside=True, variation=3 * (seed % 2 == 0))),
            random.Random(seed),
        )
        for _ in range(5):
            editor = Editor(result)
            batch = chance.choice(list(editor.batches.values()))
            steps = tuple((placed.lot, placed.step) for placed in batch.members)
            tool = chance.choice(list(case.recipes[batch.recipe]))
            move = chance.choice(
                [Move(steps, tool, batch.start + chance.randint(-90, 90)), *editor.other_batches(steps[0])[:1]]
            )
            try:
                result, made = editor.moving(move), made + 1
            except RefusedEditError as error:
                move, refused = error.nearest, refused + 1
                result = editor.moving(move) if move else result
            assert check(result.case, result.schedule) == [], seed
            if move:
                placed = result.schedule.of_step[move.steps[0]]
                assert (placed.tool, placed.start, placed.pinned) == (move.tool, pytest.approx(move.start), True), seed
    assert min(made, refused) > 10


def test_an_edited_plan_is_exported_and_replanned_with_its_pins(tmp_path):
    edited = Editor(planned(lot("a"), lot("b", recipe="anneal"))).moving(Move((("a", 2),), "furnace", 500))
    for name, content in output_files(edited).items():
        if name in ("schedule.csv", "floor.json"):
            (tmp_path / name).write_bytes(content())
    schedule = read_schedule(tmp_path / "schedule.csv", edited.case)
    pins = pinned_batches(edited.schedule.placements)
    assert starts(replan(edited.case, schedule, 20, SETTINGS, pinned=pins))["a"] == 500


@pytest.mark.parametrize("tool", ["NIT-01", "WB-01", "OX-01"])
def test_taking_a_tool_down_later_moves_an_earlier_step_only_to_hold_its_qtl(tool):
    inputs = Inputs(sample_tables("fab"))
    old = solve(inputs.case, quick("dbsa+", moves=200_000, variation=3))
    down = {"kind": "tool_down", "tool": tool, "start": "2026-03-02 14:00", "end": "2026-03-02 18:00"}
    case = apply_changes(inputs, [down])[0].case
    new = Editor(old).changing(case, settled_until=480).schedule
    # Also the batch that ends just before, as a little delay would push it behind the downtime.
    displaced = {p.lot for p in old.schedule.placements if p.tool == tool and p.end > 440 and p.start < 720}
    displaced |= {p.lot for p in old.schedule.placements if tool == "OX-01" and p.tool == "OX-02" and p.end > 480}
    for was in (placed for placed in old.schedule.placements if placed.end <= 480):
        now = new.of_step[was.lot, was.step]
        assert not now.pinned
        assert (now.tool, now.start) == (was.tool, pytest.approx(was.start)) or was.lot in displaced


@pytest.mark.slow
def test_an_edit_in_a_long_plan_moves_few_steps():
    before = solve(build_case(generate_tables(300)), quick("dbsa+", moves=1_500_000))
    editor = Editor(before)
    batch = [batch for batch in editor.batches.values() if len(batch.members) > 2][10]
    steps = tuple((placed.lot, placed.step) for placed in batch.members)
    for after in (taking_out(editor, steps[0]), editor.moving(Move(steps, batch.tool.name, batch.start + 35))):
        assert after.total_cycle_time < 1.03 * before.total_cycle_time
        assert len(moved_step_keys(before.schedule, after.schedule)) < len(before.schedule.placements) / 3


def test_downtime_lifts_a_pin_and_says_so():
    before = planned(lot("a", 200))
    before = Editor(before).pinning(before.schedule.of_step["a", 2].batch, True)
    tools = [
        replace(tool, downtime=(Downtime(30, 90),)) if tool.name == "furnace" else tool for tool in before.case.tools
    ]
    after = Editor(before).changing(replace(before.case, tools=tuple(tools)), 30)
    assert starts(after) == {"a": 90}
    assert cost_text(before, after).startswith("That removes your pin of a,")


def test_a_lifted_pin_is_named_even_if_its_lot_joins_another_pinned_batch():
    before = Editor(planned(lot("a", 900, arrival=150), lot("b", 900))).moving(Move((("a", 2),), "furnace", 500))
    before = Editor(before).moving(Move((("b", 2),), "furnace", 200))
    bench, furnace = before.case.tools
    after = Editor(before).changing(
        replace(before.case, tools=(bench, replace(furnace, downtime=(Downtime(450, 700),))))
    )
    assert starts(after) == {"a": 200, "b": 200} and not after.schedule.of_step["a", 2].pinned
    assert cost_text(before, after).startswith("That removes your pin of a,")


@pytest.mark.parametrize(("variation", "down_from", "is_moved"), [(5, 130, True), (5, 160, False), (0, 130, False)])
def test_a_batch_that_ends_too_close_to_new_downtime_moves_and_the_edit_says_why(variation, down_from, is_moved):
    before = solve(clean_and_bake(lot("a")), quick("dbsa+", variation=variation))
    bench, furnace = before.case.tools
    down = replace(furnace, downtime=(Downtime(down_from, 300),))
    after = Editor(before).changing(replace(before.case, tools=(bench, down)), down_from)
    assert starts(after) == {"a": 300 if is_moved else 30}
    assert ("As durations vary, furnace is kept free for 11 min before" in cost_text(before, after)) == is_moved


def test_downtime_from_the_offered_time_leaves_the_batch_before_and_an_earlier_one_says_why_it_moves():
    before = solve(clean_and_bake(lot("a", weight=2), lot("b", recipe="anneal")), quick("dbsa+", variation=5))
    editor, (bench, furnace) = Editor(before), before.case.tools
    clicked = editor.batches[before.schedule.of_step["b", 2].batch]
    offered = editor.usual_downtime_start(clicked)
    assert (clicked.start, offered) == (130, pytest.approx(130 + 11, abs=1))  # 2.2 deviations of 5 minutes
    for start, is_kept in ((offered, True), (clicked.start, False)):
        down = replace(furnace, downtime=(Downtime(start, 300),))
        after = editor.changing(replace(before.case, tools=(bench, down)), start)
        assert (starts(after)["a"] == 30, "kept free" not in cost_text(before, after)) == (is_kept, is_kept)


def test_a_lot_that_joins_a_pinned_batch_is_named():
    apart = taking_out(Editor(planned(lot("a", 200), lot("b", 200), bench=2)), ("b", 2))
    (move,) = Editor(apart).other_batches(("a", 2))
    assert "The pinned batch on furnace at 2:10 h now also has a." in cost_text(apart, Editor(apart).moving(move))


@pytest.mark.parametrize("buffer", [0, 10])
def test_the_comparison_with_the_rule_says_who_pays_for_margins(buffer):
    result = solve(clean_and_bake(lot("a", 60)), quick("dbsa+", safety_buffer=buffer))
    assert ("safety margins" in rule_text(result)) == bool(buffer)


def test_making_a_lot_hot_says_what_it_gains():
    before = planned(lot("heavy", 200, weight=2), lot("light", 200), furnace=1)
    lots = tuple(replace(each, hot_weight=20.0 * (each.name == "light")) for each in before.case.lots)
    after = Editor(before).changing(replace(before.case, lots=lots))
    assert cost_text(before, after).startswith(
        "Hot lot light is done 1 h 40 min sooner. Total weighted cycle time rises"
    )


def test_a_hot_lot_that_gains_nothing_is_told_what_it_waits_for():
    before = planned(lot("a", 200), downtime=(Downtime(0, 300),))
    after = Editor(before).changing(replace(before.case, lots=(lot("a", 200, hot_weight=20.0),)))
    text = cost_text(before, after)
    assert "a is done no sooner than before. Batch B2 (bake) starts on furnace at" in text and "downtime" in text


def test_a_clean_follows_its_batch_behind_new_downtime():
    before = planned(lot("a", 200))
    tools = [
        replace(tool, downtime=(Downtime(30, 220),)) if tool.name == "furnace" else tool for tool in before.case.tools
    ]
    after = Editor(before).changing(replace(before.case, tools=tuple(tools)), 30)
    assert (starts(after), after.kpis.thinnest_margin) == ({"a": 220}, 200)


def test_new_downtime_gets_its_margin_from_the_batch_before_it():
    case = clean_and_bake(lot("a", 60), lot("b", 60), lot("c", 60), furnace=1)
    before = solve(case, quick("dbsa+", variation=3))
    third = max(starts(before).values())
    tools = tuple(
        replace(t, downtime=(Downtime(third, third + 300),)) if t.name == "furnace" else t for t in case.tools
    )
    after = Editor(before).changing(replace(case, tools=tools), third)
    assert stress_test(after.case, after.schedule, 0.03).chance_of_any < 0.05


def test_an_edit_leaves_the_loads_whose_time_has_passed_and_puts_no_other_there():
    before = planned(lot("a", weight=3), lot("b", weight=2), lot("c"), lot("d", arrival=500), furnace=1)
    assert starts(before) == {"a": 30, "b": 130, "c": 230, "d": 530}
    behind_d = Move((("b", 2),), "furnace", 630)
    assert starts(Editor(before).moving(behind_d))["c"] == 130
    after = Editor(before, clock=120).moving(behind_d)
    assert starts(after) == {"a": 30, "b": 630, "c": 130, "d": 530}
    lots = tuple(replace(each, hot_weight=20.0 * (each.name == "c")) for each in before.case.lots)
    hot = replace(before.case, lots=lots)
    assert starts(Editor(before).changing(hot))["c"] == 30
    for clock, start in (100, 130), (150, 230):
        assert starts(Editor(before, clock).changing(hot))["c"] == start
        assert starts(improve_around_pins(hot, before.schedule, SETTINGS, clock=clock))["c"] == start


def test_an_edit_that_cannot_leave_the_passed_loads_is_made_and_warned_of():
    before = planned(lot("a", 20), lot("b", 20, arrival=200), furnace=1)
    after = Editor(before, clock=210).moving(Move((("b", 2),), "furnace", 400))
    assert starts(after)["b"] == 400
    assert "time has passed: bench" in due_loads_text(before.case, before.schedule, after.schedule, 210)


def test_only_the_edited_lot_leaves_a_passed_load():
    before = planned(lot("a", 40, weight=3), lot("b", weight=2), lot("c"), furnace=1)
    assert before.schedule.of_step["a", 1].start == 0
    after = Editor(before, clock=20).moving(Move((("a", 2),), "furnace", 400))
    assert min(placed.start for placed in after.schedule.placements) >= 20


def test_downtime_frees_only_the_lots_that_it_hits_from_passed_loads():
    before = planned(lot("a", 40, weight=3), lot("b", weight=2), lot("c"), furnace=1)
    bench, furnace = before.case.tools
    down = replace(before.case, tools=(bench, replace(furnace, downtime=(Downtime(30, 100),))))
    after = Editor(before, clock=20).changing(down)
    assert min(placed.start for placed in after.schedule.placements) >= 20


def test_what_holds_a_plan_back_is_measured_with_its_pins_in_place():
    free = planned(lot("a"), lot("b", recipe="anneal"))
    second = max(starts(free), key=starts(free).get)
    pinned = Editor(free).pinning(free.schedule.of_step[second, 2].batch, True)
    assert "furnace" in list(sensitivity(free).tools["Tool"])
    assert "furnace" not in list(sensitivity(pinned).tools["Tool"])
    assert "pins may hide the real bottleneck" in bottleneck_text(sensitivity(pinned))
    assert "pins" not in bottleneck_text(sensitivity(free))


def test_a_refusal_does_not_blame_a_pin_that_is_only_the_move_itself():
    editor = Editor(planned(lot("a", 500), lot("b", 500, recipe="anneal"), lot("c", 500), furnace=2))
    first = editor.moving(Move((("a", 1),), "bench", 0))
    with pytest.raises(RefusedEditError, match="b cannot go to furnace") as refusal:
        Editor(first).moving(Move((("b", 2),), "furnace", 30))
    assert "Lot b is pinned" not in str(refusal.value)


@pytest.mark.parametrize(("qtl", "does_follow"), [(300, False), (120, True)])
def test_a_clean_follows_its_delayed_batch_only_to_keep_a_margin(qtl, does_follow):
    after = Editor(planned(lot("a", qtl))).moving(Move((("a", 2),), "furnace", 130))
    assert (starts(after, 1)["a"] > 0) == does_follow


def test_no_time_that_has_passed_is_offered_for_a_load_to_come():
    before = planned(lot("a"), lot("b", arrival=300), lot("c", arrival=300), bench=2)
    editor = Editor(Editor(before).moving(Move((("b", 2), ("c", 2)), "furnace", 600)), clock=500)
    assert editor.other_batches(("b", 2)) == []
    with pytest.raises(RefusedEditError) as refusal:
        editor.moving(Move((("b", 2), ("c", 2)), "furnace", 100))
    assert refusal.value.nearest.start == 500


def test_the_nearest_choice_keeps_the_safety_buffer():
    editor = Editor(solve(clean_and_bake(lot("a", start_by=300)), quick("dbsa+", safety_buffer=20)))
    with pytest.raises(RefusedEditError) as refusal:
        editor.moving(Move((("a", 2),), "furnace", 400))
    assert refusal.value.nearest.start == 280


def test_downtime_that_is_offered_leaves_the_batch_before_it_room_to_run_late():
    case = clean_and_bake(lot("a"))
    exact, varying = (solve(case, quick("dbsa+", variation=share)) for share in (0, 5))
    assert Editor(exact).clear_of(exact.schedule.of_step["a", 2]) == 130
    assert Editor(varying).clear_of(bake := varying.schedule.of_step["a", 2]) >= bake.end + 10


def test_a_search_that_finds_nothing_better_leaves_the_plan_as_it_is():
    plan = planned(lot("a", 200), downtime=(Downtime(0, 100),))
    first = plan.schedule.of_step["a", 1]
    placements = (replace(p, start=0.0, end=30.0) if p is first else p for p in plan.schedule.placements)
    own = replace(plan.schedule, placements=tuple(placements))
    assert first.start > 0
    assert improve_around_pins(plan.case, own, SETTINGS).schedule == own


def test_a_hot_lot_that_can_gain_nothing_moves_nothing():
    before = planned(lot("a"), lot("b"), lot("c"), furnace=3)
    last = max(before.case.lots, key=lambda each: before.schedule.of_step[each.name, 1].start)
    lots = tuple(replace(each, hot_weight=1.01 * (each is last)) for each in before.case.lots)
    assert Editor(before).changing(replace(before.case, lots=lots)).schedule == before.schedule


def test_a_lot_taken_out_of_a_full_batch_trades_places_if_the_other_is_full_too():
    plan = planned(*map(lot, "abcd"), furnace=2)
    last = max(plan.schedule.placements, key=lambda placed: placed.start)
    edited = taking_out(Editor(plan), (last.lot, 2))
    now = edited.schedule.of_step[last.lot, 2]
    assert (now.start < last.start, now.pinned) == (True, True)
    assert edited.total_cycle_time == plan.total_cycle_time and check(edited.case, edited.schedule) == []


def test_a_lot_that_no_other_batch_can_take_is_told_why():
    editor = Editor(planned(lot("a"), lot("b"), furnace=1))
    assert not editor.batches_with_room(("a", 2))
    assert editor.why_no_room(("a", 2)).startswith("The nearest is the batch on furnace at")
    assert editor.why_no_room(("a", 2)).endswith(("limit of 1 lot.", "before 0:30 h."))
    assert Editor(planned(lot("a"))).why_no_room(("a", 2)).endswith("batch is still to load.")


def test_a_clean_that_would_miss_its_lots_pinned_batch_is_refused_for_that_reason():
    pinned = Editor(planned(lot("a", 900))).moving(Move((("a", 2),), "furnace", 200))
    with pytest.raises(RefusedEditError, match="too late for its pinned batch on furnace at 3:20 h"):
        Editor(pinned).moving(Move((("a", 1),), "bench", 171))
    assert Editor(pinned).moving(Move((("a", 1),), "bench", 170)).schedule.of_step["a", 1].start == 170
