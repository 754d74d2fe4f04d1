import contextlib
import io
import json
import sqlite3
import time
import zipfile
from pathlib import Path

import pytest

from scheduler import InputError, Settings, check, solve
from scheduler.analysis.verdict import verdict_of
from scheduler.model.errors import StorageError
from scheduler.planning.changes import apply_changes
from scheduler.planning.tasks import Workers
from scheduler.reading.case_inputs import Inputs
from scheduler.samples.catalogue import sample_tables
from scheduler.workspace import exchange, jobs
from scheduler.workspace.codec import decode_inputs, encode_schedule
from scheduler.workspace.database import FILE_NAME
from scheduler.workspace.exchange import export_case, import_case
from scheduler.workspace.migrations import FORMAT_VERSION
from scheduler.workspace.records import DONE, EDIT, FAILED, INTERRUPTED, PLAN, QUEUED, REPLAN, RUNNING, SIMULATION
from scheduler.workspace.runner import Runner
from scheduler.workspace.store import EditConflictError, Store
from tests.cases import quick

FIXTURES = Path(__file__).with_name("fixtures")
INPUTS = Inputs(sample_tables("template"))
EDITED = apply_changes(INPUTS, [{"kind": "capacity", "tool": "F-01", "lots": 2}])[0]


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path)


def wait_until(condition):
    for _ in range(6000):
        if outcome := condition():
            return outcome
        time.sleep(0.02)
    raise TimeoutError


def submit(store, runner, case, settings):
    run_id = store.add_run(case, "run", PLAN, case.inputs, settings, {})
    runner.submit(run_id)
    return run_id


def finished(store, run_id):
    return wait_until(lambda: (run := store.run(run_id)) and not run.active and run)


def test_a_run_keeps_its_inputs_when_the_case_is_edited(store, tmp_path):
    case = store.add_case("'; DROP TABLE cases; --", INPUTS)
    run = finished(store, submit(store, Runner(store, Workers()), case, quick("dbsa+", seed=3)))
    store.update_case(case, EDITED)
    reopened = Store(tmp_path)
    assert reopened.case(case.id).name == case.name
    assert reopened.run(run.id).result == run.result
    assert (run.status, run.settings.seed, reopened.run(run.id).inputs.case) == (DONE, 3, INPUTS.case)
    assert reopened.case(case.id).inputs.fingerprint != run.fingerprint


def test_nobodys_edit_overwrites_anothers(store):
    case = store.add_case("shared", INPUTS)
    store.update_case(case, EDITED)
    with pytest.raises(EditConflictError):
        store.update_case(case, INPUTS)
    assert store.case(case.id).inputs.case == EDITED.case
    scenario = store.add_scenario(case.id, "idea", [])
    store.update_scenario(scenario, [{"kind": "remove_tool", "tool": "F-01"}])
    with pytest.raises(EditConflictError):
        store.update_scenario(scenario, [])


def test_runs_queue_and_a_dead_servers_runs_come_back_interrupted(store, tmp_path):
    runner, case, other_server = Runner(store, Workers()), store.add_case("case", INPUTS), Store(tmp_path)
    first, second, third = (submit(store, runner, case, Settings(time_limit=600)) for _ in range(3))
    try:
        wait_until(lambda: store.run(first).result)
        runner.stop(second)
        assert [other_server.run(run_id).status for run_id in (first, second, third)] == [RUNNING, FAILED, QUEUED]
        assert runner.runs_ahead(third) == 1
        store.database.close()  # as the system does when a process dies
        run = other_server.run(first)
        assert (run.status, check(run.result.case, run.result.schedule)) == (INTERRUPTED, [])
    finally:
        runner.stop(third)
        runner.stop(first)
        wait_until(lambda: runner.runs_ahead(first) is None)


def test_a_crash_is_shown_and_the_next_run_works(store, monkeypatch):
    runner, case = Runner(store, Workers()), store.add_case("case", INPUTS)
    with monkeypatch.context() as patch:
        patch.setitem(jobs.JOBS, PLAN, lambda *_: 1 / 0)
        assert "ZeroDivisionError" in finished(store, submit(store, runner, case, quick())).error
    assert finished(store, submit(store, runner, case, quick())).status == DONE


def test_a_replan_drops_and_names_the_pins_that_a_breakdown_makes_impossible(store):
    inputs = Inputs(sample_tables("template"))
    old = solve(inputs.case, quick("dbsa+")).schedule
    lasts = [row[-1][0] for row in old.batches.values() if row[-1][0].start > 0]
    hit = max(lasts, key=lambda placed: placed.start)
    down = {"kind": "tool_down", "tool": hit.tool, "start": str(hit.start + 1), "end": str(hit.end)}
    case = store.add_case("case", apply_changes(inputs, [down])[0])
    request = {"schedule": encode_schedule(old), "now": 0, "pinned": [hit.batch]}
    run_id = store.add_run(case, "run", REPLAN, case.inputs, quick("dbsa+"), request)
    Runner(store, Workers()).submit(run_id)
    note = finished(store, run_id).result.notes[-1]
    assert note.startswith("No longer pinned") and f"{hit.batch} on {hit.tool}" in note


