"""Solves runs in a background thread, one at a time, since each uses every core."""

import logging
import queue
import threading
from dataclasses import dataclass, field

from scheduler.errors import InputError, NoPlanError
from scheduler.result import Progress
from scheduler.solve import solve
from scheduler.workspace.store import DONE, FAILED, RUNNING, Run, Store

log = logging.getLogger(__name__)


@dataclass
class _Live:
    run: Run
    stop: threading.Event = field(default_factory=threading.Event)
    progress: Progress = field(default_factory=lambda: Progress("Starting"))


class Runner:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._live: dict[str, _Live] = {}
        self._queue: queue.SimpleQueue[_Live] = queue.SimpleQueue()
        threading.Thread(target=self._work, name="solver", daemon=True).start()

    def submit(self, run: Run) -> None:
        self._live[run.id] = _Live(run)
        self._queue.put(self._live[run.id])

    def progress(self, run_id: str) -> Progress | None:
        return live.progress if (live := self._live.get(run_id)) else None

    def stop(self, run_id: str) -> None:
        if live := self._live.get(run_id):
            live.stop.set()

    def _work(self) -> None:
        while True:
            live = self._queue.get()
            self._solve(live)
            del self._live[live.run.id]

    def _solve(self, live: _Live) -> None:
        run = live.run
        self._store.update_run(run.id, RUNNING)
        try:
            result = solve(
                run.inputs.case, run.settings, lambda progress: setattr(live, "progress", progress), live.stop
            )
            self._store.update_run(run.id, DONE, result)
        except (InputError, NoPlanError) as error:
            self._store.update_run(run.id, FAILED, error=str(error), set_aside=getattr(error, "set_aside", ()))
        except Exception as error:
            log.exception("Run %s failed", run.id)
            self._store.update_run(run.id, FAILED, error=f"The solver failed: {type(error).__name__}: {error}")
