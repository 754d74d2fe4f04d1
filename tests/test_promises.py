"""What programs and links written against a release rely on. Add to these lists; never take from them."""

import inspect
import json
import threading
from dataclasses import fields

import pytest
import typer.main
from streamlit.testing.v1 import AppTest

import scheduler
from scheduler import InputError, NoPlanError, Settings, check, read_case, read_schedule, solve
from scheduler.cli.commands import cli
from scheduler.reading.case_inputs import Inputs
from scheduler.reading.formats.sql import ADDRESS_VARIABLE
from scheduler.reading.locations import APP_FOLDER
from scheduler.samples.catalogue import SAMPLE_FOLDER, sample_tables
from scheduler.workspace.records import DONE, PLAN
from tests.cases import clean_and_bake, lot, quick, run_cli
from tests.history.histories import tidy_history
from tests.live.fab import Fab, status_in, waiting, write_master_data

SIGNATURES = {
    "read_case": ("path start", "date_order decimal encoding columns horizon set_aside"),
    "read_schedule": ("path case", ""),
    "solve": ("case settings progress stop", "initial"),
    "check": ("case schedule", ""),
    "replan": ("case schedule now settings progress stop", "pinned few_changes fresh"),
}
SETTINGS = {
    **{"algorithm": "dbsa+", "objective": "cycle-time", "time_limit": None, "moves": None, "seed": 0, "workers": None},
    **{"population": 100, "iterations": None, "local_search": 40, "regrouping": True, "timing": "kernel"},
    **{"safety_buffer": 0, "set_aside": False, "short_run_cost": 10_000, "run_cost": 0, "variation": 0},
    "when_late": None,
}
READING = (
    "--start --date-order --decimal --encoding --column --table --timezone --wip --one-family --strict "
    "--horizon --settings"
)
SOLVING = (
    "--out --algorithm --objective --time-limit --moves --seed --workers --population --iterations --local-search "
    "--regrouping --no-regrouping --timing --safety-buffer --set-aside --short-run-cost --run-cost "
    "--variation --when-late"
)
PLAYING = "--seed --short-run-cost --run-cost --workers --cluster"
COMMANDS = {
    "app": ("", "--port --host --no-browser --behind-proxy --cluster"),
    "solve": ("case", f"--initial {SOLVING} {READING}"),
    "replan": ("case schedule", f"--now --pin --few-changes --fresh {SOLVING} {READING}"),
    "live": ("case", f"--every {SOLVING} {READING}"),
    "check": ("case schedule", f"--set-aside {READING}"),
    "study": (
        "case",
        "--out --experiments --algorithms --seeds --time-limit --population --iterations --local-search --workers "
        f"--cluster {READING}",
    ),
    "generate": ("", "--out --lots --load --tightness --seed --floor --paper --whole-fab --history"),
    "learn": ("case", f"--out --area {READING}"),
    "replay": ("case", f"--out --area --from --until --every --runs {PLAYING} {READING}"),
    "capacity": ("case", f"--out --area --starts --days --runs --planner --no-planner --every {PLAYING} {READING}"),
    "simulate": (
        "case",
        f"--out --variation --mtbf --mttr --every --runs --seed --workers --cluster --arrival-error {READING}",
    ),
}
SUMMARY = (
    "total_cycle_time mean_cycle_time makespan algorithm seed evaluations search_seconds objective objective_value "
    "lower_bound gap optimal set_aside lots qtls thinnest_margin total_tardiness dispatch_total_cycle_time start now "
    "stopped notes short_runs on_hold warnings late broken_qtls overdue hot mean_wait"
)
FILES = {
    "schedule.csv": "lot,step,tool,batch,recipe,start,end,wait,qtl,margin",
    "left_out.csv": "lot,reason",
    "convergence.csv": "seconds,iteration,best,mean,phase",
}
HISTORY_FILES = {
    "learn": {"standards.csv": "recipe,tool,runs,standard,median,p90", "tools.csv": "tool,", "routes.csv": "route,"},
    "replay": {
        "replay.csv": "policy,steps,wait,weighted_wait,qtl_misses,runs,short_runs",
        "replay.html": "<!",
        **{f"executed-{policy}.csv": "lot,step,tool" for policy in ("actual", "dispatch", "replan")},
    },
    "capacity": {
        "load.csv": "tool_group,load,tools,busiest_tool,busiest_load",
        "simulation.csv": "policy,side,starts,run,keeps_up,steps,wait,weighted_wait,qtl_misses,short_runs,fill",
        "summary.json": '{\n  "most_starts"',
        "capacity.html": "<!",
    },
}
SAMPLES = {"shop-floor": 100, "lots-30": 30, "lots-50": 50, "lots-75": 75, "lots-100": 100, "fab": 118, "paper-30": 30}
SETTINGS_FILE = """
horizon = 8
priority_1_is_most_urgent = true
set_aside_faulty_lots = true
date_order = "dmy"
decimal = "point"
encoding = "utf-8"
timezone = "UTC"
settled_warnings = []
results_table = "dispatch_list"
tables = {}
columns = {}
queries = {}
values = {"lots:Ampel" = {ROT = "hold", "*" = "keep"}}
"""
ADDRESSES = "start data solve schedule next_up queue_times explain what_if replan convergence study saved replay"