def test_renaming_and_deleting(store):
    case, twin = store.add_case("case", INPUTS), store.add_case("case", INPUTS)
    store.add_scenario(case.id, "idea", [])
    store.add_run(case, "run", PLAN, INPUTS, Settings(), {})
    store.rename("cases", case.id, "Monday")
    assert store.case_names() == {case.id: "Monday", twin.id: "case (2)"}
    store.delete("cases", case.id)
    assert (list(store.case_names()), store.runs(), store.scenarios(case.id)) == ([twin.id], [], [])


def zipped(text):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("planner.json", text)
    return content.getvalue()


def assert_whole(store, case_id):
    assert len(store.case(case_id).inputs.case.lots) == 3
    (scenario,) = store.scenarios(case_id)
    assert len(apply_changes(store.case(case_id).inputs, scenario.changes)[1]) == 10
    runs = {summary.kind: store.run(summary.id) for summary in store.runs(case_id)}
    assert set(runs) >= {"plan", "replan", "what-if", "sweep", "study"}
    assert all(
        run.status == DONE and run.fingerprint == store.case(case_id).inputs.fingerprint for run in runs.values()
    )
    assert runs["plan"].result.total_cycle_time == runs["plan"].total == 1530
    assert runs["replan"].result.now == 60
    assert "edit" not in runs or runs["edit"].result.schedule.placements[0].pinned
    assert "per lot" in verdict_of(runs["what-if"].comparison).answer
    assert len(runs["sweep"].findings["points"]) == 2


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_released_format_opens_whole(version, tmp_path):
    with contextlib.closing(sqlite3.connect(tmp_path / FILE_NAME)) as connection:
        connection.executescript((FIXTURES / f"format-{version}.sql").read_text("utf-8"))
    store = Store(tmp_path)
    (case_id,) = store.case_names()
    assert_whole(store, case_id)
    (export,) = FIXTURES.glob(f"format-{version}.planner.*")
    assert_whole(store, import_case(store, zipped(export.read_bytes()) if version == 1 else export.read_bytes()).id)
    assert_whole(store, import_case(store, export_case(store, store.case(case_id))).id)


def test_a_damaged_export_adds_nothing(store):
    content = (FIXTURES / "format-1.planner.json").read_bytes()
    edited = json.loads(content)
    edited["runs"][0]["result"]["schedule"][0][4] -= 500
    newer = json.loads(content) | {"version": FORMAT_VERSION + 1}
    for damaged, message in [
        (content[:-50], "not a whole"),
        (b"[]", "not a whole"),
        (json.dumps(edited), "not valid"),
        (json.dumps(newer), "newer"),
    ]:
        with pytest.raises(InputError, match=message):
            import_case(store, zipped(damaged))
    assert store.case_names() == {}


def test_a_newer_or_corrupt_file_is_refused_and_left_alone(tmp_path):
    with contextlib.closing(sqlite3.connect(tmp_path / FILE_NAME)) as connection:
        connection.execute(f"PRAGMA user_version = {FORMAT_VERSION + 1}")
    with pytest.raises(InputError, match="newer"):
        Store(tmp_path)
    (tmp_path / FILE_NAME).write_text("precious")
    with pytest.raises(InputError, match="cannot be opened"):
        Store(tmp_path)
    assert (tmp_path / FILE_NAME).read_text() == "precious"


def test_columns_that_format_1_ignored_stay_ignored(store):
    data = json.loads((FIXTURES / "format-1.planner.json").read_bytes())
    extras = {"lots": {"state": "hold", "wafers": "many", "route": "R"}, "tools": {"max_wafers": "1", "state": "down"}}
    bases = [run["request"]["base_inputs"] for run in data["runs"] if "base_inputs" in run["request"]]
    for inputs in (data["inputs"], *(run["inputs"] for run in data["runs"]), *bases):
        for name, cells in extras.items():
            table = inputs["tables"][name]
            table["columns"], table["rows"] = (
                [*table["columns"], *cells],
                [[*row, *cells.values()] for row in table["rows"]],
            )
    for run in data["runs"]:
        run["fingerprint"] = decode_inputs(data["inputs"]).fingerprint
    case = import_case(store, zipped(json.dumps(data)))
    assert_whole(store, case.id)
    assert case.inputs.tables.column("lots", "state (ignored)") == ["hold"] * 6


def test_a_floor_plan_and_a_simulation_are_stored_whole(store):
    case, runner = store.add_case("floor", Inputs(sample_tables("template-wip"))), Runner(store, Workers())
    plan = finished(store, submit(store, runner, case, quick("dbsa+")))
    assert plan.result.schedule == solve(case.inputs.case, quick("dbsa+")).schedule
    assert plan.result.schedule.maintenance and plan.result.schedule.placements[0].running
    runner.submit(run_id := store.add_run(case, "run", SIMULATION, case.inputs, Settings(), {"runs": 2}))
    assert "than dispatching" in finished(store, run_id).simulated.verdict()
    assert len(store.runs(import_case(store, export_case(store, case)).id)) == 2


