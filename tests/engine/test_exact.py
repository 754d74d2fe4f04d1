from dataclasses import replace

import pytest

from scheduler import InputError, NoPlanError, Settings, check, read_case, solve
from scheduler.engine.exact.model import ExactModel
from scheduler.engine.first_plan import triage
from scheduler.model.case import Case, Downtime, Tool
from scheduler.model.lot import Lot, Step
from scheduler.model.settings import OBJECTIVES
from tests.cases import SHARED, clean_and_bake, lot, needs_shared, quick, random_case, sample


def exact(**changes):
    return Settings(algorithm="cp-sat", time_limit=120, **changes)


@pytest.mark.parametrize("seed", range(18))
@pytest.mark.slow
def test_annealing_reaches_the_proven_optimum_and_the_bound_stays_below_it(seed, monkeypatch):
    monkeypatch.setattr("scheduler.engine.exact.solver.improve", lambda *_: None)  # CP-SAT must find it alone
    case, objective = random_case(seed, lots=5, longest_route=3, start_by=seed % 2), OBJECTIVES[seed % 3]
    proven = solve(case, exact(objective=objective, set_aside=True))
    monkeypatch.undo()
    case = proven.case
    assert proven.optimal
    assert proven.gap == pytest.approx(0, abs=1e-9)
    annealed = solve(case, quick("dbsa+", moves=150_000, objective=objective))
    assert annealed.objective_value == pytest.approx(proven.objective_value)
    for result in (annealed, solve(case, quick("dbsa", objective=objective))):
        assert result.lower_bound <= proven.objective_value + 1e-6


@needs_shared
def test_the_known_optimum_of_eight_lots():
    result = solve(read_case(SHARED / "cases/lots-8"), exact())
    assert (result.total_cycle_time, result.optimal) == (10524, True)


def test_the_bound_counts_furnace_capacity():
    case = clean_and_bake(*(lot(str(number)) for number in range(8)), bench=8, furnace=2)
    optimum, raw_processing = 2 * (130 + 230 + 330 + 430), 8 * 130
    assert raw_processing < 0.95 * optimum < solve(case, quick("dispatch")).lower_bound <= optimum


def test_an_unfinished_search_claims_no_proof():
    result = solve(sample("lots-50"), Settings(algorithm="cp-sat", time_limit=1))
    assert not result.optimal
    assert result.gap > 0


def test_cp_sat_declines_a_large_case():
    case = clean_and_bake(*(lot(str(number)) for number in range(200)))
    with pytest.raises(InputError, match="too large for cp-sat"):
        solve(case, exact())


def refusal(case):
    with pytest.raises(NoPlanError) as error:
        solve(case, quick("dbsa+"))
    return error.value


NESTED = Lot("bad", (Step(1, "clean", qtl=90, qtl_to_step=3), Step(2, "bake"), Step(3, "anneal")))
TWO_BAKES = Lot("bad", (Step(1, "bake", qtl=5), Step(2, "anneal")))


@pytest.mark.parametrize(
    ("case", "reason"),
    [
        (clean_and_bake(lot("ok"), lot("bad", qtl=5, transfer=10)), "the transfer takes 10 min"),
        (clean_and_bake(lot("ok"), NESTED), "between them take 1 h 40 min"),
        (clean_and_bake(lot("ok"), lot("bad", start_by=20)), "cannot be ready before 0:30"),
        (
            clean_and_bake(lot("ok"), lot("bad", start_by=90), downtime=(Downtime(100, 200),)),
            "furnace cannot start it before 3:20",
        ),
        (clean_and_bake(lot("ok"), TWO_BAKES, setups={("bake", "anneal"): 10}), "shorter than the setups"),
    ],
)
def test_a_lot_that_cannot_hold_its_limit_is_named_with_the_reason(case, reason):
    error = refusal(case)
    assert (error.impossible, error.set_aside) == (True, ("bad",))
    assert reason in str(error)