@pytest.mark.parametrize("name", SIGNATURES)
def test_functions_keep_their_arguments(name):
    parameters = inspect.signature(getattr(scheduler, name)).parameters
    positional, keywords = (names.split() for names in SIGNATURES[name])
    assert name in scheduler.__all__
    assert list(parameters)[: len(positional)] == positional
    assert all(parameters[each].kind == inspect.Parameter.POSITIONAL_OR_KEYWORD for each in positional)
    assert set(keywords) <= set(parameters)
    assert all(each.default is not each.empty for each in list(parameters.values())[len(positional) :])


def test_settings_keep_their_names_defaults_and_choices():
    assert {field.name: field.default for field in fields(Settings)}.items() >= SETTINGS.items()
    choices = {
        "algorithm": "dbsa+ dbsa dispatch cp-sat ga mixpso gwo",
        "objective": "cycle-time priority tardiness",
        "timing": "kernel lp",
    }
    for name, values in choices.items():
        assert [getattr(Settings(**{name: value}), name) for value in values.split()] == values.split()


def test_a_result_and_its_progress_keep_their_attributes():
    case, seen = clean_and_bake(lot("a")), []
    result = solve(case, quick("dbsa+"), seen.append, threading.Event())
    last = result.schedule.placements[-1]
    assert (last.lot, last.step, last.tool, last.batch, last.start, last.end) == ("a", 2, "furnace", "B2", 30, 130)
    assert (result.case, result.total_cycle_time, result.lower_bound, result.gap) == (case, 130, 130, 0)
    assert (result.optimal, result.set_aside, result.notes) == (True, (), ())
    assert set(result.summary()) >= set(SUMMARY.split())
    assert isinstance(seen[-1].phase, str) and 0 <= seen[-1].fraction <= 1


def test_errors_keep_their_attributes(tmp_path):
    (tmp_path / "tools.csv").write_text("tool,tool_group,capacity\nF1,hot,many\n")
    with pytest.raises(InputError) as bad:
        read_case(tmp_path)
    assert ("tools.csv", 2, "capacity") in [(p.table, p.row, p.column) for p in bad.value.problems if p.message]
    with pytest.raises(NoPlanError) as none:
        solve(clean_and_bake(lot("a"), lot("late", start_by=1)), quick("dbsa+"))
    assert (none.value.impossible, none.value.set_aside) == (True, ("late",))


@pytest.mark.parametrize("name", COMMANDS)
def test_commands_keep_their_arguments_and_flags(name):
    parameters, (arguments, flags) = typer.main.get_command(cli).commands[name].params, COMMANDS[name]
    words = [word for each in parameters for word in (*each.opts, *each.secondary_opts)]
    assert [word for word in words if not word.startswith("-")] == arguments.split()
    assert set(words) >= set(flags.split())