def test_a_full_disk_ends_no_search_and_loses_no_plan(store, monkeypatch, tmp_path):
    case, connect = store.add_case("case", INPUTS), sqlite3.connect
    run_id = store.add_run(case, "run", PLAN, case.inputs, Settings(time_limit=0.3), {})
    monkeypatch.setattr(
        sqlite3, "connect", lambda path, **options: connect(f"file:{path}?mode=ro", uri=True, **options)
    )
    Runner(store, Workers()).submit(run_id)
    run = finished(store, run_id)
    assert (run.status, run.result.stopped, "cannot be written" in store.trouble) == (DONE, False, True)
    with pytest.raises(StorageError, match="Free some disk space"):
        store.update_case(case, EDITED)
    monkeypatch.undo()
    wait_until(lambda: not store.trouble)
    assert Store(tmp_path).run(run_id).result == run.result


def test_an_export_imports_however_much_it_unpacks_to(store, monkeypatch):
    case = store.add_case("case", Inputs(sample_tables("lots-100")))
    for _ in range(3):
        store.add_run(case, "run", PLAN, case.inputs, Settings(), {})
    monkeypatch.setattr(exchange, "MOST_UNPACKED_BYTES", 0)
    assert len(store.runs(import_case(store, export_case(store, case)).id)) == 3
    with zipfile.ZipFile(bomb := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("planner.json", bytes(10**7))
    with pytest.raises(InputError, match="unpacks to more"):
        import_case(store, bomb.getvalue())


def test_the_runner_outlives_a_damaged_database(store, tmp_path):
    case, runner = store.add_case("case", INPUTS), Runner(store, Workers())
    first, second = (store.add_run(case, "run", PLAN, case.inputs, quick("dispatch"), {}) for _ in range(2))
    whole = (tmp_path / FILE_NAME).read_bytes()
    (tmp_path / FILE_NAME).write_bytes(b"damaged" * 999)
    runner.submit(first)
    wait_until(lambda: "damaged" in store.trouble)
    (tmp_path / FILE_NAME).write_bytes(whole)
    runner.submit(second)
    assert (finished(store, second).status, finished(store, first).status) == (DONE, FAILED)


def test_what_format_2_read_otherwise_keeps_its_meaning(store):
    with zipfile.ZipFile(FIXTURES / "format-2.planner.zip") as archive:
        data = json.loads(archive.read("planner.json")) | {"run_files": [], "scenarios": []}
    before = import_case(store, zipped(json.dumps(data))).inputs.case
    extras = {"lots": {"not_on": "F-01", "as_of": "2026-03-05 10:00", "hold_flag": "Y"}, "tools": {"e10_state": "UDT"}}
    for name, cells in extras.items():
        table = data["inputs"]["tables"][name]
        table["columns"] += list(cells)
        table["rows"] = [[*row, *cells.values()] for row in table["rows"]]
    after = import_case(store, zipped(json.dumps(data))).inputs.case
    assert (after.lots, after.tools, after.start) == (before.lots, before.tools, before.start)


def test_what_format_3_guessed_keeps_its_meaning(store):
    """The fixture is by 37eadf5: made-up reports that are now read otherwise, each with a plan and its total."""
    paths = sorted((FIXTURES / "format-3-guesses").iterdir())
    assert len(paths) == 6
    for path in paths:
        saved = import_case(store, path.read_bytes())
        (summary,) = store.runs(saved.id)
        run = store.run(summary.id)
        assert run.fingerprint == saved.inputs.fingerprint and saved.inputs.case.lots == run.result.case.lots
        assert run.result.total_cycle_time == float(saved.name.split()[-1]), saved.name


def test_an_imported_edit_is_undone_to_its_own_copy_of_the_plan(store):
    case, result = store.add_case("Edited", INPUTS), solve(INPUTS.case, quick())
    plan = store.add_run(case, "Plan", PLAN, INPUTS, quick(), {})
    edit = store.add_run(case, "Edited plan", EDIT, INPUTS, quick(), {"parent": plan})
    for run_id in (plan, edit):
        store.update_run(run_id, DONE, result)
    copy = import_case(store, export_case(store, case))
    edited, planned = store.runs(copy.id)
    assert store.run(edited.id).request["parent"] == planned.id != plan


def test_deleting_a_case_deletes_its_preferences_and_no_others(store):
    gone, kept = (store.add_case(name, INPUTS).id for name in "ab")
    for name in (f"quarter {gone}", f"quarter {kept}", "columns"):
        store.set_preference(name, {"tool": "F-01"})
    store.delete("cases", gone)
    assert [bool(store.preference(name)) for name in (f"quarter {gone}", f"quarter {kept}", "columns")] == [0, 1, 1]
