from dataclasses import replace

import pytest

from scheduler import check
from scheduler.model.case import BatchRule, Case, Downtime, Maintenance, Tool
from scheduler.model.lot import Lot, Step
from scheduler.model.schedule import PlacedMaintenance, Placement, Schedule
from tests.cases import clean_and_bake, lot

A, B = lot("a", qtl=60), lot("b", qtl=60)
VALID = (
    Placement("a", 1, "bench", "1", 0, 30),
    Placement("b", 1, "bench", "2", 30, 60),
    Placement("a", 2, "furnace", "3", 60, 160),
    Placement("b", 2, "furnace", "3", 60, 160),
)


def moved(index, **changes):
    return tuple(replace(placed, **changes) if at == index else placed for at, placed in enumerate(VALID))


def with_furnace(**changes):
    case = clean_and_bake(A, B, setups={("anneal", "bake"): 20})
    return replace(case, tools=(case.tools[0], replace(case.tools[1], **changes)))


def test_accepts_a_valid_schedule():
    assert check(clean_and_bake(A, B), Schedule(VALID)) == []


@pytest.mark.parametrize(
    ("placements", "message"),
    [
        (VALID[1:], "missing"),
        ((*VALID, VALID[0]), "scheduled 2 times"),
        ((*VALID, Placement("c", 1, "bench", "9", 90, 120)), "not in the case"),
        (moved(0, tool="furnace"), "not qualified"),
        (moved(0, end=29), "takes 30 min"),
        (moved(0, start=float("nan")), "takes 30 min"),
        (moved(1, start=40, end=70), "before the lot is ready"),
        (moved(1, start=20, end=50), "before the tool is free"),
        (moved(3, start=61, end=161), "different times"),
        (moved(3, batch="4"), "before the tool is free"),
    ],
)
def test_rejects_a_broken_schedule(placements, message):
    (broken,) = check(clean_and_bake(A, B), Schedule(placements))
    assert message in broken


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (clean_and_bake(lot("a", arrival=1), B), "before the lot is ready"),
        (clean_and_bake(A, lot("b", transfer=1)), "before the lot is ready"),
        (clean_and_bake(lot("a", start_by=59), B), "start_by"),
        (clean_and_bake(lot("a", qtl=29), B), "QTL"),
        (clean_and_bake(A, B, furnace=1), "capacity"),
        (clean_and_bake(A, lot("b", recipe="anneal")), "mixes recipes"),
        (clean_and_bake(A, lot("b", family="copper")), "mixes families"),
        (clean_and_bake(A, B, setups={("clean", "clean"): 1}), "set up"),
        (with_furnace(available_at=61), "before the tool is free"),
        (with_furnace(available_at=41, last_recipe="anneal"), "set up"),
        (with_furnace(downtime=(Downtime(159, 200),)), "downtime"),
        (with_furnace(downtime=(Downtime(0, 41),), last_recipe="anneal"), "downtime"),
    ],
)
def test_rejects_a_schedule_that_the_case_forbids(case, message):
    (broken,) = check(case, Schedule(VALID))
    assert message in broken


@pytest.mark.parametrize(("limit", "faults"), [(25, 0), (24, 1)])
def test_a_nested_qtl_spans_the_step_between(limit, faults):
    steps = Step(10, "r", qtl=limit, qtl_to_step=30), Step(20, "r"), Step(30, "r")
    case = Case((Lot("a", steps),), (Tool("t", "g", 1),), {"r": {"t": 10}})
    placements = (Placement("a", n, "t", str(n), at, at + 10) for n, at in ((10, 0), (20, 15), (30, 35)))
    assert len(check(case, Schedule(tuple(placements)))) == faults


def test_the_first_setup_row_that_exists_applies():
    rows = {("A", "B"): 1, ("B", "A"): 2, ("*", "B"): 3, ("A", "*"): 4, ("*", "*"): 5}
    for row, minutes in list(rows.items()):
        case = clean_and_bake(setups=rows)
        assert (case.setup("A", "B"), case.setup("B", "B"), case.setup("", "B")) == (minutes, 0, 0)
        del rows[row]
    assert clean_and_bake().setup("A", "B") == 0


def with_rule(tool, **rule):
    return replace(clean_and_bake(A, B), rules={("clean" if tool == "bench" else "bake", tool): BatchRule(**rule)})


JOB = with_furnace(maintenance=(Maintenance(0, 300, 50),))
OVERLAPPING = moved(1, start=10, end=40)


@pytest.mark.parametrize(
    ("case", "schedule", "message"),
    [
        (with_rule("furnace", max_wafers=49), Schedule(VALID), "50 wafers"),
        (with_furnace(max_wafers=49), Schedule(VALID), "50 wafers"),
        (with_furnace(down=True), Schedule(VALID), "the tool is down"),
        (with_rule("bench", interval=11), Schedule(OVERLAPPING), "before the tool is free"),
        (replace(with_rule("bench", interval=5), setups={("clean", "clean"): 1}), Schedule(OVERLAPPING), "set up"),
        (clean_and_bake(replace(A, running=("bench", -1)), B), Schedule(VALID), "the schedule moves it"),
        (clean_and_bake(replace(A, hold=(40, 61)), B), Schedule(VALID), "on hold"),
        (JOB, Schedule(VALID), "needs 50 min of maintenance"),
        (JOB, Schedule(VALID, (PlacedMaintenance("furnace", 260, 310),)), "needs 50 min of maintenance"),
        (JOB, Schedule(VALID, (PlacedMaintenance("furnace", 20, 70),)), "overlaps the downtime"),
        (with_furnace(), Schedule(VALID, others=(Placement("gone", 1, "furnace", "0", 0, 61),)), "before the tool"),
    ],
)
def test_rejects_a_schedule_that_breaks_a_rule_of_the_floor(case, schedule, message):
    (broken,) = check(case, schedule)
    assert message in broken


def test_accepts_overlap_short_runs_and_placed_maintenance():
    assert check(with_rule("bench", interval=10, min_wafers=99), Schedule(OVERLAPPING)) == []
    assert check(JOB, Schedule(VALID, (PlacedMaintenance("furnace", 10, 60),))) == []
