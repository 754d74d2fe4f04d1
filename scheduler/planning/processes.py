"""Runs tasks in child processes. A simulated floor is plain Python, so threads would take turns on one core."""

import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from multiprocessing import Pipe
from typing import TypeVar

from loky import get_reusable_executor

from scheduler.model.errors import InputError

Outcome = TypeVar("Outcome")
Advance = Callable[[float], None]
IDLE_SECONDS = 30  # a process waits so long for more work, as a new one takes seconds to load


def run_in_processes(
    tasks: Sequence[Callable[[Advance], Outcome]], count: int, advance: Advance, stop: threading.Event
) -> Iterator[tuple[int, Outcome]]:
    """Yield (index, outcome) as tasks finish, until `stop` is set.

    Each task is given a function, which it must call every so often with its progress. The value reaches `advance` in
    this process. After this generator has ended, the call raises an error, which ends the task.
    """
    executor = get_reusable_executor(count, timeout=IDLE_SECONDS, initializer=_ignore_interrupts)
    receiver, sender = Pipe(duplex=False)
    pending = {executor.submit(task, sender.send): index for index, task in enumerate(tasks)}
    try:
        while pending:
            finished = wait(pending, 0.1, FIRST_COMPLETED).done
            if stop.is_set():
                return
            while receiver.poll():
                advance(receiver.recv())
            for future in finished:
                yield pending.pop(future), future.result()
    except BrokenExecutor as error:
        raise InputError(
            "A simulation was ended from outside, perhaps for lack of memory. Use fewer workers."
        ) from error
    finally:
        for future in pending:
            future.cancel()
        receiver.close()


def _ignore_interrupts() -> None:
    """Ctrl+C reaches every process of a terminal, but only the parent knows how to stop calmly."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
