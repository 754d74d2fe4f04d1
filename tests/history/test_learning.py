"""From a history to a case."""

import random

import pandas as pd
import pytest

from scheduler import InputError, check, read_case, solve
from scheduler.analysis.standards import Standards
from scheduler.planning.qtls import with_qtls_after
from scheduler.planning.sustained.fab import fab_of
from scheduler.reading.building.suspicions import NO_QTLS
from scheduler.reading.case_inputs import Inputs
from scheduler.reading.history.groups import learned_with_likely_area
from scheduler.reading.history.learning import learned, log_of
from scheduler.reading.recognition.sheets_to_tables import read_tables, tables_from_files
from scheduler.reports.case_download import case_zip
from scheduler.samples.catalogue import SAMPLE_FOLDER, sample_tables
from scheduler.samples.history_generator import generate_history
from scheduler.workspace.exchange import export_case, import_case
from scheduler.workspace.store import Store
from tests.cases import SHARED, needs_shared, quick, run_cli
from tests.history.histories import SMALL_AREA, tables_of, tidy_history
from tests.live.fab import Fab, running, waiting

AREA = "WET", "FUR"


def master_data(history):
    case = Inputs(tables_of(AREA, history=history)).case
    return case.recipes, {tool.name: tool.capacity for tool in case.tools}, case.rule("OX", "F1").min_wafers


def test_a_history_gives_tools_recipes_routes_and_the_lots_at_its_end():
    tables = tables_of(AREA, history=tidy_history())
    case = Inputs(tables).case
    assert master_data(tidy_history()) == (
        {"CLEAN": {"W1": 25}, "OX": {"F1": 200, "F2": 200}},
        {"W1": 1, "F1": 3, "F2": 3},
        75,
    )
    assert tables.frames["routes"][["step", "recipe", "duration"]].to_numpy().tolist() == [
        ["10", "EXPOSE", "20"],
        ["20", "CLEAN", ""],
        ["30", "OX", ""],
    ]
    assert any("always ran full" in warning and "OX" in warning for warning in case.warnings)
    assert tables.column("recipes", "runs_in_history") == ["36", "6", "5"]
    assert {lot.name: lot.running[0] for lot in case.lots} == dict.fromkeys(["L110", "L111", "L112"], "F2")


def test_an_untidy_history_gives_the_same_and_counts_what_it_passed_over():
    history = tidy_history()
    in_furnace = history["recipe"] == "OX"
    history.loc[in_furnace, "track_in"] += history["lot"][in_furnace].str[-1].astype(int)  # one after another
    history.loc[in_furnace, "track_out"] += history["lot"][in_furnace].str[-1].astype(int)
    history.loc[(history["lot"] == "L020") & (history["step"] == 20), "track_out"] = None
    history = history[~((history["lot"] == "L030") & (history["step"] == 10))]  # a skipped step
    odd = [
        ["L041", "A", 20, "CLEAN", "W1", "WET", 1320, 1345],  # cleaned again
        ["L050", "A", 30, "OX", "F2", "FUR", 1620, 1630],  # broken off, and run again with its batch
        ["", "A", 20, "CLEAN", "W1", "WET", 5, 30],
    ]
    history = pd.concat([history, history.head(2), pd.DataFrame(odd, columns=history.columns)])
    history = history.sample(frac=1, random_state=0)
    assert master_data(history) == master_data(tidy_history())
    passed_over = log_of(tables_of(AREA, history=history)).passed_over
    assert {reason.split(",")[0]: count for reason, count in passed_over.items()} == {
        "no lot": 1,
        "a repeat of another row": 2,
        "no track-out": 1,
        "an aborted run": 1,
        "rework": 1,
    }


def test_a_row_per_event_reads_as_a_row_per_run():
    history = tidy_history()
    events = [
        history.assign(event=word, time=history[column]).dropna(subset="time")
        for word, column in (("TrackIn", "track_in"), ("TrackOut", "track_out"))
    ]
    assert master_data(pd.concat(events).drop(columns=["track_in", "track_out"])) == master_data(history)


def test_qtls_are_asked_for_until_some_are_added_and_edits_stay():
    tables = tables_of(AREA, history=tidy_history())
    assert NO_QTLS in Inputs(tables).warnings
    edited = tables.with_frame("tools", tables.frames["tools"].replace({"capacity": {"3": "4"}}))
    with_qtls, count = with_qtls_after(edited, ["CLEAN"], 90)
    inputs = Inputs(learned(with_qtls))
    assert (count, inputs.tables.frames["qtls"].to_numpy()[:, :4].tolist()) == (1, [["A", "20", "30", "90"]])
    assert NO_QTLS not in inputs.warnings and inputs.case.tool_named["F1"].capacity == 4


def test_the_area_is_at_first_the_groups_that_run_batches():
    uploaded = tables_from_files([("history.csv", (SAMPLE_FOLDER / "history" / "history.csv").read_bytes())])
    assert set(learned_with_likely_area(uploaded).column("tools", "tool_group")) == {"WET", "OXIDE", "NITRIDE", "POLY"}


def test_the_slow_tube_is_found_and_its_duration_adopted():
    tables = read_tables(SMALL_AREA)
    found = Standards(tables).disagreements()
    assert [each.text[:3] for each in found if "slower" in each.text] == ["NT2", "NT2"] and "slower" in found[0].text
    before, after = (fab_of(own, log_of(own).start, 1).case.recipes for own in (tables, found[0].adopt(tables)))
    (recipe,) = [name for name in before if before[name] != after[name]]
    assert after[recipe]["NT2"] - before[recipe]["NT2"] == pytest.approx(25, abs=8)
    assert found[0].text in Standards(tables).warnings()[0]
    assert len(Standards(found[0].adopt(tables)).disagreements()) == len(found) - 1


