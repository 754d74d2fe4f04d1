"""Reads and writes saved work. Every method is one transaction, and safe from any thread or process."""

import itertools
import json
import secrets
import sqlite3
import threading
from dataclasses import fields
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

from scheduler.model.errors import StorageError
from scheduler.model.result import Result
from scheduler.model.settings import Settings
from scheduler.planning.changes import Change
from scheduler.reading.case_inputs import Inputs
from scheduler.workspace.codec import Json, encode_inputs, encode_result
from scheduler.workspace.database import Database
from scheduler.workspace.records import (
    INTERRUPTED,
    QUEUED,
    RUNNING,
    SUSTAINED,
    Run,
    RunSummary,
    SavedCase,
    Scenario,
    Upload,
    inputs_from,
)

Table = Literal["cases", "scenarios", "runs"]
SUMMARY_COLUMNS = [field.name for field in fields(RunSummary)]
JSON_COLUMNS = ["settings", "failure", "inputs", "request", "result", "findings"]


class EditConflictError(RuntimeError):
    """Someone else changed or deleted this first."""


class Store:
    def __init__(self, folder: Path) -> None:
        self.database = Database(folder)
        self._unsaved: dict[str, Json] = {}  # updates that are not written yet, by run id; reads include them
        self._saving = threading.Lock()
        self.trouble = ""  # why those updates could not be written, or empty

    def add_case(self, name: str, inputs: Inputs) -> SavedCase:
        with self.database.transaction() as connection:
            return insert_case(connection, name, inputs)

    def case(self, case_id: str) -> SavedCase | None:
        rows = self._read("SELECT * FROM cases WHERE id = ?", case_id)
        return next(
            (SavedCase(row["id"], row["name"], row["revision"], inputs_from(row["inputs"])) for row in rows), None
        )

    def revision(self, case_id: str) -> int:
        """Returns the case's revision, which rises with each change, or 0 if there is no such case."""
        return next((row["revision"] for row in self._read("SELECT revision FROM cases WHERE id = ?", case_id)), 0)

    def case_names(self) -> dict[str, str]:
        """Maps each case's id to its name, the most recently changed first."""
        return {
            row["id"]: row["name"] for row in self._read("SELECT id, name FROM cases ORDER BY changed DESC, rowid DESC")
        }

    def update_case(self, seen: SavedCase, inputs: Inputs) -> SavedCase:
        self._revise("cases", seen.id, seen.revision, inputs=_case_text(inputs), changed=_now())
        return SavedCase(seen.id, seen.name, seen.revision + 1, inputs)

    def add_scenario(self, case_id: str, name: str, changes: list[Change]) -> Scenario:
        with self.database.transaction() as connection:
            return insert_scenario(connection, case_id, name, changes)

    def scenarios(self, case_id: str) -> list[Scenario]:
        rows = self._read("SELECT * FROM scenarios WHERE case_id = ? ORDER BY rowid", case_id)
        return [Scenario(row["id"], case_id, row["name"], row["revision"], json.loads(row["changes"])) for row in rows]

    def update_scenario(self, seen: Scenario, changes: list[Change], name: str = "") -> None:
        self._revise("scenarios", seen.id, seen.revision, changes=json.dumps(changes), name=name or seen.name)

    def add_run(
        self,
        case: SavedCase,
        name: str,
        kind: str,
        inputs: Inputs,
        settings: Settings,
        request: Json,
        fingerprint: str = "",
    ) -> str:
        """Adds a queued run, and returns its id.

        Give `fingerprint` if it carries on from an older state of the case.
        """
        texts = {
            "inputs": encode_inputs(inputs, with_history=kind in SUSTAINED),
            "settings": settings.chosen,
            "request": request,
        }
        values = {
            "case_id": case.id,
            "name": name,
            "kind": kind,
            "created": _now(),
            "fingerprint": fingerprint or case.inputs.fingerprint,
        }
        with self.database.transaction() as connection:
            encoded = {column: json.dumps(value) for column, value in texts.items()}
            return insert(connection, "runs", status=QUEUED, server=self.database.server, **values, **encoded)

    def run(self, run_id: str) -> Run | None:
        rows = self._runs("SELECT * FROM runs WHERE id = ?", run_id)
        return next(
            (Run(**{c: row[c] for c in SUMMARY_COLUMNS}, texts={c: row[c] for c in JSON_COLUMNS}) for row in rows), None
        )

    def runs(self, case_id: str | None = None) -> list[RunSummary]:
        """Returns the runs of one case, or of all cases, the newest first."""
        query = (
            f"SELECT {', '.join(SUMMARY_COLUMNS)} FROM runs WHERE case_id = coalesce(?, case_id) ORDER BY rowid DESC"
        )
        return [RunSummary(**{c: row[c] for c in SUMMARY_COLUMNS}) for row in self._runs(query, case_id)]

    def update_run(
        self,
        run_id: str,
        status: str,
        result: Result | None = None,
        findings: Json | None = None,
        failure: Json | None = None,
    ) -> None:
        """Sets the run's status and failure. A result or findings saved earlier stay unless new ones are given."""
        values: Json = {"status": status, "server": self.database.server, "failure": failure and json.dumps(failure)}
        if result:
            values |= {"result": json.dumps(encode_result(result)), "total": result.total_cycle_time}
        if findings:
            values["findings"] = json.dumps(findings)
        with self._saving:
            self._unsaved[run_id] = self._unsaved.get(run_id, {}) | values
        self.save_pending()

    def save_pending(self) -> None:
        """Writes the unsaved updates of runs. If that fails, they are kept for the next try, and `trouble` says why."""
        with self._saving:
            try:
                for run_id, values in list(self._unsaved.items()):
                    self._write(f"UPDATE runs SET {_assignments(values)} WHERE id = ?", *values.values(), run_id)
                    del self._unsaved[run_id]
                self.trouble = ""
            except StorageError as error:
                self.trouble = str(error)

    def rename(self, table: Table, item_id: str, name: str) -> None:
        self._write(f"UPDATE {table} SET name = ? WHERE id = ?", name, item_id)

    def delete(self, table: Table, item_id: str) -> None:
        """Deletes the item. Deleting a case also deletes its scenarios and runs."""
        self._write(f"DELETE FROM {table} WHERE id = ?", item_id)
        if table == "cases":  # a preference about one case ends in its id
            self._write("DELETE FROM preferences WHERE name LIKE '% ' || ?", item_id)

    def preference(self, name: str) -> Json:
        return next(
            (json.loads(row["value"]) for row in self._read("SELECT value FROM preferences WHERE name = ?", name)), {}
        )

    def set_preference(self, name: str, value: Json) -> None:
        self._write("INSERT OR REPLACE INTO preferences VALUES (?, ?)", name, json.dumps(value))

    def note_upload(self, case_id: str, upload: Upload) -> None:
        self.set_preference(f"upload {case_id}", {"runs_before": [run.id for run in self.runs(case_id)[:1]]})
        self.keep_upload(case_id, upload)

    def keep_upload(self, case_id: str, upload: Upload) -> None:
        """Stores the upload in place of the case's previous one."""
        rows = [(case_id, name, content, json.dumps(upload.tables)) for name, content in upload.files]
        with self.database.transaction() as connection:
            connection.execute("DELETE FROM uploads WHERE case_id = ?", [case_id])
            connection.executemany("INSERT INTO uploads VALUES (?, ?, ?, ?)", rows)

    def has_upload(self, case_id: str) -> bool:
        return bool(self._read("SELECT 1 FROM uploads WHERE case_id = ? LIMIT 1", case_id))

    def last_upload(self, case_id: str) -> Upload | None:
        rows = self._read("SELECT * FROM uploads WHERE case_id = ? ORDER BY rowid", case_id)
        return Upload([(row["name"], row["content"]) for row in rows], json.loads(rows[0]["tables"])) if rows else None

    def has_upload_since(self, run: RunSummary) -> bool:
        """Whether files were uploaded into the run's case after it began."""
        order = [each.id for each in self.runs(run.case_id)]
        return any(
            key in order[: order.index(run.id) + 1]
            for key in self.preference(f"upload {run.case_id}").get("runs_before", ())
        )

    def _runs(self, query: str, *values: object) -> list[Json]:
        self._mark_interrupted()
        unsaved = dict(self._unsaved)  # first, so that a write in between is seen in one or the other
        return [dict(row) | unsaved.get(row["id"], {}) for row in self._read(query, *values)]

    def _mark_interrupted(self) -> None:
        for row in self._read("SELECT id, server FROM runs WHERE status IN (?, ?)", QUEUED, RUNNING):
            if row["id"] not in self._unsaved and not self.database.is_running(row["server"]):
                query = "UPDATE runs SET status = ? WHERE id = ? AND status IN (?, ?)"
                try:
                    self._write(query, INTERRUPTED, row["id"], QUEUED, RUNNING)
                except StorageError:
                    self.update_run(row["id"], INTERRUPTED)

    def _revise(self, table: Table, item_id: str, revision: int, **values: str) -> None:
        query = f"UPDATE {table} SET revision = revision + 1, {_assignments(values)} WHERE id = ? AND revision = ?"
        if not self._write(query, *values.values(), item_id, revision):
            raise EditConflictError

    def _read(self, query: str, *values: object) -> list[sqlite3.Row]:
        with self.database.transaction(writes=False) as connection:
            return connection.execute(query, values).fetchall()

    def _write(self, query: str, *values: object) -> int:
        with self.database.transaction() as connection:
            return connection.execute(query, values).rowcount


