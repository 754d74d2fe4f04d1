import csv
import re
import shutil
import threading
from dataclasses import replace
from datetime import datetime

import pytest

from scheduler import InputError, NoPlanError, check, read_case, read_schedule, solve
from scheduler.analysis.differences import moved_step_keys, moved_steps
from scheduler.model.case import Downtime
from scheduler.model.lot import Lot, Step
from scheduler.model.schedule import Placement, Schedule
from scheduler.planning.giving_way import with_delayed_pins_named, with_lost_pins_named
from scheduler.planning.past.doubts import Doubts
from scheduler.planning.replan import replan
from scheduler.planning.steady import replan_steadily
from scheduler.reports.folder import write_files
from scheduler.reports.outputs import output_files
from scheduler.samples.catalogue import SAMPLE_FOLDER
from tests.cases import REPLANS, clean_and_bake, lot, quick, random_case, run_cli, sample

SETTINGS = quick("dbsa+")
PINNED = (0, "a"), (3, "b"), (5, "c")


def assert_continues(old, result, now):
    assert check(result.case, result.schedule) == []
    started = {placed for placed in old.placements if placed.start < now and placed.lot not in result.set_aside}
    assert started == {placed for placed in result.schedule.placements if placed.start < now}


@pytest.mark.parametrize("algorithm", ["dbsa+", "dbsa", "cp-sat"])
def test_started_steps_stay_and_new_lots_come_in(algorithm):
    for seed in range(25 if algorithm == "dbsa+" else 4):
        case, now = random_case(seed, lots=8), 17.0 * seed
        old = solve(case.without(["L0"]), quick("dispatch")).schedule
        result = replan(case, old, now, quick(algorithm, time_limit=1 if algorithm == "cp-sat" else None))
        assert_continues(old, result, now)
        assert result.convergence[-1].best == pytest.approx(result.total_cycle_time)
        assert result.lower_bound <= result.total_cycle_time + 1e-6


def test_replanning_unchanged_data_is_never_worse():
    old = solve(sample("shop-floor"), quick("dbsa+", moves=200_000))
    for now in (0, 200, 481.5, 1500, 10**5):
        result = replan(old.case, old.schedule, now, quick("dbsa+", moves=1))
        assert_continues(old.schedule, result, now)
        assert result.total_cycle_time <= old.total_cycle_time + 1e-6


OLD = Schedule((Placement("a", 1, "bench", "B1", 0, 30), Placement("a", 2, "furnace", "B2", 50, 150)))


def test_a_running_qtl_clock_carries_over():
    hot = lot("hot", recipe="anneal", weight=100)
    assert replan(clean_and_bake(lot("a", qtl=500), hot), OLD, 40, SETTINGS).schedule.of_step["hot", 2].start == 70
    assert replan(clean_and_bake(lot("a", qtl=60), hot), OLD, 40, SETTINGS).schedule.of_step["a", 2].start == 40


def test_a_lot_whose_qtl_cannot_be_saved_is_cleaned_again():
    case = clean_and_bake(lot("a", qtl=60), lot("b"), downtime=(Downtime(45, 200),))
    result = replan(case, OLD, 40, SETTINGS)
    clean = result.schedule.of_step["a", 1]
    assert (clean.reclean, clean.start >= 110, result.set_aside) == (True, True, ())
    assert "as a re-clean: a. Lot a must start step 2 by 1:30" in result.notes[0]
    assert result.summary()["recleans"] == ["a"]
    assert replan(case, result.schedule, 60, SETTINGS).schedule.of_step["a", 1].reclean


WITHOUT_ITS_CLEAN = clean_and_bake(Lot("a", (Step(2, "bake", start_by=90),)), lot("b"), downtime=(Downtime(45, 200),))


def test_a_lot_whose_clean_is_not_known_is_held_and_named():
    result = replan(WITHOUT_ITS_CLEAN, OLD, 40, SETTINGS)
    assert result.set_aside == ("a",)
    assert "held for an engineer: a. Lot a must start step 2 by 1:30" in result.notes[0]


def test_a_lot_that_went_into_its_furnace_too_late_is_held_and_not_baked_again():
    result = replan(clean_and_bake(lot("a", qtl=10), lot("b")), OLD, 60, SETTINGS)
    assert "waits 20 min" in result.left_out["a"]
    assert result.schedule.of_step["b", 2].start == 150  # it is in the furnace until then