def test_arrivals_that_come_later_than_estimated_are_found():
    routes = "route,step,recipe,duration,usual_wait\nA,10,EXPOSE,5,0\nA,20,CLEAN,,\nA,30,OX,,\n"
    tables = tables_of(AREA, history=tidy_history(), routes=routes)
    (found,) = Standards(tables).disagreements()
    assert "later than estimated" in found.text and found.adopt(tables).column("routes", "duration")[0] == "20"


@pytest.mark.parametrize(
    ("change", "area", "message"),
    [
        (lambda rows: rows.drop(columns="tool"), (), "tool"),
        (lambda rows: rows.assign(track_in="soon"), (), "“soon” is not a time"),
        (lambda rows: rows.assign(track_out=None), (), "No row has"),
        (lambda rows: rows, ["FURN"], "“FURN” names no tool group"),
    ],
)
def test_a_faulty_history_says_what_to_fix(change, area, message):
    with pytest.raises(InputError, match=message):
        tables_of(area, history=change(tidy_history()))


@pytest.mark.parametrize("seed", range(25))
def test_a_spoilt_history_gives_a_checked_plan_or_an_error(seed):
    dice, history = random.Random(seed), tidy_history().astype(object)
    for _ in range(dice.randint(1, 30)):
        row, column = dice.randrange(len(history)), dice.choice(history.columns)
        history.loc[row, column] = dice.choice([None, "?", 0, dice.choice(history[column].tolist())])
    history = history.drop(columns=dice.sample(["route", "recipe", "tool_group"], dice.randint(0, 3)))
    try:
        case = Inputs(tables_of(history=history)).case
    except InputError as error:
        assert error.problems[0].table
    else:
        result = solve(case, quick("dispatch", set_aside=True))
        assert check(result.case, result.schedule) == []


def test_a_history_is_stored_exported_and_downloaded_with_its_case(tmp_path):
    store, inputs = Store(tmp_path), Inputs(sample_tables("history"))
    saved = store.case(store.add_case("Week", inputs).id)
    imported = store.case(import_case(store, export_case(store, saved)).id)
    downloaded = tables_from_files([("case.zip", case_zip(saved.inputs))])
    columns = ["lot", "step", "tool", "track_in", "track_out", "batch"]
    for tables in (saved.inputs.tables, imported.inputs.tables, downloaded):
        pd.testing.assert_frame_equal(log_of(tables).runs[columns], log_of(inputs.tables).runs[columns])
    assert Inputs(downloaded).case.lots == inputs.case.lots


def test_the_record_that_live_keeps_is_a_history(tmp_path):
    fab = Fab(tmp_path)
    fab.report(0, running("L1", "W1", -5, "B"))
    fab.report(30, waiting("L1", "B", 20, since=25))
    fab.report(40, running("L1", "F1", 35, "B", 20))
    runs = log_of(tables_from_files([("history.csv", (fab.out / "history.csv").read_bytes())])).runs
    assert runs[["lot", "tool", "track_in"]].to_numpy().tolist() == [["L1", "W1", 0], ["L1", "F1", 40]]


def test_the_sample_is_what_its_generator_writes():
    for name, frame in generate_history(1).items():
        assert frame.to_csv(index=False, lineterminator="\n") == (SAMPLE_FOLDER / "history" / f"{name}.csv").read_text()


@pytest.mark.slow
def test_learn_writes_a_case_that_solves(tmp_path):
    assert run_cli("learn", "history", "--out", tmp_path).returncode == 0
    standards = pd.read_csv(tmp_path / "standards.csv").set_index(["recipe", "tool"])
    assert list(standards) == ["runs", "standard", "median", "p90"]
    assert standards.loc["NIT-THICK", "median"].tolist() == pytest.approx([390, 415], rel=0.02)
    case = read_case(tmp_path)
    assert check(case, solve(case, quick("dbsa+")).schedule) == []


@needs_shared
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_whole_fabs_week_gives_its_true_furnaces():
    uploaded = tables_from_files([("week.zip", (SHARED / "history" / "smt-hvlm.zip").read_bytes())])
    ours = Inputs(learned_with_likely_area(uploaded)).case
    truth = read_case(SHARED / "history" / "smt-hvlm-truth")
    assert ours.tool_named.keys() == truth.tool_named.keys()
    for recipe, durations in ours.recipes.items():
        for tool, minutes in durations.items():
            assert minutes == pytest.approx(truth.recipes[recipe][tool], rel=0.02)
            least = 150 if recipe == "001_Diffusion" else truth.rule(recipe, tool).min_wafers  # it always ran full
            assert ours.rule(recipe, tool).min_wafers == least
            assert ours.max_wafers(recipe, tool) == truth.max_wafers(recipe, tool)


def test_guessed_routes_and_recipes_are_a_warning():
    warnings = Inputs(tables_of(history=tidy_history().drop(columns=["route", "recipe"]))).warnings
    assert any("names no routes and recipes" in warning for warning in warnings)


def test_blank_lines_change_nothing():
    text = tidy_history().to_csv(index=False)
    assert Inputs(tables_of(AREA, history=text + "\n\n")).warnings == Inputs(tables_of(AREA, history=text)).warnings
