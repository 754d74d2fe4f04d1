"""The area under sustained load."""

import json
import math
import threading
from dataclasses import replace

import pandas as pd
import pytest

from scheduler import InputError, Settings
from scheduler.analysis.outlook import ENDLESS, OutlookAccount
from scheduler.analysis.outlook_answers import answers_table, remedies_verdict
from scheduler.planning.sustained.capacity import SCENARIO, TODAY, Capacity, Point, capacity
from scheduler.planning.sustained.quarter import Quarter, without_lots
from scheduler.planning.tasks import Effort, Workers
from scheduler.reading.case_inputs import Inputs
from scheduler.samples.catalogue import sample_tables
from scheduler.workspace.sustained_codec import decode_outlook, encode_outlook
from tests.cases import run_cli
from tests.history.histories import TWO_TUBES, effort, tables_of, tidy_history

SIDES = TODAY, SCENARIO
ONE_TOOL = {
    "tools": "tool,tool_group,capacity\nT,G,1\n",
    "recipes": "recipe,tool,duration\nR,T,60\n",
    "routes": "route,step,recipe\nA,10,R\n",
}


def quarter(**tables):
    return Quarter(without_lots(Inputs(tables_of(**tables))))


def starts(percent, *routes):
    return {"kind": "starts", "percent": percent, "routes": list(routes)}


def by_the_rule(today, *changes, **design):
    scenario = today.changed(changes) if changes else None
    design = Capacity(**{"curve": False, "planner": False} | design)
    return list(capacity(today, scenario, design, Settings(), effort()))[-1]


def test_a_groups_average_does_not_hide_its_busiest_tool():
    ceiling = quarter(**TWO_TUBES).ceiling
    (group,) = ceiling.loads
    # N1 needs three runs of 6 hours a day, and N2 one and a half of 4.
    assert (group.load, group.busiest_tool, group.busiest_load) == (pytest.approx(0.5), "N1", pytest.approx(0.75))
    assert (ceiling.most_starts, ceiling.bottleneck) == (pytest.approx(100 / 0.75), "NIT")


def test_remedies_are_ranked_and_give_what_they_promise():
    today = quarter(**TWO_TUBES)
    assert [(each.text, round(each.most_starts)) for each in today.ceiling.remedies] == [
        ("Add a tool like N1", 267),
        ("Qualify N2 for THICK", 200),
    ]
    for each in today.ceiling.remedies:
        assert today.changed([each.change]).ceiling.most_starts == pytest.approx(each.most_starts)


@pytest.mark.parametrize(
    ("change", "load"),
    [
        (starts(120), 0.9),
        (starts(200, "B"), 0.75),
        ({"kind": "wafers", "recipe": "THICK", "least": 0, "most": 75}, 1.0),
        ({"kind": "condition", "tool": "N1", "limit": 4, "minutes": 144}, 0.825),
        ({"kind": "maintenance", "tool": "N1", "start": "0", "end": "1440", "minutes": 144, "days": 1}, 0.75 / 0.9),
    ],
)
def test_starts_mix_batch_sizes_services_and_maintenance_count(change, load):
    assert quarter(**TWO_TUBES).changed([change]).ceiling.loads[0].busiest_load == pytest.approx(load, rel=0.002)


@pytest.mark.parametrize("load", [0.5, 0.75])
def test_one_tool_waits_as_queueing_theory_says(load):
    today = quarter(**ONE_TOOL, starts=f"route,lots_per_day\nA,{24 * load}\n")
    wait = OutlookAccount(by_the_rule(today, days=300, runs=3)).wait(Point(TODAY), "dispatch")
    assert wait == pytest.approx(60 * load / (2 * (1 - load)), rel=0.1)  # M/D/1, by Pollaczek and Khinchine


def test_both_sides_meet_the_same_events():
    account = OutlookAccount(by_the_rule(quarter(**TWO_TUBES), starts(100), runs=3))
    assert account.change("dispatch", "wait") == "+0.0 ± 0.0"


def test_an_area_that_cannot_keep_up_gets_no_mean():
    account = OutlookAccount(by_the_rule(quarter(**TWO_TUBES), starts(140)))
    assert account.verdict() == f"{ENDLESS} at NIT." and account.wait(Point(SCENARIO), "dispatch") is None


def test_a_queue_that_grows_below_the_ceiling_gets_no_mean():
    setups = "from_recipe,to_recipe,duration\nR,R,30\n"  # the LP knows nothing of these
    found = by_the_rule(quarter(**ONE_TOOL, starts="route,lots_per_day\nA,20\n", setups=setups))
    assert found.today.most_starts > 100 and OutlookAccount(found).verdict() == f"{ENDLESS} at G."


def test_lots_that_a_qtl_holds_before_the_bench_count_against_their_furnace():
    tables = {
        "tools": "tool,tool_group,capacity\nB,WET,1\nT,G,1\n",
        "recipes": "recipe,tool,duration\nC,B,10\nR,T,60\n",
        "routes": "route,step,recipe,qtl\nA,10,C,60\nA,20,R,\n",
        "setups": "from_recipe,to_recipe,duration\nR,R,30\n",
    }
    found = by_the_rule(quarter(**tables, starts="route,lots_per_day\nA,20\n"))
    saved = decode_outlook(json.loads(json.dumps(encode_outlook(found))))
    assert OutlookAccount(saved).verdict().startswith(f"{ENDLESS} at G. Lots wait before WET until")


