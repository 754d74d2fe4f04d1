"""Works off runs in a background thread, one at a time, since each uses every core."""

import logging
import queue
import threading
import time
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from scheduler.model.errors import InputError, NoPlanError
from scheduler.model.result import Progress, Result
from scheduler.model.schedule import Schedule
from scheduler.model.wording import listed
from scheduler.planning.tasks import Effort, Workers
from scheduler.workspace.jobs import JOBS
from scheduler.workspace.records import DONE, FAILED, RUNNING, Run
from scheduler.workspace.store import Store

CHECKPOINT_SECONDS = 2.0
log = logging.getLogger(__name__)


@dataclass
class _Live:
    stop: threading.Event = field(default_factory=threading.Event)
    progress: Progress | None = None  # None while it waits its turn
    saved: Schedule | None = None
    next_checkpoint: float = 0.0


class Runner:
    def __init__(self, store: Store, workers: Workers) -> None:
        self._store, self._workers = store, workers
        self._live: dict[str, _Live] = {}
        self._lock, self._exiting = threading.Lock(), False
        self._queue: queue.SimpleQueue[str] = queue.SimpleQueue()
        threading.Thread(target=self._work, name="runner", daemon=True).start()
        # Python waits for the search's threads before it runs `atexit` functions; this hook comes before that.
        threading._register_atexit(self._abandon)  # type: ignore[attr-defined]

    def submit(self, run_id: str) -> None:
        with self._lock:
            if run_id not in self._live:
                self._live[run_id] = _Live()
                self._queue.put(run_id)

    def progress(self, run_id: str) -> Progress | None:
        return live.progress if (live := self._live.get(run_id)) else None

    def runs_ahead(self, run_id: str) -> int | None:
        """Returns how many runs are ahead of this one, or None if it is not queued or running on this server."""
        order = list(self._live)
        return order.index(run_id) if run_id in order else None

    def stop(self, run_id: str) -> None:
        with self._lock:
            live = self._live.get(run_id)
            if live and live.progress:
                live.stop.set()
            elif live:
                del self._live[run_id]
                self._store.update_run(run_id, FAILED, failure={"message": "It was cancelled before it started."})

    def _abandon(self) -> None:
        """End the search without saving an outcome, so that the run comes back as interrupted."""
        self._exiting = True
        for live in list(self._live.values()):
            live.stop.set()

    def _save(self, run_id: str, status: str, *outcome: Any, **failure: Any) -> None:
        if not self._exiting:
            self._store.update_run(run_id, status, *outcome, **failure)

    def _work(self) -> None:
        while not self._exiting:
            try:
                run_id = self._queue.get(timeout=CHECKPOINT_SECONDS)
            except queue.Empty:
                self._store.save_pending()
                continue
            with self._lock:
                if (live := self._live.get(run_id)) is None:
                    continue
                live.progress = Progress("Starting")
            try:
                self._run(run_id, live)
            except Exception as error:  # it could not even be read; the next run may still work
                self._save(run_id, FAILED, failure={"message": str(error)})
            del self._live[run_id]

    def _run(self, run_id: str, live: _Live) -> None:
        run = self._store.run(run_id)
        if run is None:
            return
        try:
            self._save(run_id, RUNNING)
            effort = Effort(self._workers, partial(self._on_progress, run, live), live.stop)
            for result, findings in JOBS[run.kind](run, effort):
                self._save(run_id, RUNNING, result, findings)
            self._save(run_id, DONE)
        except (InputError, NoPlanError) as error:
            self._save(run_id, FAILED, failure={"message": str(error), "set_aside": getattr(error, "set_aside", ())})
        except Exception as error:
            if self._exiting:
                return
            log.exception("Run %s failed", run_id)
            self._save(run_id, FAILED, failure={"message": f"The run failed: {type(error).__name__}: {error}"})

    def _on_progress(self, run: Run, live: _Live, progress: Progress) -> None:
        live.progress = progress
        if progress.schedule and progress.schedule is not live.saved and time.monotonic() >= live.next_checkpoint:
            self._save(run.id, RUNNING, _checkpoint(run, progress, progress.schedule))
            live.saved, live.next_checkpoint = progress.schedule, time.monotonic() + CHECKPOINT_SECONDS


def _checkpoint(run: Run, progress: Progress, schedule: Schedule) -> Result:
    planned = {placed.lot for placed in schedule.placements}
    absent = tuple(lot.name for lot in run.inputs.case.under(schedule).lots if lot.name not in planned)
    notes = ["This is the last plan that the run saved. Its QTL margins were not widened."]
    notes += [f"Not in this plan: {listed(list(absent), len(absent))}."] if absent else []
    seconds = max((point.seconds for point in progress.convergence), default=0.0)
    case, now = run.inputs.case.without(absent).under(schedule), schedule.now
    return Result(
        case,
        run.settings,
        schedule,
        None,
        progress.convergence,
        0,
        seconds,
        True,
        tuple(notes),
        set_aside=absent,
        now=now,
    )
