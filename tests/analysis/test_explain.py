import pytest

from scheduler import Result, solve
from scheduler.analysis import explain
from scheduler.analysis.explain import Explainer
from scheduler.analysis.sensitivity import PER_MINUTE, RELAXED, sensitivity
from scheduler.analysis.stress import CHANCE, stress_test
from scheduler.model.case import Downtime, Lot, Step
from scheduler.model.kpis import completion
from scheduler.model.schedule import Placement, Schedule
from tests.cases import clean_and_bake, lot, quick, random_case, sample


def explained(case):
    return Explainer(case, solve(case, quick("dbsa+")).schedule)


def waits(explainer, name):
    parts = explainer.parts(explainer.case.lot_named[name])
    return {part: minutes for part, minutes in parts.items() if minutes and part != explain.PROCESSING}


@pytest.mark.parametrize("case", [sample("shop-floor"), *map(random_case, range(15))])
def test_the_parts_add_up_and_every_batch_has_a_reason(case):
    explainer = explained(case)
    for each in case.lots:
        parts = explainer.parts(each)
        assert min(parts.values()) >= 0
        assert sum(parts.values()) == pytest.approx(completion(each, explainer.schedule) - each.arrival)
    assert not [batch for batch in explainer.batches if "could start sooner" in explainer.why(batch)]


def test_waiting_for_a_batch_mate():
    explainer = explained(clean_and_bake(lot("a", transfer=5), lot("b", arrival=35)))
    assert waits(explainer, "a") == {explain.TRANSFER: 5, explain.MATES: 30}
    assert "as soon as lot b has come from step 1 on bench" in explainer.why(explainer.batch_of("a", 2))


def test_waiting_for_a_tool_and_its_setup():
    explainer = explained(
        clean_and_bake(lot("a", weight=9), lot("b", recipe="anneal"), bench=2, setups={("bake", "anneal"): 20})
    )
    assert waits(explainer, "b") == {explain.TOOL: 100, explain.SETUP: 20}
    assert "has left the tool and a setup of 20 min is done" in explainer.why(explainer.batch_of("b", 2))


def test_being_held_back_for_a_qtl_before_downtime():
    explainer = explained(clean_and_bake(lot("a", qtl=60), downtime=(Downtime(50, 300, "PM"),)))
    assert waits(explainer, "a") == {explain.HELD: 270}
    assert "held back for a QTL: lot a cannot start step 2 until 5:00 h" in explainer.why(explainer.batch_of("a", 1))
    assert "downtime (PM) is over" in explainer.why(explainer.batch_of("a", 2))


def test_the_duals_name_the_qtl_and_the_tool_that_cost_time():
    # The QTL holds a's clean back until the downtime ends, and the bench then keeps `behind` waiting.
    case = clean_and_bake(lot("a", qtl=10), Lot("behind", (Step(1, "clean"),), weight=3), downtime=(Downtime(0, 200),))
    placements = Placement("a", 1, "bench", "1", 160, 190), Placement("behind", 1, "bench", "2", 190, 220)
    schedule = Schedule((*placements, Placement("a", 2, "furnace", "3", 200, 300)))
    found = sensitivity(Result(case, quick(), schedule, None, (), 0, 0))
    assert found.qtls[["Lot", PER_MINUTE, RELAXED]].to_numpy().tolist() == [["a", 3, 90]]
    assert dict(zip(found.tools["Tool"], found.tools[PER_MINUTE], strict=True)) == {"furnace": 4, "bench": 3}


def test_the_stress_test_finds_thin_margins():
    case = clean_and_bake(lot("thin", qtl=0), lot("safe", qtl=500, arrival=1000))
    schedule = solve(case, quick("dispatch")).schedule
    chances = stress_test(case, schedule, 0.05).lots.set_index("Lot")[CHANCE]
    assert 0.4 < chances["thin"] < 0.6  # it waits whenever its clean ends early
    assert chances["safe"] == 0
    assert stress_test(sample("shop-floor"), solve(sample("shop-floor"), quick("dbsa+")).schedule, 0).chance_of_any == 0