def insert(connection: sqlite3.Connection, table: Table, **values: Any) -> str:
    values["id"] = secrets.token_hex(8)
    connection.execute(
        f"INSERT INTO {table} ({', '.join(values)}) VALUES ({', '.join('?' * len(values))})", [*values.values()]
    )
    return values["id"]


def insert_case(connection: sqlite3.Connection, name: str, inputs: Inputs) -> SavedCase:
    name = _free_name(name, connection.execute("SELECT name FROM cases"))
    case_id = insert(connection, "cases", name=name, revision=1, changed=_now(), inputs=_case_text(inputs))
    return SavedCase(case_id, name, 1, inputs)


def insert_scenario(connection: sqlite3.Connection, case_id: str, name: str, changes: list[Change]) -> Scenario:
    name = _free_name(name, connection.execute("SELECT name FROM scenarios WHERE case_id = ?", [case_id]))
    scenario_id = insert(connection, "scenarios", case_id=case_id, name=name, revision=1, changes=json.dumps(changes))
    return Scenario(scenario_id, case_id, name, 1, changes)


def _case_text(inputs: Inputs) -> str:
    return json.dumps(encode_inputs(inputs, with_history=True))


def _free_name(wanted: str, rows: sqlite3.Cursor) -> str:
    taken = {row["name"] for row in rows}
    return next(name for n in itertools.count(1) if (name := f"{wanted} ({n})" if n > 1 else wanted) not in taken)


def _assignments(values: Json) -> str:
    return ", ".join(f"{column} = ?" for column in values)


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")