def waiting(name, recipe, start_by):
    return Lot(name, (Step(2, recipe, start_by=start_by),))


RIVALS = clean_and_bake(waiting("lone", "anneal", 10), waiting("a", "bake", 20), waiting("b", "bake", 20), lot("free"))


def test_a_refusal_names_the_downtime_and_no_lot_that_could_go_later():
    lots = waiting("lone", "anneal", 60), waiting("a", "bake", 70), waiting("b", "bake", 70), waiting("z", "bake", 900)
    text = str(refusal(clean_and_bake(*lots, downtime=(Downtime(0, 50),))))
    assert "must also serve a (by 1:10 h) and b (by 1:10 h). furnace is down from 0:00 h to 0:50 h." in text


def test_the_fewest_lots_are_set_aside_and_the_rest_is_planned():
    error = refusal(RIVALS)
    assert (error.impossible, error.set_aside) == (True, ("lone",))
    assert "must also serve a (by 0:20 h) and b (by 0:20 h)" in str(error)
    result = solve(RIVALS, quick("dbsa+", set_aside=True))
    assert result.set_aside == ("lone",)
    assert check(RIVALS.without(["lone"]), result.schedule) == []
    assert "the fewest possible): lone" in result.notes[0]


def test_without_a_proof_it_says_none_found(monkeypatch):
    monkeypatch.setattr(triage, "MOST_PAIRS", 0)
    error = refusal(RIVALS)
    assert (error.impossible, error.set_aside) == (False, ("lone",))
    assert "one may exist" in str(error)


def test_a_plan_is_found_where_the_dispatch_rule_misses_a_deadline():
    tools, recipes = (Tool("x", "g", 1), Tool("y", "g", 1)), {"any": {"x": 50, "y": 60}, "only": {"x": 50}}
    case = Case((waiting("a", "any", 5), waiting("b", "only", 10)), tools, recipes)
    result = solve(case, quick("dbsa+"))
    assert (result.baseline, result.schedule.of_step["a", 2].tool) == (None, "y")
    with pytest.raises(NoPlanError, match="A valid plan exists"):
        solve(case, quick("dispatch"))


def test_impossible_is_not_claimed_when_another_lot_could_bridge_a_setup():
    recipes, setups = {name: {"x": 10} for name in "abc"}, {("a", "b"): 100}
    case = Case(
        (waiting("urgent", "b", 15), Lot("bridge", (Step(1, "c"),))), (Tool("x", "g", 1, 0, "a"),), recipes, setups
    )
    assert solve(case, quick("dbsa+")).schedule.of_step["urgent", 2].start == 10
    assert refusal(replace(case, lots=case.lots[:1])).impossible


def test_a_safety_buffer_gives_way_where_there_is_no_room():
    case = clean_and_bake(Lot("a", (Step(1, "bake", qtl=40), Step(2, "anneal"))), setups={("bake", "anneal"): 30})
    result = solve(case, quick("dbsa+", safety_buffer=20))
    assert (result.kpis.thinnest_margin, result.set_aside) == (10, ())
    assert "no room for the whole safety buffer for a" in result.notes[0]


@pytest.mark.parametrize("algorithm", ["dbsa+", "cp-sat"])
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_an_objective_with_nothing_to_minimise(algorithm, objective):
    result = solve(clean_and_bake(lot("a", weight=0), lot("b", weight=0)), quick(algorithm, objective=objective))
    assert (result.objective_value, result.gap) == (0, 0)


def test_cp_sat_says_so_when_its_model_is_invalid(monkeypatch):
    monkeypatch.setattr(ExactModel, "hint", lambda exact, _: exact.model.new_int_var(0, 2**63 - 1, "too wide"))
    result = solve(random_case(1), quick("cp-sat"))
    assert ("CP-SAT refused its model" in result.notes[0], result.lower_bound <= result.objective_value) == (True, True)
