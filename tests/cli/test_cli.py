import csv
import json
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from scheduler.samples.catalogue import SAMPLE_FOLDER
from tests.cases import run_cli, run_in_new_process

pytestmark = pytest.mark.slow

QUICK = "--algorithm", "dbsa", "--population", 6, "--iterations", 2, "--local-search", 2


def read_rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_solve_writes_the_contracts_files_and_check_judges_them(tmp_path):
    case = SAMPLE_FOLDER / "shop-floor"
    assert run_in_new_process("solve", case, "--out", tmp_path, "--seed", 4, *QUICK).returncode == 0
    summary, rows = json.loads((tmp_path / "summary.json").read_text()), read_rows(tmp_path / "schedule.csv")
    assert set(summary) >= {"total_cycle_time", "mean_cycle_time", "makespan", "evaluations", "search_seconds"}
    assert (summary["algorithm"], summary["seed"]) == ("dbsa", 4)
    assert list(rows[0])[:10] == ["lot", "step", "tool", "batch", "recipe", "start", "end", "wait", "qtl", "margin"]
    assert rows[0]["start_time"].startswith("2026-03-")
    assert all(float(row["qtl"]) - float(row["wait"]) == float(row["margin"]) for row in rows if row["qtl"])
    assert float(read_rows(tmp_path / "convergence.csv")[-1]["best"]) == summary["total_cycle_time"]
    assert zipfile.is_zipfile(tmp_path / "plan.xlsx")
    assert "100 lots" in (tmp_path / "report.html").read_text("utf-8")

    assert run_cli("check", case, tmp_path / "schedule.csv").returncode == 0
    lines = (tmp_path / "schedule.csv").read_text().splitlines()
    (tmp_path / "schedule.csv").write_text("\n".join(lines[:-1]))
    judged = run_cli("check", case, tmp_path / "schedule.csv")
    assert (judged.returncode, "missing" in judged.stdout) == (1, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["check", "nowhere"], "nowhere"),
        (["check", "lots-30", "--start", "soon"], "--start"),
        (["solve", "lots-30", "--out", "out", "--algorithm", "magic"], "dispatch"),
        (["solve", "lots-30", "--out", __file__], "cannot be written"),
        (["solve", "lots-30"], "--out"),
    ],
)
def test_bad_usage_exits_with_2(arguments, message, tmp_path):
    done = run_cli(*arguments, cwd=tmp_path)
    assert done.returncode == 2
    assert message in done.stderr
    assert "Traceback" not in done.stderr


def test_a_case_without_a_plan_exits_with_1_and_writes_no_schedule(tmp_path):
    case = shutil.copytree(SAMPLE_FOLDER / "template", tmp_path / "case")
    (case / "lots.csv").write_text("lot,step,recipe,qtl,transfer,arrival\na,1,CLEAN,5,9,2026-03-02\na,2,OXIDE,,,\n")
    assert run_cli("solve", case, "--out", tmp_path / "out", *QUICK).returncode == 1
    assert not (tmp_path / "out" / "schedule.csv").exists()
    assert "but the transfer takes 9 min" in run_cli("check", case).stderr


def test_the_wheel_carries_the_app_and_the_samples(tmp_path):
    build = [
        sys.executable,
        "-m",
        "build",
        "--wheel",
        "--no-isolation",
        "--outdir",
        tmp_path,
        Path(__file__).parents[2],
    ]
    subprocess.run(build, check=True, capture_output=True)
    shutil.unpack_archive(next(tmp_path.glob("*.whl")), tmp_path / "site", "zip")
    for name in ("app.py", "pages/schedule.py", ".streamlit/config.toml"):
        assert (tmp_path / "site/scheduler/bundled" / name).is_file()
    (tmp_path / "site/scheduler/bundled/sample_data/lots-50").rename(tmp_path / "moved")
    assert run_in_new_process("check", "lots-30", cwd=tmp_path / "site").returncode == 0
    # This sample was moved away, so the failure shows that it was the wheel's copy that ran.
    assert run_in_new_process("check", "lots-50", cwd=tmp_path / "site").returncode == 2
