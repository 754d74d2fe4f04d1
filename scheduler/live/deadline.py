"""A deadline of our own for a database or a file share, which may freeze without any error."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

from scheduler.model.errors import SourceError

DEADLINE_SECONDS = 120.0
STOP_SECONDS = 0.2  # how often to check for Stop
Answer = TypeVar("Answer")


class StoppedError(Exception):
    pass


def within_deadline(work: Callable[[threading.Event], Answer], what: str, stop: threading.Event) -> Answer:
    """Runs `work` in its own thread, and returns its answer.

    Raises `SourceError` after `DEADLINE_SECONDS`, and `StoppedError` once `stop` is set. The thread then runs on, so
    the event that `work` was given is set, and `work` must change nothing after that.
    """
    answer, given_up = Future[Answer](), threading.Event()

    def run() -> None:
        try:
            answer.set_result(work(given_up))
        except Exception as error:
            answer.set_exception(error)

    threading.Thread(target=run, name="deadline", daemon=True).start()  # a pool's thread would hold up the exit
    deadline = time.monotonic() + DEADLINE_SECONDS
    while not wait([answer], STOP_SECONDS).done:
        if stop.is_set():
            given_up.set()
            raise StoppedError
        if time.monotonic() > deadline:
            given_up.set()
            raise SourceError(
                f"{what} got no answer within {DEADLINE_SECONDS:g} s. Look for a lock, or a frozen server."
            )
    return answer.result()
