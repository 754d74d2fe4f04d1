"""A database that freezes, lacks a driver or is of another make, and a workspace that someone else is reading."""

import contextlib
import sqlite3
import sys
import threading
from datetime import datetime

import pytest
from sqlalchemy.dialects import mssql, oracle
from sqlalchemy.schema import CreateTable

from scheduler.live.results_table import results_table
from scheduler.model.errors import SourceError
from scheduler.reading.formats.sql import ADDRESS_VARIABLE, query_frames
from tests.live.fab import QUERIES, Fab, Mes, status_in, waiting


@pytest.fixture
def fab(tmp_path, monkeypatch):
    monkeypatch.setattr("scheduler.reports.html.get_plotlyjs", str)
    fab = Fab(tmp_path)
    assert fab.report(0, waiting("L1", "B")) == "ok"
    return fab


@contextlib.contextmanager
def frozen(fab, then=lambda: None):
    thaw, export = threading.Event(), fab.watch.export
    fab.watch.export = lambda: (then(), thaw.wait(), export())[-1]
    yield
    fab.watch.export = export
    thaw.set()


def test_a_source_that_freezes_fails_the_cycle_and_the_next_recovers(fab, monkeypatch):
    with monkeypatch.context() as patch, frozen(fab):
        patch.setattr("scheduler.live.deadline.DEADLINE_SECONDS", 0.1)
        assert fab.look() == "failed" and "no answer within" in status_in(fab.out)["message"]
    assert fab.look() == "ok"


def test_stop_does_not_wait_for_a_frozen_source(fab):
    with frozen(fab, then=fab.watch.stop.set):
        assert fab.look() == "ok"


@pytest.mark.parametrize(
    ("dialect", "name", "time"),
    [(oracle, "NVARCHAR2(255)", "TIMESTAMP WITH TIME ZONE"), (mssql, "NVARCHAR(255)", "DATETIMEOFFSET")],
)
def test_the_table_has_unicode_names_true_times_and_an_order_that_needs_no_quotes(dialect, name, time):
    statement = str(CreateTable(results_table("fab.dispatch_list")).compile(dialect=dialect.dialect()))
    for column in (f"lot {name}", f"start_time {time}", f"as_of {time}", "load_order INTEGER"):
        assert f"\t{column}" in statement


def test_a_table_that_was_made_without_load_order_is_still_filled(fab, tmp_path, monkeypatch):
    mes = Mes(f"sqlite:///{tmp_path / 'mes.db'}")
    names = "tool TEXT, [order] INT, batch TEXT, recipe TEXT, lot TEXT, step TEXT"
    mes.run(f"CREATE TABLE dispatch_list ({names}, start_time DATETIME, as_of DATETIME)")
    monkeypatch.setenv(ADDRESS_VARIABLE, mes.address)
    (fab.folder / "planner.toml").write_text(QUERIES.splitlines()[0])
    assert fab.look() == "ok"
    ((start,),) = mes.run("SELECT start_time FROM dispatch_list WHERE tool = 'W1' AND [order] = 1")
    assert datetime.fromisoformat(start) == fab.at(0)


@pytest.mark.parametrize(
    ("address", "advice"),
    [("oracle://u:p@localhost/x", 'install "oracledb".* oracle\\+oracledb'), ("mssql://u:p@localhost/x", "pyodbc")],
)
def test_a_missing_driver_is_named(address, advice, monkeypatch):
    for driver in ("oracledb", "cx_Oracle", "pyodbc"):
        monkeypatch.setitem(sys.modules, driver, None)
    monkeypatch.setenv(ADDRESS_VARIABLE, address)
    with pytest.raises(SourceError, match=advice):
        query_frames({"lots": "SELECT 1"})


def test_a_mistyped_sqlite_path_creates_no_file(tmp_path, monkeypatch):
    monkeypatch.setenv(ADDRESS_VARIABLE, f"sqlite:///{tmp_path / 'typo.db'}")
    with pytest.raises(SourceError, match="There is no SQLite file"):
        query_frames({"lots": "SELECT 1"})
    assert not list(tmp_path.iterdir())


def test_a_reader_of_the_workspace_does_not_block_a_plan(fab):
    with contextlib.closing(sqlite3.connect(fab.store.database.path, isolation_level=None)) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM runs").fetchall()
        assert fab.report(3, waiting("L1", "B"), waiting("L2", "B")) == "ok" and fab.plan_count() == 2


def test_a_deleted_list_is_written_again(fab):
    before = fab.loads()
    (fab.out / "dispatch.csv").unlink()
    assert (fab.look(), fab.loads()) == ("ok", before)


def test_what_a_kill_left_of_a_staging_folder_deletes_nothing(fab):
    (fab.out / ".writing-killed").mkdir()
    (fab.out / ".writing-killed" / "outdated.json").write_text('["summary.json"]')
    fab.restart()
    fab.look()
    fab.watch.folder.tell(fab.watch.status)
    assert (fab.out / "summary.json").exists() and not (fab.out / ".writing-killed").exists()
