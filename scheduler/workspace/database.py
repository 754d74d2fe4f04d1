"""The SQLite file: its format version, its migrations, and which servers are using it."""

import contextlib
import json
import secrets
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from filelock import BaseFileLock, FileLock

from scheduler.model.errors import InputError, StorageError
from scheduler.workspace.migrations import FORMAT_VERSION, upgrade

FILE_NAME = "workspace.db"

TABLES = (
    """CREATE TABLE cases (
        id TEXT PRIMARY KEY, name TEXT NOT NULL, revision INTEGER NOT NULL, changed TEXT NOT NULL,
        inputs TEXT NOT NULL)""",
    """CREATE TABLE scenarios (
        id TEXT PRIMARY KEY, case_id TEXT NOT NULL REFERENCES cases ON DELETE CASCADE, name TEXT NOT NULL,
        revision INTEGER NOT NULL, changes TEXT NOT NULL)""",
    """CREATE TABLE runs (
        id TEXT PRIMARY KEY, case_id TEXT NOT NULL REFERENCES cases ON DELETE CASCADE, name TEXT NOT NULL,
        kind TEXT NOT NULL, created TEXT NOT NULL, status TEXT NOT NULL, server TEXT NOT NULL,
        fingerprint TEXT NOT NULL, total REAL, settings TEXT NOT NULL, failure TEXT, inputs TEXT NOT NULL,
        request TEXT NOT NULL, result TEXT, findings TEXT)""",
    "CREATE TABLE preferences (name TEXT PRIMARY KEY, value TEXT NOT NULL)",
)
LATER_TABLES = (  # format 1 has none of these
    """CREATE TABLE IF NOT EXISTS live (
        case_id TEXT PRIMARY KEY REFERENCES cases ON DELETE CASCADE, source TEXT NOT NULL UNIQUE, server TEXT NOT NULL,
        status TEXT NOT NULL, record TEXT NOT NULL)""",
    """CREATE TABLE IF NOT EXISTS uploads (
        case_id TEXT NOT NULL REFERENCES cases ON DELETE CASCADE, name TEXT NOT NULL, content BLOB NOT NULL,
        tables TEXT NOT NULL)""",
)
UPGRADED_COLUMNS = "settings", "inputs", "request", "result", "findings"


class Database:
    def __init__(self, folder: Path) -> None:
        self.path, self._servers, self.server = folder / FILE_NAME, folder / "servers", secrets.token_hex(6)
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._servers.mkdir(exist_ok=True)
            self._migrate()
            self._let_readers_pass()
            self._presence = self._lock(self.server)
        except (OSError, StorageError, sqlite3.Error, json.JSONDecodeError, LookupError) as error:
            advice = "Nothing was changed. Restore it from a backup, or set DIFFUSION_PLANNER_HOME to another folder."
            cause = error.__cause__ if isinstance(error, StorageError) else error
            raise InputError(f"The saved work in {self.path} cannot be opened: {cause}. {advice}") from error
        for file in self._servers.glob("*.lock"):
            self.is_running(file.stem)

    @contextlib.contextmanager
    def transaction(self, writes: bool = True) -> Iterator[sqlite3.Connection]:
        """Yields a new connection in a transaction, so any thread can call this.

        Raises `StorageError` if the file is locked, damaged or cannot be written.
        """
        try:
            with contextlib.closing(sqlite3.connect(self.path, timeout=30, isolation_level=None)) as connection:
                connection.row_factory = sqlite3.Row
                connection.execute("PRAGMA foreign_keys = ON")
                connection.execute("PRAGMA secure_delete = ON")  # deleted fab data must not linger in the file
                connection.execute("BEGIN IMMEDIATE" if writes else "BEGIN")
                with connection:
                    yield connection
        except sqlite3.DatabaseError as error:
            is_damaged = type(error) is sqlite3.DatabaseError
            if not (is_damaged or isinstance(error, sqlite3.OperationalError)):
                raise
            advice = "Free some disk space, or make the file writable, and try again."
            if is_damaged:
                advice = "The file is damaged. Restore it from a backup."
            elif "locked" in str(error):
                advice = "Another program is holding it. Close that one, and try again."
            raise StorageError(
                f"The saved work in {self.path} cannot be {'written' if writes else 'read'}: {error}. {advice}"
            ) from error

    def is_running(self, server: str) -> bool:
        """Whether that server is alive.

        If it is not, its lock file is deleted. Each server locks a file for as long as it lives, and the system frees
        the lock however the server ends.
        """
        if server == self.server:
            return True
        try:
            self._lock(server).release()
        except OSError:  # it is held, or cannot even be tried
            return True
        with contextlib.suppress(OSError):
            (self._servers / f"{server}.lock").unlink()
        return False

    def close(self) -> None:
        self._presence.release()

    def _lock(self, server: str) -> BaseFileLock:
        """Takes that server's lock. Raises `filelock.Timeout`, an `OSError`, if it is held."""
        lock = FileLock(self._servers / f"{server}.lock", blocking=False, thread_local=False)
        lock.acquire()
        return lock

    def _let_readers_pass(self) -> None:
        """Turns on the write-ahead log, so that no reader blocks a writer. A busy or read-only file does without."""
        with (
            contextlib.suppress(sqlite3.OperationalError),
            contextlib.closing(sqlite3.connect(self.path, timeout=1)) as file,
        ):
            file.execute("PRAGMA journal_mode = WAL")

    def _migrate(self) -> None:
        """Creates or upgrades the file in one transaction, so a failure leaves it as it was."""
        with self.transaction(writes=False) as connection:
            if connection.execute("PRAGMA user_version").fetchone()[0] == FORMAT_VERSION:
                return
        with self.transaction() as connection:
            version = connection.execute("PRAGMA user_version").fetchone()[0]
            if version > FORMAT_VERSION:
                raise InputError(f"{self.path} was saved by a newer Diffusion Planner. Upgrade this one to open it.")
            for statement in LATER_TABLES if version else (*TABLES, *LATER_TABLES):
                connection.execute(statement)
            for row in connection.execute("SELECT id FROM cases").fetchall():
                _upgrade_case(connection, row["id"], version)
            connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


def _upgrade_case(connection: sqlite3.Connection, case_id: str, version: int) -> None:
    inputs = json.loads(connection.execute("SELECT inputs FROM cases WHERE id = ?", [case_id]).fetchone()[0])
    runs = [
        {"id": row["id"], "kind": row["kind"], "fingerprint": row["fingerprint"]}
        | {c: json.loads(row[c] or "null") for c in UPGRADED_COLUMNS}
        for row in connection.execute("SELECT * FROM runs WHERE case_id = ?", [case_id])
    ]
    upgrade({"inputs": inputs, "runs": runs}, version)
    connection.execute("UPDATE cases SET inputs = ? WHERE id = ?", [json.dumps(inputs), case_id])
    assignments = ", ".join(f"{column} = ?" for column in (*UPGRADED_COLUMNS, "fingerprint"))
    for run in runs:
        texts = [None if run[column] is None else json.dumps(run[column]) for column in UPGRADED_COLUMNS]
        connection.execute(f"UPDATE runs SET {assignments} WHERE id = ?", [*texts, run["fingerprint"], run["id"]])
