"""Gets the kernels ready before any clock starts, by running each search on a tiny case.

The first time on a machine, that compiles them. It happens in child processes, which use several cores and leave
this one responsive; they fill the cache that this process then loads.
"""

import contextlib
import math
import os
import subprocess
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np

from scheduler.engine.annealing.replicas import Budget
from scheduler.engine.annealing.run import improve
from scheduler.engine.bound import lower_bound
from scheduler.engine.compiled.jit import cache_folder
from scheduler.engine.dispatch import dispatch
from scheduler.engine.monitor import Monitor
from scheduler.engine.problem import build_problem
from scheduler.engine.published.dbsa import Dbsa
from scheduler.engine.published.encoding import new_decoder
from scheduler.engine.published.regrouping import regroup
from scheduler.engine.timing.layout import Layout, Plan
from scheduler.engine.timing.score import Score
from scheduler.model.case import Case, Lot, Step, Tool
from scheduler.model.settings import Settings

PARTS = ("annealing", "the rest")  # of about equal compile time
_lock = threading.Lock()
_started: list[Future[None]] = []


def start_warm_up() -> Future[None]:
    """Begin in the background, once per process."""
    with _lock:
        if not _started:
            _started.append(Future())
            threading.Thread(target=_warm_up, args=_started, name="warm-up", daemon=True).start()
        return _started[0]


def is_compiling() -> bool:
    return not start_warm_up().done() and not _marker().exists()


def _marker() -> Path:
    return cache_folder() / f"compiled-{sys.implementation.cache_tag}-{_install_id()}"


def _install_id() -> str:
    """numba recompiles when a source file has a new path or date, as after reinstalling."""
    source = Path(__file__).stat()
    return f"{source.st_ino}-{source.st_mtime_ns}"


def _warm_up(done: Future[None]) -> None:
    try:
        if not _marker().exists():
            with contextlib.suppress(OSError):  # without a cache or child processes, compile here instead
                _compile_in_children()
        for part in PARTS:
            _exercise(part)
        done.set_result(None)
    except Exception as error:
        done.set_exception(error)


def _compile_in_children() -> None:
    cache_folder().mkdir(parents=True, exist_ok=True)
    if not os.access(cache_folder(), os.W_OK):
        return
    home = Path(__file__).parents[2]  # so that `-m` finds this copy of the package
    children = [
        subprocess.Popen([sys.executable, "-m", __name__, part], cwd=home, stderr=subprocess.DEVNULL) for part in PARTS
    ]
    if not any([child.wait() for child in children]):  # noqa: C419 - wait for all of them
        _marker().touch()


def _exercise(part: str) -> None:
    lots = tuple(Lot(name, (Step(1, "clean", qtl=9), Step(2, "bake"))) for name in "ab")
    tools = Tool("bench", "wet", 1), Tool("furnace", "hot", 2)
    problem = build_problem(Case(lots, tools, {"clean": {"bench": 1}, "bake": {"furnace": 5}}))
    settings = Settings(algorithm="dbsa", population=2, iterations=1, local_search=1, workers=1)
    layout = Layout(np.array([0, 1, 0, 1]), np.array([0, 2, 1, 2]))
    with ThreadPoolExecutor(1) as pool:
        monitor = Monitor(settings, pool, lambda: False, lambda _: None)
        if part == "annealing":
            monitor.offer(Plan(Score(0, 0, 1), layout))
            improve(problem, settings, monitor, Budget(1, math.inf))
        else:
            dispatch(problem)
            Dbsa.run(problem, settings, monitor)
            regroup(new_decoder(problem), layout.tools.astype(np.int32))
            lower_bound(problem, layout, tardiness=False)


if __name__ == "__main__":
    _exercise(sys.argv[1])
