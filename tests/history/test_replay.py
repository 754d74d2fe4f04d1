"""Playing a history again."""

from dataclasses import replace
from functools import cache

import pandas as pd
import pytest

from scheduler import InputError, Settings
from scheduler.analysis.replayed import ReplayAccount
from scheduler.planning.sustained.replay import POLICIES, Replay, replay
from scheduler.reading.recognition.sheets_to_tables import read_tables
from scheduler.reports.replay_report import replay_files
from scheduler.samples.catalogue import sample_tables
from scheduler.workspace.sustained_codec import decode_replayed, encode_replayed
from tests.cases import run_cli
from tests.history.histories import SMALL_AREA, effort, tables_of, tidy_history

GIVEN = {
    "tools": "tool,tool_group,capacity\nW1,WET,1\nF1,FUR,3\nF2,FUR,3\n",
    "recipes": "recipe,tool,duration,min_wafers\nCLEAN,W1,25,\nOX,FUR,200,75\n",
    "routes": "route,step,recipe,qtl,duration,usual_wait\nA,10,EXPOSE,,20,0\nA,20,CLEAN,200,,\nA,30,OX,,,\n",
}


def replayed(tables, **design):
    return list(replay(tables, Replay(**design), Settings(), effort()))


@cache
def a_day_of_the_sample():
    return replayed(sample_tables("history"), until=1800)


def test_what_happened_comes_first_then_the_rule_and_then_the_planner():
    assert [tuple(found.steps) for found in a_day_of_the_sample()] == [POLICIES[:1], POLICIES[:2], POLICIES]


def test_the_actual_wait_runs_from_the_end_of_the_step_before():
    found = next(replay(tables_of(history=tidy_history(), **GIVEN), Replay(), Settings(), effort()))
    totals = ReplayAccount(found).totals.loc["actual"]
    # Each lot waits 10 minutes for its clean, and then 95, 65 or 35 for the furnace. The last batch ends the period.
    assert (totals["wait"], totals["qtl_misses"], totals["fill"]) == (pytest.approx((36 * 10 + 33 * 65) / 69), 0, 1)


def test_the_small_area_has_its_thirty_misses():
    account = ReplayAccount(next(replay(read_tables(SMALL_AREA), Replay(), Settings(), effort())))
    assert account.totals.loc["actual", "qtl_misses"] == len(account.missed()) == 30


@pytest.mark.parametrize("policy", POLICIES[1:])
def test_each_policy_keeps_the_floors_rules(policy):
    found = a_day_of_the_sample()[-1]
    steps = found.steps[policy].dropna(subset="start")
    assert len(steps) > 100 and (steps["start"] >= steps["ready"] - 1e-6).all()
    batches = steps.groupby("batch").agg(
        tool=("tool", "first"),
        recipes=("recipe", "nunique"),
        lots=("lot", "size"),
        start=("start", "min"),
        end=("end", "max"),
    )
    assert (batches["recipes"] == 1).all()
    for tool, own in batches.sort_values("start").groupby("tool"):
        assert own["lots"].max() <= found.case.tool_named[tool].capacity
        assert (own["start"].to_numpy()[1:] >= own["end"].to_numpy()[:-1] - 1e-6).all()


def test_changing_the_history_after_some_time_changes_no_decision_before_it():
    history, moment = tidy_history(), 1500
    later = history["lot"] >= "L06"  # these lots are first seen at minute 1800
    changed = history[~(later & history["lot"].str.endswith("1"))].copy()
    changed.loc[later, ["track_in", "track_out"]] += 45
    changed.loc[(changed["track_in"] > moment) & (changed["recipe"] == "OX"), "track_out"] += 100
    one, other = (replayed(tables_of(history=own, **GIVEN))[-1].steps["replan"] for own in (history, changed))
    columns = ["lot", "step", "tool", "start"]
    before = [steps[steps["start"] < moment][columns] for steps in (one, other)]
    assert len(before[0]) >= 20 and not one[columns].equals(other[columns])
    pd.testing.assert_frame_equal(*before)


def test_a_lot_that_leaves_earlier_comes_back_earlier():
    rows = [["L", "A", 10, "CLEAN", "W1", "WET", 0, 25], ["L", "A", 20, "CLEAN", "W1", "WET", 700, 725]]
    rows += [["L", "A", 30, "EXPOSE", "P1", "LITHO", 735, 755], ["L", "A", 40, "CLEAN", "W1", "WET", 755, 780]]
    routes = "route,step,recipe,duration\nA,10,CLEAN,\nA,20,CLEAN,\nA,30,EXPOSE,20\nA,40,CLEAN,\n"
    tables = tables_of(history=pd.DataFrame(rows, columns=tidy_history().columns), **GIVEN | {"routes": routes})
    starts = replayed(tables, begins=0)[1].steps["dispatch"].set_index("step")["start"]
    assert starts[["20", "40"]].tolist() == [25, 80]


def test_the_gain_is_against_the_rule_and_a_model_that_does_not_fit_says_so():
    found = a_day_of_the_sample()[-1]
    is_actual = found.tallies["policy"] == "actual"
    waits = found.tallies["wait"] * (1 + 4 * is_actual)
    slower = replace(found, tallies=found.tallies.assign(wait=waits, weighted_wait=waits))
    assert ReplayAccount(slower).verdict() == ReplayAccount(found).verdict()
    assert ReplayAccount(slower).fit_text().startswith("The model does not fit")


def test_a_stored_replay_gives_the_same_figures_and_files():
    found = a_day_of_the_sample()[-1]
    stored = decode_replayed(encode_replayed(found), found.case)
    assert ReplayAccount(stored).table().equals(ReplayAccount(found).table())
    assert replay_files("Week", stored)["replay.csv"]() == replay_files("Week", found)["replay.csv"]()


def test_an_empty_period_names_the_historys_own():
    with pytest.raises(InputError, match="The history runs from 2026-03-02"):
        replayed(sample_tables("history"), begins=10**6)


@pytest.mark.slow
def test_replay_writes_its_files(tmp_path):
    done = run_cli("replay", "history", "--out", tmp_path, "--from", "2026-03-03 06:00", "--until", "2026-03-03 18:00")
    assert done.returncode == 0, done.stderr
    totals = pd.read_csv(tmp_path / "replay.csv").set_index("policy")
    assert list(totals) == ["steps", "wait", "weighted_wait", "qtl_misses", "runs", "short_runs"]
    for policy in POLICIES:
        executed = pd.read_csv(tmp_path / f"executed-{policy}.csv").query("start >= 0")
        assert totals.loc[policy, ["steps", "wait"]].tolist() == pytest.approx(
            [len(executed), executed["waited"].mean()], abs=0.01
        )
    assert "What happened" in (tmp_path / "replay.html").read_text()
