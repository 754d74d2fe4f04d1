"""`live` as a process of its own, on SQLite and on a real PostgreSQL."""

import signal
from datetime import datetime, timedelta

import pytest

from scheduler.model.errors import SourceError
from scheduler.reading.formats.sql import ADDRESS_VARIABLE, query_frames
from tests.cases import run_in_new_process
from tests.live.fab import Mes, dispatch_list, running, status_in, waiting
from tests.live.process import Live, eventually
from tests.postgres import PASSWORD, Postgres, needs_postgres

pytestmark = pytest.mark.slow
LOTS = waiting("L1"), waiting("L2"), waiting("007", "B", weight=2), waiting("TEST1")
LISTED = "SELECT DISTINCT lot FROM dispatch_list ORDER BY lot"


@pytest.fixture(scope="module")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=needs_postgres)])
def address(request, tmp_path):
    return (
        f"sqlite:///{tmp_path / 'mes.db'}" if request.param == "sqlite" else request.getfixturevalue("postgres").address
    )


def test_a_changed_row_changes_the_table_and_a_kill_loses_nothing(address, tmp_path):
    began = datetime.now().replace(microsecond=0) - timedelta(minutes=10)
    mes = Mes(address, *LOTS, running("R1", "F1", str(began), "B", 20))
    with Live(tmp_path, address) as live:
        live.wait_for("ok")
        eventually(lambda: mes.run(LISTED) == [("007",), ("L1",), ("L2",)])
        assert len(mes.run("SELECT * FROM dispatch_list")) == len(dispatch_list(live.out)) == 6

        second = run_in_new_process(*live.arguments[:2], env=live.environment)
        assert second.returncode == 2 and "already running" in second.stderr

        live.process.kill()
        live.process.wait()
        mes.run("UPDATE wip SET state = 'hold' WHERE lot = '007'")
        live.start()
        eventually(lambda: mes.run(LISTED) == [("L1",), ("L2",)])
        live.process.send_signal(signal.SIGTERM)
        assert live.process.wait(30) == 0


@needs_postgres
def test_a_lost_database_keeps_the_plan_and_the_password_is_written_nowhere(postgres, tmp_path):
    mes = Mes(postgres.address, *LOTS)
    with Live(tmp_path, postgres.address) as live:
        live.wait_for("ok")
        before = dispatch_list(live.out)
        postgres.stop()
        live.wait_for("failed")
        assert dispatch_list(live.out) == before and "database cannot be" in status_in(live.out)["message"]
        postgres.start()
        mes.run("UPDATE wip SET lot = 'L9' WHERE lot = 'TEST1'")
        eventually(lambda: ("L9",) in mes.run(LISTED))
        live.wait_for("ok")
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert {"live.log", "status.json", "planner.toml"} <= {path.name for path in files}
    assert not [path for path in files if PASSWORD.encode() in path.read_bytes()]


def test_a_table_that_is_not_ours_is_left_alone(address, tmp_path):
    mes = Mes(address, *LOTS)
    mes.run("CREATE TABLE dispatch_list AS SELECT lot FROM wip")
    with Live(tmp_path, address) as live:
        live.wait_for("failed")
        assert "other columns" in status_in(live.out)["message"] and len(mes.run(LISTED)) == len(LOTS)


def test_a_query_cannot_write(address, monkeypatch):
    mes = Mes(address, *LOTS)
    monkeypatch.setenv(ADDRESS_VARIABLE, address)
    with pytest.raises(SourceError, match="The query for lots failed"):
        query_frames({"lots": "DELETE FROM wip RETURNING *"})
    assert mes.run("SELECT count(*) FROM wip") == [(len(LOTS),)]


@needs_postgres
@pytest.mark.parametrize("written", ["wrong-word", "wrong@word", "wrong%40word"])
def test_a_wrong_password_is_not_shown(postgres, monkeypatch, written):
    monkeypatch.setenv(ADDRESS_VARIABLE, postgres.address.replace(PASSWORD, written))
    with pytest.raises(SourceError) as error:
        query_frames({"lots": "SELECT 1"})
    assert "wrong" not in str(error.value) and "word@" not in str(error.value).replace("user:password@", "")


@needs_postgres
def test_the_zone_of_the_database_session_is_not_the_fabs(postgres, monkeypatch, machine_zone):
    machine_zone("Asia/Taipei")
    monkeypatch.setenv("PGTZ", "America/Chicago")
    monkeypatch.setenv(ADDRESS_VARIABLE, postgres.address)
    found = query_frames({"lots": "SELECT timestamptz '2026-03-01 19:04Z' AS since"})["lots"]["since"][0]
    assert str(found) == "2026-03-02 03:04:00+08:00"
