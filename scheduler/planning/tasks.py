"""Many independent solves, on this machine's cores or on a Dask cluster. Both are a `concurrent.futures.Executor`."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

from scheduler.engine.depth import Depth
from scheduler.engine.solve import solve_floor
from scheduler.model.case import Case
from scheduler.model.errors import InputError, NoPlanError
from scheduler.model.floor import Floor
from scheduler.model.result import Progress, Result
from scheduler.model.schedule import Schedule
from scheduler.model.settings import Settings
from scheduler.model.wording import moment_text
from scheduler.planning.past.started import floor_at
from scheduler.planning.replan import with_notes

Outcome = TypeVar("Outcome")
CONNECT_SECONDS = 10


@dataclass(frozen=True)
class Workers:
    """`cluster` is a Dask scheduler's address. Without one, `count` threads do the work: one per core by default."""

    cluster: str | None = None
    count: int | None = None


@dataclass(frozen=True)
class Effort:
    """What a comparison, a sweep or a study needs from whoever runs it."""

    workers: Workers
    progress: Callable[[Progress], None]
    stop: threading.Event


def solve_task(
    case: Case,
    settings: Settings,
    initial: Schedule | None,
    past: tuple[Schedule, float] | None,
    stop: threading.Event | None = None,
    depth: Depth = Depth.COMPARED,
) -> Result | NoPlanError:
    """Solves on one core, so that every task has the same means. A `NoPlanError` is returned, not raised.

    With `past`, a (schedule, time), it is a replan: the floor has followed that schedule until that time.
    """
    solve = partial(solve_floor, settings=replace(settings, workers=1), progress=None, stop=stop, initial=initial)
    try:
        if past is None:
            return solve(Floor.to_solve(case), depth=depth)
        floor, notes = floor_at(case, past[0].counted_from(case.start), past[1])
        return with_notes(notes, partial(solve, floor, depth=Depth.PLAN_ONLY if depth is Depth.QUICK else depth))
    except NoPlanError as error:
        return error
    except InputError as error:
        if past is None:
            raise
        advice = f"The floor has followed the plan until {moment_text(case, past[1])}, and no change can undo that."
        return NoPlanError(f"{advice} {error.problems[0]}")


def run_tasks(
    tasks: Sequence[Callable[..., Outcome]], workers: Workers, stop: threading.Event
) -> Iterator[tuple[int, Outcome]]:
    """Yield (index, outcome) as tasks finish, until `stop` is set. A task takes an optional `stop` of its own."""
    abandon = threading.Event()
    with _executor(workers) as (executor, require_workers):
        # An event cannot travel to a cluster; there, a task that has begun runs out and is ignored.
        calls = tasks if workers.cluster else [partial(task, stop=abandon) for task in tasks]
        pending = {executor.submit(call): index for index, call in enumerate(calls)}
        try:
            while pending and not stop.is_set():
                require_workers()
                for future in wait(pending, 0.1, FIRST_COMPLETED).done:
                    yield pending.pop(future), future.result()
        finally:
            abandon.set()


@contextmanager
def _executor(workers: Workers) -> Iterator[tuple[Executor, Callable[[], None]]]:
    """Yields an executor, and a function that raises if no worker is left: Dask would wait for ever for new ones."""
    if not workers.cluster:
        pool = ThreadPoolExecutor(Settings(workers=workers.count).thread_count, "task")
        try:
            yield pool, lambda: None
        finally:
            pool.shutdown(cancel_futures=True)
        return
    try:
        from distributed import Client, KilledWorker
    except ImportError as error:
        raise InputError("A cluster needs Dask. Install Diffusion Planner with its `cluster` extra.") from error
    try:
        client = Client(workers.cluster, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {workers.cluster}. Check the address, like tcp://host:8786."
        ) from error
    with client:  # Dask gives the tasks of a lost worker to the others, and drops those of a client that closes
        try:
            yield client.get_executor(pure=False), partial(client.wait_for_workers, 1, timeout=CONNECT_SECONDS)
        except (OSError, CancelledError, KilledWorker) as error:
            raise InputError(
                f"The cluster at {workers.cluster} has no workers, or has lost them. Restart it, and try again."
            ) from error
