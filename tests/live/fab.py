"""A tiny fab whose report a test rewrites, in files or in a database."""

import csv
import json
import os
from datetime import datetime, timedelta

from sqlalchemy import NullPool, create_engine, text

from scheduler import Settings
from scheduler.live.outlets import Folder
from scheduler.live.watch import Watch
from scheduler.reading.sources import Source
from scheduler.workspace.store import Store

MASTER_DATA = {
    "routes.csv": "route,step,recipe,qtl\nA,10,CLEAN,120\nA,20,OX,\nB,10,CLEAN,120\nB,20,NIT,\n",
    "tools.csv": "tool,tool_group,capacity\nW1,WET,2\nF1,FUR,2\nF2,FUR,2\n",
    "recipes.csv": "recipe,tool,duration,min_wafers\nCLEAN,W1,30,\nOX,FUR,200,50\nNIT,FUR,100,\n",
}
COLUMNS = "lot", "route", "step", "state", "tool", "since", "weight"
MORNING = datetime(2026, 3, 2, 6, 0)
QUERIES = 'results_table = "dispatch_list"\n[queries]\nlots = "SELECT * FROM wip WHERE lot NOT LIKE \'TEST%\'"\n'


def write_master_data(folder):
    folder.mkdir()
    for name, content in MASTER_DATA.items():
        (folder / name).write_text(content)
    return folder


def waiting(lot, route="A", step=10, since=None, weight=1):
    return lot, route, step, "waiting", None, since, weight


def running(lot, tool, since, route="A", step=10):
    return lot, route, step, "running", tool, since, 1


class Fab:
    """Its clock stands still until the test moves it. Times in rows are minutes after 06:00."""

    def __init__(self, folder, **options):
        self.folder, self.out = write_master_data(folder / "fab"), folder / "out"
        self.store, self.minutes, self.options = Store(folder / "home"), 0, options
        self.restart()

    def restart(self):
        source, settings = Source(self.folder), Settings(moves=3000, workers=1)
        arguments = self.store, str(self.folder), "Live", source.export, settings, Folder(self.out)
        self.watch = Watch(*arguments, clock=lambda: self.at(self.minutes).astimezone(), **self.options)

    @staticmethod
    def at(minutes):
        return MORNING + timedelta(minutes=minutes)

    def write(self, content):
        (self.folder / "lots.csv").write_text(content)
        os.utime(self.folder / "lots.csv", (self.at(self.minutes).timestamp(),) * 2)

    def report(self, minutes, *rows):
        self.minutes, lines = minutes, [",".join([*COLUMNS, "as_of"])]
        for *start, since, weight in rows:
            cells = *start, None if since is None else self.at(since), weight, self.at(minutes)
            lines.append(",".join("" if cell is None else str(cell) for cell in cells))
        self.write("\n".join(lines) + "\n")
        return self.look()

    def look(self):
        self.watch.look()
        return status_in(self.out)["state"]

    def loads(self):
        """By lot and step: the tool, and the minute."""
        return {
            (row["lot"], int(row["step"])): (
                row["tool"],
                (datetime.fromisoformat(row["start_time"]) - MORNING).seconds / 60,
            )
            for row in dispatch_list(self.out)
        }

    def plan_count(self):
        return len(self.store.runs(self.watch.case_id))


def status_in(folder):
    return json.loads((folder / "status.json").read_text())


def dispatch_list(folder):
    return list(csv.DictReader((folder / "dispatch.csv").read_text().splitlines()))


class Mes:
    """The fab's database, with a table `wip`."""

    def __init__(self, address, *rows):
        self.address, self._engine = address, create_engine(address, poolclass=NullPool)
        self.run("DROP TABLE IF EXISTS wip")
        self.run("DROP TABLE IF EXISTS dispatch_list")
        self.run(
            "CREATE TABLE wip (lot TEXT, route TEXT, step INT, state TEXT, tool TEXT, since TIMESTAMP, weight NUMERIC)"
        )
        for row in rows:
            self.run(f"INSERT INTO wip VALUES (:{', :'.join(COLUMNS)})", **dict(zip(COLUMNS, row, strict=True)))

    def run(self, statement, **values):
        with self._engine.begin() as connection:
            found = connection.execute(text(statement), values)
            return [tuple(row) for row in found] if found.returns_rows else None
