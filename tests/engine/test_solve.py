import threading
from dataclasses import replace
from itertools import cycle

import pytest

import scheduler
from scheduler import InputError, NoPlanError, Settings, check, read_case, solve
from scheduler.engine.dispatching import baseline
from scheduler.engine.first_plan import opening
from scheduler.model.algorithms import ALGORITHMS
from scheduler.model.case import Case, Tool
from scheduler.model.kpis import queue_times
from scheduler.model.lot import Lot, Step
from scheduler.reports.outputs import schedule_csv
from tests.cases import (
    SHARED,
    SHARED_CASES,
    clean_and_bake,
    independent_check,
    lot,
    needs_shared,
    quick,
    random_case,
    sample,
)


def test_the_public_api():
    result = scheduler.solve(sample(), quick())
    assert result.summary()["total_cycle_time"] == result.total_cycle_time == pytest.approx(result.convergence[-1].best)


@pytest.mark.parametrize("algorithm", ["dbsa+", "dbsa", "dispatch"])
@pytest.mark.slow
def test_random_cases_get_valid_plans(algorithm):
    for seed in range(20):
        case = random_case(seed, lots=10)
        assert check(case, solve(case, quick(algorithm)).schedule) == [], seed


@needs_shared
@pytest.mark.parametrize(("name", "algorithm"), [*zip(SHARED_CASES, cycle(["dbsa+", "dbsa", "dispatch"]))])
@pytest.mark.slow
def test_the_shared_checker_accepts_every_shared_case(name, algorithm, tmp_path):
    result = solve(read_case(SHARED / "cases" / name), quick(algorithm))
    (tmp_path / "schedule.csv").write_bytes(schedule_csv(result.case, result.schedule))
    assert independent_check(SHARED / "cases" / name, tmp_path / "schedule.csv") == pytest.approx(
        result.total_cycle_time
    )
    assert result.notes == ()
    assert 0 < result.lower_bound <= result.total_cycle_time


def test_dispatch_serves_first_come_and_waits_for_a_lot_that_is_close():
    case = clean_and_bake(lot("late", arrival=400), lot("second", arrival=5), lot("first"), bench=2)
    batches = solve(case, quick("dispatch")).schedule.batches["furnace"]
    assert [{placed.lot for placed in batch} for batch in batches] == [{"first", "second"}, {"late"}]


def test_dispatch_serves_a_running_qtl_clock_first():
    case = clean_and_bake(lot("first"), lot("urgent", arrival=1, start_by=40, recipe="anneal"))
    assert solve(case, quick("dispatch")).schedule.of_step["urgent", 2].start == 31


def test_a_rule_that_is_given_up_halfway_leaves_a_valid_baseline(monkeypatch):
    played, play = [], baseline.played
    monkeypatch.setattr(baseline, "MOST_OFFERS_WITH_PROMISES", 20)
    monkeypatch.setattr(baseline, "played", lambda *given: played.append(play(*given)) or played[-1])
    result = solve(sample(), quick("dispatch"))
    assert 0 < len(played[-1].placements) < len(result.schedule.placements)
    assert not check(sample(), result.schedule)


def test_dispatch_avoids_the_quickest_tool_when_its_setup_breaks_the_qtl():
    tools, recipes = (Tool("x", "g", 1), Tool("y", "g", 1)), {"a": {"x": 10, "y": 20}, "b": {"x": 10}}
    case = Case((Lot("l", (Step(1, "a", qtl=0), Step(2, "b"))),), tools, recipes, {("a", "b"): 5})
    assert solve(case, quick("dispatch")).schedule.of_step["l", 1].tool == "y"


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("impossible", [lot("a", qtl=5, transfer=6), lot("a", start_by=10)])
def test_no_plan_is_given_when_a_limit_cannot_hold(algorithm, impossible):
    with pytest.raises(NoPlanError):
        solve(clean_and_bake(impossible), quick(algorithm))


def test_a_schedule_that_the_checker_rejects_is_never_returned(monkeypatch):
    build = opening.build_problem
    loose, strict = (clean_and_bake(lot("a", qtl=qtl), lot("b", qtl=qtl), furnace=1) for qtl in (None, 0))
    monkeypatch.setattr(opening, "build_problem", lambda *_: build(loose))
    with pytest.raises(NoPlanError, match="checker rejected"):
        solve(strict, quick("dispatch"))


def test_a_safety_buffer_is_kept_where_the_route_allows():
    case = sample()
    case = replace(
        case, lots=(replace(case.lots[0], steps=tuple(replace(s, qtl=0) for s in case.lots[0].steps)), *case.lots[1:])
    )
    queues = queue_times(case, solve(case, quick(safety_buffer=50)).schedule)
    assert all(queue.margin >= min(50, queue.limit) for queue in queues)


def test_stop_keeps_the_best_plan():
    stop, seen = threading.Event(), []

    def stop_at_first_plan(progress):
        if progress.schedule:
            seen.append(progress.schedule)
            stop.set()

    result = solve(sample(), Settings(algorithm="dbsa", iterations=1_000_000), stop_at_first_plan, stop)
    assert result.stopped
    assert check(result.case, result.schedule) == check(result.case, seen[0]) == []
    assert result.total_cycle_time == pytest.approx(min(point.best for point in result.convergence))


def test_bad_settings_are_all_named():
    with pytest.raises(InputError) as error:
        Settings(algorithm="magic", population=1, time_limit=float("nan"), iterations=2.5)
    assert len(error.value.problems) == 4