def test_a_breakdown_in_a_running_batch_makes_it_run_again():
    result = replan(clean_and_bake(lot("a", qtl=200), downtime=(Downtime(80, 120),)), OLD, 80, SETTINGS)
    assert result.schedule.of_step["a", 1] == OLD.of_step["a", 1]
    assert result.schedule.of_step["a", 2].start == 120
    assert "aborts the batch begun at" in result.notes[0]
    too_late = replan(clean_and_bake(lot("a", qtl=60), downtime=(Downtime(80, 120),)), OLD, 80, SETTINGS)
    assert too_late.schedule.of_step["a", 1].reclean


def test_a_lot_that_left_the_data_still_occupies_its_tool():
    assert replan(clean_and_bake(lot("b")), OLD, 60, SETTINGS).schedule.of_step["b", 2].start == 150


def test_a_past_that_contradicts_the_case_is_bad_input():
    with pytest.raises(InputError, match="already started"):
        replan(
            replace(clean_and_bake(lot("a")), recipes={"clean": {"bench": 9}, "bake": {"furnace": 9}}),
            OLD,
            40,
            SETTINGS,
        )


def test_a_later_arrival_overrules_the_old_plan():
    result = replan(clean_and_bake(lot("a", arrival=20)), OLD, 40, SETTINGS)
    assert (result.schedule.of_step["a", 1].start, "did not start" in result.notes[0]) == (40, True)


def test_pinned_batches_stay():
    old = solve(sample(), quick("dispatch")).schedule
    pinned = [row[-1][0].batch for row in old.batches.values() if row[-1][0].start >= 300]
    result = replan(sample(), old, 300, SETTINGS, pinned=pinned)
    assert_continues(old, result, 300)
    for placed in old.placements:
        if placed.batch in pinned:
            assert replace(result.schedule.of_step[placed.lot, placed.step], batch=placed.batch) == placed
    with pytest.raises(InputError, match="can be pinned"):
        replan(sample(), old, 300, SETTINGS, pinned=["B1"])


def test_a_pin_gives_way_to_a_qtl_and_is_named():
    old = solve(clean_and_bake(lot("a", arrival=30)), SETTINGS).schedule
    pressed = Lot("new", (Step(1, "anneal", start_by=70),), arrival=20)
    case = clean_and_bake(lot("a", arrival=30), pressed)
    for when_late in (None, "run"):
        result = replan(case, old, 20, replace(SETTINGS, when_late=when_late), pinned=["B2"])
        assert result.schedule.of_step["new", 1].start == 20 and not result.missing_a_qtl
        assert result.notes[-1].startswith("No longer pinned") and "B2 on furnace at 1:00 h" in result.notes[-1]


@pytest.mark.parametrize("pinned_lot", ["a", "b"])
def test_a_pin_stays_if_dropping_it_would_only_change_which_lot_misses_its_qtl(pinned_lot):
    rivals = {
        name: Lot(name, (Step(1, recipe, start_by=70),), arrival=20)
        for name, recipe in (("a", "bake"), ("b", "anneal"))
    }
    old = solve(clean_and_bake(rivals[pinned_lot]), SETTINGS).schedule
    pin = old.of_step[pinned_lot, 1].batch
    result = replan(clean_and_bake(*rivals.values()), old, 10, replace(SETTINGS, when_late="run"), pinned=[pin])
    assert result.schedule.of_step[pinned_lot, 1].pinned and result.missing_a_qtl == set(rivals) - {pinned_lot}


def test_few_changes_moves_far_fewer_steps():
    case, settings = sample("lots-50"), quick("dbsa+", moves=300_000)
    old = solve(case.without(["L0050"]), quick("dbsa+", moves=30_000)).schedule
    free, few = (replan(case, old, 200, settings, few_changes=choice) for choice in (False, True))
    assert_continues(old, few, 200)
    assert len(moved_steps(case, old, few.schedule)) < len(moved_steps(case, old, free.schedule)) / 2


