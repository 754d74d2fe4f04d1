from dataclasses import replace

import pytest

from scheduler import Result, read_case, solve
from scheduler.analysis import explain
from scheduler.analysis.explain import Explainer
from scheduler.analysis.sensitivity import PER_MINUTE, RELAXED, SOONER, bottleneck_text, sensitivity
from scheduler.analysis.short_runs import short_runs
from scheduler.analysis.stress import CHANCE, stress_test
from scheduler.model.case import BatchRule, Case, Downtime, Tool
from scheduler.model.kpis import completion
from scheduler.model.lot import Lot, Step
from scheduler.model.schedule import Placement, Schedule
from tests.cases import REPLANS, clean_and_bake, lot, quick, random_case, sample
from tests.floors import floor_case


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
    assert waits(explainer, "a") == {explain.HELD: 255, explain.TOOL: 15}  # a margin of 45 min is enough
    assert "lot a waits for furnace, which takes it at 5:00 h" in explainer.why(explainer.batch_of("a", 1))
    assert explainer.longest_wait(explainer.case.lots[0]).startswith(
        "It waits longest for furnace: 4 h 30 min, mostly before"
    )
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


def test_a_lot_that_waits_for_the_furnace_is_not_held_back_by_a_loose_qtl():
    case = read_case(REPLANS / "loose-qtl")
    explainer = Explainer(case, solve(case, quick("dbsa+")).schedule)
    second = max("ab", key=lambda name: explainer.batch_of(name, 2).start)
    assert waits(explainer, second) == {explain.TOOL: 400}
    assert not any("so it waits before" in explainer.why(batch) for batch in explainer.batches)


def waiting_for_a_second_furnace():
    """One lot's clock runs. Its batch, with three lots to clean, has hours to spare before its second furnace."""
    bake, anneal = Step(2, "bake", qtl=400), Step(3, "anneal")
    fresh = (Lot(name, (Step(1, "clean", qtl=200), bake, anneal), family="x") for name in "abc")
    tools = Tool("W", "wet", 3), Tool("F", "ox", 4, 40), Tool("G", "nit", 4, 400)
    recipes = {"clean": {"W": 30}, "bake": {"F": 100}, "anneal": {"G": 100}}
    return Case((Lot("clocked", (bake.due_by(110), anneal), family="x"), *fresh), tools, recipes)


@pytest.mark.parametrize("variation", [0, 3])
def test_a_batch_is_not_put_off_into_a_thin_margin_and_its_reason_is_no_circle(variation):
    result = solve(waiting_for_a_second_furnace(), quick("dbsa+", variation=variation))
    assert result.kpis.thinnest_margin == pytest.approx(45)
    explainer = Explainer(result.case, result.schedule, result.settings)
    assert "has to wait for its batch on G" in explainer.why(explainer.batch_of("a", 2))
    assert "has to wait for its batch on F" in explainer.why(explainer.batch_of("a", 1))


def test_a_saving_that_leaps_past_downtime_is_measured():
    case = clean_and_bake(lot("a"), downtime=(Downtime(130, 1000),))
    case = replace(case, tools=(replace(case.tools[0], available_at=5), case.tools[1]))
    found = sensitivity(solve(case, quick("dbsa+")))
    assert found.tools[["Tool", SOONER]].to_numpy().tolist()[0] == ["bench", 970]
    assert bottleneck_text(found).endswith("would fall by 16.2 hours.")
    hot = replace(case, lots=(replace(case.lots[0], hot_weight=10.0),))
    assert bottleneck_text(sensitivity(solve(hot, quick("dbsa+")))).endswith("with hot lots counting more.")


@pytest.mark.parametrize("seed", range(12))
def test_floor_rules_are_explained_and_replayed(seed):
    result = solve(floor_case(seed, lots=9), quick("dbsa+", set_aside=True))
    case, explainer = result.case, Explainer(result.case, result.schedule)
    for each in case.lots:
        assert sum(explainer.parts(each).values()) == pytest.approx(
            max(completion(each, result.schedule) - each.arrival, 0)
        )
    assert not [text for text in map(explainer.why, explainer.batches) if "could start sooner" in text]
    assert len(short_runs(result)) == result.summary()["short_runs"]
    assert stress_test(case, result.schedule, 0.0).mean_misses == 0
    assert sensitivity(result).solved


@pytest.mark.parametrize(
    ("lots", "reason"),
    [
        ([lot("a")], "Only 25 wafers"),
        ([lot("a", start_by=40), lot("b", arrival=500), lot("c", arrival=500)], "ends at 0:40 h, and only 25 wafers"),
        ([lot(name) for name in "abc"], "3 lots need 2 batches"),
        ([lot("a"), lot("b", arrival=50_000)], "costs under a short run's price"),
    ],
)
def test_each_short_run_has_its_reason(lots, reason):
    case = replace(clean_and_bake(*lots), rules={("bake", "furnace"): BatchRule(min_wafers=50)})
    assert reason in short_runs(solve(case, quick("dbsa+")))[0][1]


def test_a_batch_is_not_blamed_on_a_clean_that_is_only_timed_to_meet_it():
    case = clean_and_bake(lot("a", qtl=60), Lot("b", (Step(1, "bake"),), arrival=300))
    steps = (
        Placement("a", 1, "bench", "B1", 270, 300, "clean"),
        Placement("a", 2, "furnace", "B2", 300, 400, "bake"),
        Placement("b", 1, "furnace", "B2", 300, 400, "bake"),
    )
    explainer = Explainer(case, Schedule(steps))
    assert explainer.why(explainer.batch_of("a", 2)).endswith("as soon as lot b arrives.")


@pytest.mark.parametrize("minimum", [50, 25])
def test_a_lot_is_told_of_a_held_mate_only_if_its_batch_needs_that(minimum):
    case = clean_and_bake(lot("a"), lot("b", hold=(0, 600)))
    plan = solve(replace(case, rules={("bake", "furnace"): BatchRule(min_wafers=50)}), quick("dbsa+")).schedule
    explainer = Explainer(replace(case, rules={("bake", "furnace"): BatchRule(min_wafers=minimum)}), plan)
    assert explainer.longest_wait(case.lots[0]).startswith("Its bake batch needs b") == (minimum == 50)
