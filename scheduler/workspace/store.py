"""The cases and runs of this server process, shared by every browser."""

import secrets
import threading
from dataclasses import dataclass, replace

from scheduler.result import Result
from scheduler.settings import Settings
from scheduler.workspace.codec import Inputs

QUEUED, RUNNING, DONE, FAILED = "queued", "running", "done", "failed"


class EditConflictError(RuntimeError):
    """Someone else saved a change first."""


@dataclass(frozen=True)
class SavedCase:
    id: str
    name: str
    revision: int
    inputs: Inputs


@dataclass(frozen=True)
class Run:
    id: str
    case_id: str
    name: str
    inputs: Inputs
    settings: Settings
    status: str = QUEUED
    result: Result | None = None
    error: str = ""
    set_aside: tuple[str, ...] = ()  # lots without which a failed run could succeed

    @property
    def active(self) -> bool:
        return self.status in (QUEUED, RUNNING)


class Store:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._cases: dict[str, SavedCase] = {}
        self._runs: dict[str, Run] = {}

    def add_case(self, name: str, inputs: Inputs) -> SavedCase:
        case = SavedCase(secrets.token_hex(6), name, 1, inputs)
        self._cases[case.id] = case
        return case

    def case(self, case_id: str) -> SavedCase | None:
        return self._cases.get(case_id)

    def update_case(self, seen: SavedCase, inputs: Inputs) -> SavedCase:
        with self._lock:
            if self._cases[seen.id].revision != seen.revision:
                raise EditConflictError
            self._cases[seen.id] = replace(seen, revision=seen.revision + 1, inputs=inputs)
            return self._cases[seen.id]

    def add_run(self, case: SavedCase, name: str, settings: Settings) -> Run:
        run = Run(secrets.token_hex(6), case.id, name, case.inputs, settings)
        self._runs[run.id] = run
        return run

    def run(self, run_id: str) -> Run | None:
        return self._runs.get(run_id)

    def update_run(
        self, run_id: str, status: str, result: Result | None = None, error: str = "", set_aside: tuple[str, ...] = ()
    ) -> None:
        self._runs[run_id] = replace(self._runs[run_id], status=status, result=result, error=error, set_aside=set_aside)