def test_few_changes_leaves_the_cleans_alone_when_a_furnace_fails_much_later():
    case, settings = sample("lots-30"), quick("dbsa+", moves=200_000, workers=1)
    old = solve(case, settings).schedule
    last = max(old.placements, key=lambda placed: placed.start)
    stop = Downtime(last.start, last.start + 30)
    tools = tuple(replace(tool, downtime=(stop,)) if tool.name == last.tool else tool for tool in case.tools)
    new = replan(replace(case, tools=tools), old, 1, settings, few_changes=True).schedule
    delayed = {lot for lot, step in moved_step_keys(old, new) if step > 1}
    assert delayed and {lot for lot, _ in moved_step_keys(old, new)} == delayed


@pytest.mark.slow
def test_the_command_keeps_the_old_plans_start_when_the_first_lot_has_gone(tmp_path):
    folder, plan = shutil.copytree(SAMPLE_FOLDER / "template", tmp_path / "case"), tmp_path / "old" / "schedule.csv"
    assert run_cli("solve", folder, "--out", plan.parent, "--moves", 5000).returncode == 0
    rows = (folder / "lots.csv").read_text().splitlines()
    (folder / "lots.csv").write_text("\n".join(row for row in rows if not row.startswith("A01")))
    plan.write_text(re.sub(r"2026-03-0(\d) (\d\d:\d\d):00", r"3/\1/2026 \2", plan.read_text()))  # as Excel saves it
    done = run_cli("replan", folder, plan, "--now", "2026-03-02 07:00", "--out", tmp_path / "new", "--moves", 5000)
    assert done.returncode == 0, done.stderr
    case = read_case(folder, read_case(SAMPLE_FOLDER / "template").start)
    assert check(case, read_schedule(tmp_path / "new/schedule.csv", case)) == []
    assert run_cli("check", folder, tmp_path / "new/schedule.csv").returncode == 0
    assert "Change" in next(csv.reader((tmp_path / "new/moved.csv").open()))
    assert run_cli("replan", folder, plan, "--now", "soon", "--out", tmp_path / "new").returncode == 2


def test_a_replan_that_is_refused_shows_no_plan_on_the_way():
    seen, case = [], clean_and_bake(lot("a"), Lot("b", (Step(1, "clean"),)))
    case = replace(case, tools=(case.tools[0], replace(case.tools[1], down=True)))
    with pytest.raises(NoPlanError) as error:
        replan(case, OLD, 40, SETTINGS, seen.append)
    assert (error.value.impossible, error.value.set_aside) == (True, ("a",))
    assert not any(progress.schedule for progress in seen)


def test_a_respelt_lot_name_is_an_error_and_an_absent_lot_is_noted():
    with pytest.raises(InputError, match="Spell them alike"):
        replan(clean_and_bake(lot("A")), OLD, 40, SETTINGS)
    assert "no longer in the case: a" in replan(clean_and_bake(lot("b")), OLD, 40, SETTINGS).notes[0]


def test_a_fresh_export_may_lack_the_running_step():
    case = clean_and_bake(Lot("a", (Step(2, "bake"),)))
    assert replan(case, OLD, 5, SETTINGS).schedule.of_step["a", 2].start == 30


def test_a_departed_lots_unknown_recipe_still_costs_a_setup():
    case = clean_and_bake(lot("b", recipe="anneal"), setups={("bake", "anneal"): 20})
    assert replan(case, OLD, 60, SETTINGS).schedule.of_step["b", 2].start == 170


def test_a_pin_that_its_lot_cannot_keep_is_not_a_lost_lot():
    with pytest.raises(InputError, match="B2 cannot stay pinned"):
        replan(clean_and_bake(lot("a", arrival=100)), OLD, 0, replace(SETTINGS, set_aside=True), pinned=["B2"])


def pinned_pair():
    cleans = [Placement(name, 1, "bench", "B1", 0, 30, "clean") for name in "ab"]
    bakes = [Placement(name, 2, "furnace", "B2", 30, 130, "bake", pinned=True) for name in "ab"]
    return Schedule((*cleans, *bakes))


def in_the_app(case, old, now):
    return replan(case, old, now, SETTINGS, pinned=["B2"], fresh=True, _pins_give_way=True)


def unattended(case, old, now):
    return replan_steadily(case, old, now, SETTINGS, threading.Event(), Doubts())


