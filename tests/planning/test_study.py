import json
import os
import signal
import threading
import time
from dataclasses import replace
from functools import partial

import pandas as pd
import pytest
from distributed import Client, LocalCluster

from scheduler import InputError, solve
from scheduler.analysis import study_statistics as statistics
from scheduler.analysis.load import group_load
from scheduler.cli.study_command import case_fingerprint
from scheduler.planning import tasks
from scheduler.planning.study import L9, Study, run_study
from scheduler.planning.study_trials import search_trial, unadjustable_trial
from scheduler.planning.sweep import sweep
from scheduler.planning.tasks import Effort, Workers
from scheduler.reading.building.whole_case import build_case
from scheduler.reading.case_inputs import Inputs
from scheduler.samples.catalogue import sample_tables
from scheduler.samples.lot_generator import generate_tables
from tests.cases import clean_and_bake, lot, quick, run_cli, sample

pytestmark = pytest.mark.slow

TUNING = Study(["tuning"], seeds=2, population=6, iterations=3, local_search=2)


def effort(cluster=None):
    return Effort(Workers(cluster), lambda _: None, threading.Event())


def totals_of(records):
    return {key: record["total"] for key, record in records.items()}


def test_the_comparison_table_against_known_figures():
    def records(*totals):
        return [{"total": total} for total in totals]

    table = statistics.comparison_table({"a": records(1, 2, 3, 4, 5), "b": records(6, 7, 8, 9, 10), "c": records(None)})
    a, b, c = table.to_dict("records")
    assert (a["Mean"], a["Best"], a["95% interval ±"]) == (3, 1, pytest.approx(1.963, abs=1e-3))
    assert (b["a lower by (%)"], b["p (Mann-Whitney)"]) == (62.5, pytest.approx(2 / 252))
    assert c["Valid runs"] == "0 of 1"


def test_the_array_is_orthogonal_and_finds_planted_best_levels():
    assert all(len({(row[one], row[other]) for row in L9}) == 9 for one, other in ((0, 1), (0, 2), (1, 2)))
    results = {
        label: [{"total": 100 + abs(each.population - 6) + each.iterations - each.local_search, "seconds": 1}]
        for label, each in TUNING.variants("tuning").items()
    }
    table = statistics.tuning_table(TUNING, results)
    assert statistics.best_levels(table) == {"population": 6, "iterations": 2, "local_search": 3}


def test_a_run_without_a_plan_of_its_own_has_no_total():
    assert search_trial(sample("lots-100"), quick(regrouping=False))["total"] is None


def test_on_one_route_regrouping_mends_every_individual():
    case = clean_and_bake(*(lot(str(number), qtl=500, family=str(number)) for number in range(4)))
    normal, zero = (unadjustable_trial(case, zero_qtls, 0) for zero_qtls in (False, True))
    assert (zero["infeasible"], zero["unadjustable"]) == (1000, 0)
    assert normal["infeasible"] < zero["infeasible"]


def test_the_command_writes_every_experiment_and_resumes(tmp_path):
    command = (
        "study",
        "lots-30",
        "--out",
        tmp_path,
        "--seeds",
        2,
        "--time-limit",
        0.05,
        "--population",
        4,
        "--iterations",
        3,
    )
    assert run_cli(*command).returncode == 0
    assert pd.read_csv(tmp_path / "compare.csv")["Variant"].tolist() == ["dbsa", "ga", "mixpso", "gwo"]
    assert all(
        (tmp_path / name).exists() for name in ("regrouping.csv", "unadjustable.csv", "tuning.csv", "study.html")
    )

    journal = tmp_path / "runs.jsonl"
    lines = journal.read_text().split("\n")[1:]
    journal.write_text("\n".join([*lines[:-3], lines[-3][:40]]))  # as if killed while writing
    assert run_cli(*command).returncode == 0
    added = journal.read_text().split("\n")[len(lines) - 2 :]
    assert sorted(json.loads(line)["key"] for line in added) == sorted(json.loads(line)["key"] for line in lines[-3:])
    assert "other data" in run_cli("study", "lots-50", "--out", tmp_path).stderr


def test_a_study_on_a_cluster_survives_the_loss_of_a_worker():
    case, local = sample(), dict(run_study(sample(), TUNING, {}, effort()))
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "n_workers": 2, "threads_per_worker": 1}
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        workers, remote = client.run(os.getpid), {}
        for key, record in run_study(case, TUNING, {}, effort(cluster.scheduler_address)):
            remote[key] = record
            if len(remote) == 1:
                busy = max(workers, key=lambda worker: len(client.processing()[worker]))
                assert client.processing()[busy]
                os.kill(workers[busy], getattr(signal, "SIGKILL", signal.SIGTERM))
        assert workers[busy] not in client.run(os.getpid).values()

        inputs, settings = Inputs(sample_tables("template")), quick("dbsa+")
        arguments = inputs, "qtl_scale", [0, 1], "", solve(inputs.case, settings), settings
        assert sweep(*arguments, effort(cluster.scheduler_address)) == sweep(*arguments, effort())
    assert totals_of(remote) == totals_of(local)


@pytest.mark.parametrize(
    "changes", [{"seeds": 1}, {"experiments": ["magic"]}, {"algorithms": ["magic"]}, {"population": 2}]
)
def test_a_bad_study_is_refused(changes):
    with pytest.raises(InputError):
        Study(**changes)


def test_generated_cases_follow_their_seed_size_load_and_tightness():
    case, same, other = (build_case(generate_tables(400, seed=seed)) for seed in (1, 1, 2))
    assert case == same != other
    assert len(case.lots) == 400
    for load in (0.5, 1.5):
        case = build_case(generate_tables(400, load))
        furnaces = group_load(case).query("Group != 'WET'")
        hours = (furnaces["Hours per tool"] * furnaces["Tools"]).sum() / furnaces["Tools"].sum()
        assert hours * 60 / max(each.arrival for each in case.lots) == pytest.approx(load, rel=0.15)
    assert {limit for each in build_case(generate_tables(5, tightness=1)).lots for *_, limit in each.qtl_spans()} == {0}


def test_generate_writes_a_case_and_overwrites_none(tmp_path):
    assert run_cli("generate", "--out", tmp_path, "--lots", 1).returncode == 0
    assert "1 lot," in run_cli("check", tmp_path).stdout
    assert run_cli("generate", "--out", tmp_path).returncode == 2


def test_a_journal_of_the_first_release_is_still_recognised():
    assert [case_fingerprint(sample(name)) for name in ("shop-floor", "lots-30")] == [
        "aacdffd602c91fe1",
        "399635bceaf1b028",
    ]
    case = sample("lots-30")
    assert case_fingerprint(replace(case, lots=(replace(case.lots[0], wafers=9), *case.lots[1:]))) != "399635bceaf1b028"


def test_a_cluster_that_loses_every_worker_is_an_error_and_not_a_wait(monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr(tasks, "CONNECT_SECONDS", 1)
    with LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        done = tasks.run_tasks(
            [partial(time.sleep, 0.2)] * 50, tasks.Workers(cluster.scheduler_address), threading.Event()
        )
        next(done)
        cluster.scale(0)
        with pytest.raises(InputError, match="has lost them"):
            list(done)