def test_on_the_sample_a_qualification_is_set_beside_a_new_tube():
    today = Quarter(without_lots(Inputs(sample_tables("history"))))
    busier = today.changed([starts(115)]).ceiling
    assert busier.bottleneck == "NITRIDE" and {"add_tool", "qualify"} <= {
        each.change["kind"] for each in busier.remedies
    }
    scenarios = [[starts(115)], [starts(115), busier.remedies[0].change]]
    outlooks = [
        decode_outlook(json.loads(json.dumps(encode_outlook(by_the_rule(today, *own, days=10))))) for own in scenarios
    ]
    waits = [OutlookAccount(found).wait(Point(SCENARIO), "dispatch") for found in outlooks]
    assert waits[0] is None or waits[0] > waits[1]
    assert remedies_verdict(outlooks).startswith("Starts rise by 15%: ") and "bunches" in outlooks[0].assumptions


def test_two_remedies_are_compared_with_each_other():
    base = by_the_rule(quarter(**TWO_TUBES), starts(50), days=4, runs=3)
    tallies, is_scenario = base.tallies, base.tallies["side"] == SCENARIO

    def remedy(name, more_wait):
        longer = tallies.assign(wait=tallies["wait"] + more_wait * tallies["steps"] * is_scenario)
        return replace(base, changes=(*base.changes, name), tallies=longer)

    for first, second, verdict in (20, 20, "no clear difference"), (20, 60, "with “A”."), (60, 20, "with “B”."):
        assert verdict in remedies_verdict([base, remedy("A", first), remedy("B", second)]).splitlines()[-1]


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        ({}, "Add a history, or a table named starts"),
        ({"starts": "route,lots_per_day\nZ,3\n"}, "“Z” is not in the routes table"),
        ({"starts": "route,lots_per_day\nA,0\n"}, "Give one its lots_per_day"),
    ],
)
def test_missing_rates_say_what_to_give(rates, message):
    with pytest.raises(InputError, match=message):
        _ = quarter(**ONE_TOOL, **rates).ceiling


@pytest.mark.slow
def test_capacity_writes_its_files(tmp_path):
    (case := tmp_path / "case").mkdir()
    for name, text in TWO_TUBES.items():
        (case / f"{name}.csv").write_text(text)
    done = run_cli("capacity", case, "--out", tmp_path, "--starts", 110, "--days", 2, "--every", 24)
    assert done.returncode == 0, done.stderr
    assert pd.read_csv(tmp_path / "load.csv")[["tool_group", "load"]].to_numpy().tolist() == [["NIT", 0.55]]
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["most_starts"], summary["bottleneck"]) == (133.33, "NIT")
    assert set(pd.read_csv(tmp_path / "simulation.csv")["policy"]) == {"dispatch", "replan"}
    assert "one by one at random" in (tmp_path / "capacity.html").read_text()


def test_a_tube_that_is_always_slow_does_not_count_as_failing_too():
    history = tidy_history(24)
    history.loc[history["tool"] == "F1", "track_out"] += 90
    today = quarter(history=history)
    assert today.fab.case.recipes["OX"] == {"F1": 290, "F2": 200}
    assert today.observed.conditions["FUR"].mtbf == math.inf


def test_a_second_scenario_does_not_play_today_again():
    today = quarter(**TWO_TUBES)
    first = by_the_rule(today, starts(110), days=5, runs=2)
    known = dict(today.tallies)
    second = by_the_rule(today, starts(120), days=5, runs=2)
    assert len(known) == 4 and all(today.tallies[key] is known[key] for key in today.tallies)
    waits = [[OutlookAccount(found).wait(Point(side), "dispatch") for found in (first, second)] for side in SIDES]
    assert waits[0][0] == waits[0][1] and waits[1][0] != waits[1][1]
    assert len(by_the_rule(today, days=6).tallies) > len(by_the_rule(today, days=5).tallies)


@pytest.mark.slow
def test_child_processes_give_the_same_figures_report_progress_and_stop():
    design, shares, stop = Capacity(days=5, curve=False, planner=False), [], threading.Event()
    in_processes = Effort(Workers(count=2), lambda progress: shares.append(progress.fraction), stop)
    *_, found = capacity(quarter(**TWO_TUBES), None, design, Settings(), in_processes)
    assert found.tallies.equals(by_the_rule(quarter(**TWO_TUBES), days=5).tallies)
    assert max(shares) == pytest.approx(1) and len(set(shares)) > 10

    stopping = Effort(Workers(count=2), lambda progress: progress.fraction and stop.set(), stop)
    *_, found = capacity(quarter(**TWO_TUBES), None, Capacity(days=300), Settings(), stopping)
    assert found.tallies.empty


def test_each_scenario_stands_under_the_today_that_it_was_compared_with():
    today = quarter(**TWO_TUBES)
    table = answers_table([by_the_rule(today, starts(110), days=5, runs=runs) for runs in (3, 1)])
    assert table["Scenario"].tolist()[::2] == ["As today (3 runs)", "As today (1 run)"]
    waits = table["Mean wait under the rule (min)"].astype(float).tolist()
    changes = [float(text.split()[0].replace("−", "-")) for text in table["Against today (min)"].tolist()[1::2]]
    assert changes == pytest.approx([waits[1] - waits[0], waits[3] - waits[2]], abs=0.11) and waits[0] != waits[2]