@pytest.mark.parametrize("way", [in_the_app, unattended])
def test_a_pinned_batch_waits_for_a_lot_that_is_a_little_late(way):
    result = way(clean_and_bake(lot("a"), lot("b", arrival=2), bench=2), pinned_pair(), 0)
    assert {(p.start, p.pinned) for p in result.schedule.placements if p.step == 2} == {(32, True)}
    assert not any(note.startswith("No longer pinned") for note in result.notes)
    assert way is unattended or result.notes[-1].endswith("B2 on furnace at 0:30 h now starts at 0:32 h.")


@pytest.mark.parametrize("way", [in_the_app, unattended])
def test_a_pinned_batch_goes_without_a_lot_that_is_far_too_late(way):
    result = way(clean_and_bake(lot("a"), lot("b", arrival=200)), pinned_pair(), 0)
    stays, left = result.schedule.of_step["a", 2], result.schedule.of_step["b", 2]
    assert (stays.start, stays.pinned, left.pinned) == (30, True, False)
    assert result.notes[-1].endswith("would break a QTL: b in B2 on furnace at 0:30 h.")


def test_a_pinned_batch_that_was_not_loaded_on_time_stays_pinned():
    result = in_the_app(
        clean_and_bake(*(Lot(name, (Step(2, "bake"),), tracked=True) for name in "ab")), pinned_pair(), 40
    )
    assert {(p.start, p.pinned) for p in result.schedule.placements if p.step == 2} == {(40, True)}


def test_of_several_pins_on_a_tool_only_the_one_that_would_break_a_qtl_is_dropped():
    pins = (Placement(name, 2, "furnace", f"P{n}", 100 * n, 100 * n + 100, "bake", pinned=True) for n, name in PINNED)
    lots = [Lot(name, (Step(2, "bake"),)) for _, name in PINNED]
    case = clean_and_bake(*lots, Lot("urgent", (Step(2, "anneal", start_by=50),)))
    result = replan(case, Schedule(tuple(pins)), 0, SETTINGS, pinned=["P0", "P3", "P5"])
    assert {p.lot: p.start for p in result.schedule.placements if p.pinned} == {"b": 300, "c": 500}
    assert result.notes[-1].endswith(": P0 on furnace at 0:00 h (a).") and not result.lost_qtls


def test_a_pin_that_other_work_delays_a_little_stays_and_a_lot_in_another_pinned_batch_is_no_kept_pin():
    old = Placement("a", 2, "furnace", "B2", 80, 180, "bake", pinned=True)
    case = clean_and_bake(Lot("a", (Step(2, "bake"),), 80), Lot("urgent", (Step(2, "anneal", start_by=0),)))
    result = in_the_app(case, Schedule((old,)), 0)
    assert result.schedule.of_step["a", 2].pinned and result.notes[-1].endswith("now starts at 1:40 h.")
    elsewhere = replace(old, tool="another")
    notes = with_delayed_pins_named(with_lost_pins_named(replace(result, notes=()), [elsewhere]), [elsewhere]).notes
    assert len(notes) == 1 and notes[0].startswith("No longer pinned")


def test_an_unattended_replan_drops_a_pin_that_its_lot_cannot_keep():
    clean, bake = Placement("a", 1, "bench", "B1", 170, 200, "clean"), Placement("a", 2, "furnace", "B2", 200, 300)
    old, case = Schedule((clean, replace(bake, recipe="bake", pinned=True))), clean_and_bake(lot("a", 30))
    bench, furnace = case.tools
    case = replace(case, tools=(replace(bench, downtime=(Downtime(100, 400),)), furnace))
    result = replan_steadily(case, old, 10, SETTINGS, threading.Event(), Doubts())
    assert result.schedule.of_step["a", 2].start == 40 and result.notes[-1].startswith("No longer pinned")


def replanned(name, now):
    case = read_case(REPLANS / name)
    return replan(case, read_schedule(REPLANS / f"{name}.old.csv", case), now, SETTINGS)


def test_a_result_carries_what_the_next_replan_needs(tmp_path):
    first = replanned("twice", 100)
    write_files(output_files(first), tmp_path)
    for schedule in (first.schedule, read_schedule(tmp_path / "schedule.csv", first.case)):
        assert replan(first.case, schedule, 110, SETTINGS).schedule.of_step["b", 1].start == 400


def test_a_batch_that_never_started_blocks_nothing():
    assert replanned("phantom", 40).total_cycle_time == 470


