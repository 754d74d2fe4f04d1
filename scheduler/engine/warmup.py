"""Gets the kernels ready before any clock starts, by running each search on a tiny case.

The first time on a machine, that compiles them. It happens in child processes, which use several cores and leave
this one responsive; they fill the cache that this process then loads. Only the parts that are asked for are compiled.
"""

import contextlib
import gc
import os
import subprocess
import sys
import threading
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np
from numba.core import event

from scheduler.engine.annealing.anneal import anneal
from scheduler.engine.annealing.chain import new_chain
from scheduler.engine.annealing.operators import OperatorWeights
from scheduler.engine.compiled.cache import cache_folder
from scheduler.engine.compiled.linking import remember_signatures
from scheduler.engine.dispatching.first_come import dispatch
from scheduler.engine.exact.bound import lower_bound
from scheduler.engine.first_plan.completing import repaired
from scheduler.engine.monitor import Monitor
from scheduler.engine.ordering.convoys import convoys_of
from scheduler.engine.ordering.lineup import new_lineups
from scheduler.engine.ordering.shifting import anneal_order
from scheduler.engine.problem import build_problem
from scheduler.engine.published.dbsa import Dbsa
from scheduler.engine.published.encoding import new_decoder
from scheduler.engine.published.regrouping import regroup
from scheduler.engine.timing.board import new_board
from scheduler.engine.timing.layout import Layout, load_board
from scheduler.engine.timing.lp import time_board_with_lp
from scheduler.model.case import Case, Tool
from scheduler.model.lot import Lot, Step
from scheduler.model.settings import Settings

OPENING, ANNEALING, PUBLISHED = "opening", "annealing", "published"
DEFAULT_PARTS = OPENING, ANNEALING
FUNCTIONS = {OPENING: 98, ANNEALING: 126, PUBLISHED: 60}  # roughly how many each compiles, for the progress bar
_lock = threading.Lock()
_started: dict[str, Future[None]] = {}
_compiled = Counter[str]()


def start_warm_up(parts: Sequence[str] = DEFAULT_PARTS) -> list[Future[None]]:
    """Start getting these parts ready in the background, once per process, and return a future for each."""
    with _lock:
        for part in parts:
            if part not in _started:
                _started[part] = Future()
                threading.Thread(target=_warm_up, args=[part], name=f"warm-up: {part}", daemon=True).start()
        return [_started[part] for part in parts]


def warm_up(parts: Sequence[str] = DEFAULT_PARTS) -> None:
    for each in start_warm_up(parts):
        each.result()


def share_compiled(parts: Sequence[str]) -> float | None:
    """Return the compiled share of the slowest part, from 0 to 1, or None if all only have to be loaded."""
    missing = [part for part in parts if not (_started[part].done() or _marker(part).exists())]
    return min((min(_compiled[part] / FUNCTIONS[part], 0.99) for part in missing), default=None)


def _marker(part: str) -> Path:
    return cache_folder() / f"{part}-{sys.implementation.cache_tag}-{_install_id()}"


def _install_id() -> str:
    """Identify this installation, since numba recompiles when a source file has a new path or date."""
    source = Path(__file__).stat()
    return f"{source.st_ino}-{source.st_mtime_ns}"


def _warm_up(part: str) -> None:
    try:
        if not _marker(part).exists():
            with contextlib.suppress(OSError):  # without a cache or child processes, compile here instead
                _compile_in_child(part)
        _exercise(part)
        _started[part].set_result(None)
    except Exception as error:
        _started[part].set_exception(error)


def _compile_in_child(part: str) -> None:
    cache_folder().mkdir(parents=True, exist_ok=True)
    if not os.access(cache_folder(), os.W_OK):
        return
    home = Path(__file__).parents[2]  # so that `-m` finds this copy of the package
    command = [sys.executable, "-m", __name__, part]
    with subprocess.Popen(command, cwd=home, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
        for _ in child.stdout or ():
            _compiled[part] += 1
    if child.returncode == 0:
        _marker(part).touch()


def _exercise(part: str) -> None:
    lots = tuple(Lot(name, (Step(1, "clean", qtl=9), Step(2, "bake"))) for name in "ab")
    tools = Tool("bench", "wet", 1), Tool("furnace", "hot", 2)
    problem = build_problem(Case(lots, tools, {"clean": {"bench": 1}, "bake": {"furnace": 5}}))
    settings = Settings(algorithm="dbsa", population=2, iterations=1, local_search=1, workers=1)
    layout = Layout(np.array([0, 1, 0, 1]), np.array([0, 2, 1, 2]), np.zeros(0, np.int64))
    with ThreadPoolExecutor(1) as pool:
        if part == ANNEALING:
            chain = new_chain(problem, OperatorWeights(problem).operators, 9)
            load_board(chain.board, layout)
            anneal(chain, 0, 0, 1.0, 1.0, 0, np.ones(1, np.int8))
        elif part == OPENING:
            dispatch(problem)
            repaired(new_board(problem), layout)
            load_board(board := new_board(problem), layout)
            time_board_with_lp(board)
            lower_bound(problem, layout, tardiness=False)
            anneal_order(
                new_lineups(problem, convoys_of(problem, layout), None, 1)[0], 0, 1.0, 1.0, 0, np.ones(1, np.int8)
            )
        else:
            Dbsa.run(problem, settings, Monitor(settings, pool, lambda: False, lambda _: None))
            regroup(new_decoder(problem), layout.tools.astype(np.int32))


class _LinePerFunction(event.Listener):
    def on_start(self, _: object) -> None:
        pass

    def on_end(self, _: object) -> None:
        with contextlib.suppress(OSError):  # if the parent has gone, the cache is still worth filling
            print(flush=True)


if __name__ == "__main__":
    gc.disable()
    remember_signatures()
    event.register("numba:compile", _LinePerFunction())
    _exercise(sys.argv[1])
    os._exit(0)  # tidying up the compiler's objects would take most of a second
