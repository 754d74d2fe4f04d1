"""The folder that a live plan goes to."""

import json
import time
from pathlib import Path
from typing import Any

from scheduler.analysis.differences import moved_steps
from scheduler.model.batches import list_batches
from scheduler.model.result import Result
from scheduler.model.schedule import Schedule
from scheduler.reports.folder import Files, write_files
from scheduler.reports.outputs import OPTIONAL_FILES, csv_bytes, history_file, output_files
from scheduler.workspace.live_cases import Status

STATUS_FILE = "status.json"
SLOW_FILES = "plan.xlsx", "report.html"
MOST_QUICK_STEPS = 300  # in a larger plan, the slow files are written after the dispatch list is out
REST = 20  # the slow files are not written again until this many times their writing time has passed
COLUMNS = "tool", "order", "batch", "recipe", "lot", "step", "start_time"


def dispatch_rows(result: Result) -> list[tuple[Any, ...]]:
    """A row per lot of each batch that has not started."""
    rows, orders = [], dict[str, int]()
    for batch in list_batches(result.case, result.schedule):
        if batch.running or result.schedule.has_started(batch.members[0]):
            continue
        order = orders[batch.tool.name] = orders.get(batch.tool.name, 0) + 1
        start = result.case.written_at(batch.start)
        rows += [(batch.tool.name, order, batch.name, batch.recipe, p.lot, str(p.step), start) for p in batch.members]
    return rows


class Folder:
    def __init__(self, path: Path) -> None:
        self.path, self._slow, self._rested_at = path, Files(), 0.0
        self._published = Files()

    def publish(self, result: Result, old: Schedule, status: Status) -> None:
        files = output_files(result) | history_file(result, self.path)
        files["moved.csv"] = lambda: moved_steps(result.case, old, result.schedule).to_csv(index=False).encode()
        files["dispatch.csv"] = lambda: csv_bytes(list(COLUMNS), dispatch_rows(result))
        files[STATUS_FILE] = lambda: _status_json(status)
        may_follow = len(result.schedule.placements) > MOST_QUICK_STEPS and (self.path / SLOW_FILES[0]).exists()
        self._slow = {name: files.pop(name) for name in SLOW_FILES if may_follow}
        self.path.mkdir(parents=True, exist_ok=True)
        write_files(files, self.path, OPTIONAL_FILES)
        self._published = files

    def catch_up(self) -> None:
        """Writes the slow files when their turn has come, and any that someone has deleted."""
        if deleted := {name: make for name, make in self._published.items() if not (self.path / name).exists()}:
            write_files(deleted, self.path)
        if self._slow and (began := time.monotonic()) >= self._rested_at:
            write_files(self._slow, self.path)  # if that fails, they are tried again
            self._published, self._slow = self._published | self._slow, {}
            self._rested_at = began + REST * (time.monotonic() - began)

    def tell(self, status: Status) -> None:
        content = _status_json(status)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            write_files({STATUS_FILE: lambda: content}, self.path)
        except OSError:  # a full disk has no room for a new file, so overwrite the old one in place
            with (self.path / STATUS_FILE).open("r+b") as file:
                file.write(content)
                file.truncate()


def _status_json(status: Status) -> bytes:
    fields = {name: getattr(status, name) for name in ("state", "message", "as_of", "planned_at")}
    return (json.dumps(fields, indent=2) + "\n").encode()