@pytest.mark.slow
def test_solve_keeps_its_files(tmp_path):
    assert run_cli("solve", "lots-30", "--out", tmp_path, "--algorithm", "dispatch").returncode == 0
    assert {path.name for path in tmp_path.iterdir()} >= {*FILES, "summary.json", "plan.xlsx", "report.html"}
    assert all((tmp_path / name).read_text().startswith(header) for name, header in FILES.items())
    assert set(json.loads((tmp_path / "summary.json").read_text())) >= set(SUMMARY.split())
    case = read_case(SAMPLE_FOLDER / "lots-30")
    assert check(case, read_schedule(tmp_path / "schedule.csv", case)) == []


@pytest.mark.parametrize(
    ("command", "flags"),
    [("learn", ""), ("replay", "--every 12 --workers 1"), ("capacity", "--days 2 --no-planner --workers 1")],
)
def test_the_history_commands_keep_their_files_and_read_the_area_from_the_settings_file(command, flags, tmp_path):
    (case := tmp_path / "case").mkdir()
    tidy_history().to_csv(case / "history.csv", index=False)
    (case / "planner.toml").write_text('area = ["FUR"]')
    done = run_cli(command, case, "--out", tmp_path / "out", *flags.split())
    assert done.returncode == 0, done.stderr
    texts = {name: (tmp_path / "out" / name).read_text("utf-8") for name in HISTORY_FILES[command]}
    assert [name for name, header in HISTORY_FILES[command].items() if not texts[name].startswith(header)] == []
    assert "W1" not in "".join(text for name, text in texts.items() if name.endswith(".csv"))


def test_live_keeps_its_files_and_its_names(tmp_path):
    fab = Fab(tmp_path)
    assert fab.report(0, waiting("L1")) == "ok"
    assert (fab.out / "dispatch.csv").read_text().startswith("tool,order,batch,recipe,lot,step,start_time")
    assert set(status_in(fab.out)) >= {"state", "message", "as_of", "planned_at"}
    assert ADDRESS_VARIABLE == "DIFFUSION_PLANNER_DATABASE"


def test_the_settings_file_keeps_its_keys(tmp_path):
    folder = write_master_data(tmp_path / "fab")
    (folder / "lots.csv").write_text("lot,route,step,Ampel\nL1,A,10,ROT\nL2,B,10,GRUEN\n")
    (folder / "planner.toml").write_text(SETTINGS_FILE)
    case = read_case(folder)
    assert (case.horizon, case.on_hold, case.warnings) == (8 * 60, ("L1",), ())


def test_samples_keep_their_names():
    assert {name: len(Inputs(sample_tables(name)).case.lots) for name in SAMPLES} == SAMPLES
    assert sample_tables("history").history and "routes" in sample_tables("whole-fab").frames


def test_every_page_opens_the_case_and_run_in_its_address(monkeypatch):
    from scheduler.web import session

    monkeypatch.setattr("scheduler.web.server.login.is_protected", lambda *_: True)
    session.workspace.clear()
    store = session.workspace().store
    case = store.add_case("Linked", Inputs(sample_tables("template")))
    run_id = store.add_run(case, "Plan", PLAN, case.inputs, quick(), {})
    store.update_run(run_id, DONE, solve(case.inputs.case, quick()))
    for address in ADDRESSES.split():
        app = AppTest.from_file(APP_FOLDER / "app.py", default_timeout=60).switch_page(f"pages/{address}.py")
        app.query_params.update(case=case.id, run=run_id)
        app.run()
        assert not app.exception and not app.warning and not app.info, address
        assert app.title[0].value.lower().replace("-", " ").startswith(address.replace("_", " ")) or address == "start"
        assert app.session_state.ids == {"case": case.id, "run": run_id}