def test_a_setup_that_has_begun_serves_only_its_own_recipe():
    assert replanned("past-setup", 105).schedule.of_step["hot", 1].start == 165
    case = read_case(REPLANS / "past-setup").without(["hot"])
    assert replan(case, read_schedule(REPLANS / "past-setup.old.csv", case), 105, SETTINGS).total_cycle_time == 100


def test_a_newer_tools_table_overrules_the_old_plan_and_the_same_one_does_not():
    assert replanned("stale-recipe", 105).schedule.of_step["b", 2].start == 105
    case = clean_and_bake(lot("a"), lot("b", recipe="anneal", arrival=500), setups={("bake", "anneal"): 20})
    case = replace(case, tools=(case.tools[0], replace(case.tools[1], last_recipe="anneal")))
    old = solve(case, SETTINGS).schedule
    waiting = replace(case, lots=(Lot("c", (Step(2, "anneal"),)),))
    assert replan(waiting, old, 200, SETTINGS).schedule.of_step["c", 2].start == 220
    free_sooner = replace(waiting, tools=(case.tools[0], replace(case.tools[1], available_at=70)))
    assert replan(free_sooner, old, 60, SETTINGS).schedule.of_step["c", 2].start == 90


def test_an_export_in_minutes_with_a_later_start_is_converted():
    old = solve(replace(clean_and_bake(lot("a", arrival=430)), start=datetime(2026, 3, 2, 6)), SETTINGS).schedule
    later = replace(clean_and_bake(lot("a", arrival=-50), lot("new", arrival=60)), start=datetime(2026, 3, 2, 14))
    schedule = replan(later, old, 0, SETTINGS).schedule
    assert (schedule.of_step["a", 2].start, schedule.of_step["new", 1].start) == (-20, 60)


def test_a_held_lot_keeps_its_past_and_comes_back_to_it():
    case = clean_and_bake(lot("a"), lot("b"))
    until = replan(clean_and_bake(lot("a", hold=(40, 300))), OLD, 40, SETTINGS)
    assert (until.schedule.of_step["a", 1].start, until.total_cycle_time) == (0, 400)
    away = replan(replace(case.without(["a"]), on_hold=("a",)), OLD, 40, SETTINGS)
    again = replan(replace(case.without(["a"]), on_hold=("a",)), away.schedule, 500, SETTINGS)
    back = replan(case, again.schedule, 600, SETTINGS).schedule
    assert (back.of_step["a", 1].start, back.of_step["a", 2].start) == (0, 600)


@pytest.mark.parametrize(("buffer", "start"), [(0, 70), (30, 40)])
def test_a_safety_buffer_holds_for_running_qtls(buffer, start):
    case = clean_and_bake(lot("a", qtl=60), lot("mate"))
    assert replan(case, OLD, 40, replace(SETTINGS, safety_buffer=buffer)).schedule.of_step["a", 2].start == start


@pytest.mark.parametrize("way", [in_the_app, unattended])
def test_a_lot_that_joins_a_pinned_batch_stays_free_to_make_room_for_a_hot_lot(way):
    own, joining = (Lot(name, (Step(2, "bake"),), 60) for name in ("own", "joining"))
    old = Schedule((Placement("own", 2, "furnace", "B2", 60, 160, "bake", pinned=True),))
    shared = way(clean_and_bake(own, joining, furnace=2), old, 0).schedule
    assert {(p.lot, p.start, p.pinned) for p in shared.placements} == {("own", 60, True), ("joining", 60, False)}
    shared = replace(shared, placements=tuple(replace(placed, batch="B2") for placed in shared.placements))
    result = way(clean_and_bake(own, joining, replace(own, name="hot", weight=10), furnace=2), shared, 0)
    assert {p.lot: p.start for p in result.schedule.placements} == {"own": 60, "hot": 60, "joining": 160}
    assert not any(note.startswith("No longer pinned") for note in result.notes)


@pytest.mark.parametrize("way", [in_the_app, unattended])
def test_a_held_lot_that_leaves_a_pinned_batch_is_named(way):
    result = way(replace(clean_and_bake(lot("a")), on_hold=("b",)), pinned_pair(), 0)
    assert result.notes[-1].endswith("is on hold: b in B2 on furnace at 0:30 h.")
