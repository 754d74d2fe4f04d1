"""Start-up, search and Stop times against their targets. Run with nothing else running: python -m benchmarks.speed"""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import replace
from pathlib import Path

from benchmarks.targets import Targets
from scheduler import Settings, read_case, solve
from scheduler.model.case import Case
from scheduler.model.result import Progress
from scheduler.reading.building.whole_case import build_case
from scheduler.samples.catalogue import SAMPLE_FOLDER
from scheduler.samples.lot_generator import generate_tables

PAPER = Settings(algorithm="dbsa", population=100, iterations=150, local_search=40)


def overhead_of_a_process(cache: Path) -> float:
    """Seconds that `solve` takes beyond its search: imports, compiling or loading kernels, the LPs and the files."""
    command = [
        sys.executable,
        "-m",
        "scheduler",
        "solve",
        "lots-100",
        "--time-limit",
        "0.1",
        "--out",
        str(cache / "out"),
    ]
    began = time.perf_counter()
    subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": str(cache)}, check=True, capture_output=True)
    return time.perf_counter() - began - json.loads((cache / "out/summary.json").read_text())["search_seconds"]


def stop_delay(case: Case, settings: Settings) -> float:
    """Seconds from Stop to a finished, checked result."""
    stop, pressed = threading.Event(), []

    def press_stop() -> None:
        pressed.append(time.perf_counter())
        stop.set()

    timer = threading.Timer(5, press_stop)

    def arm(progress: Progress) -> None:
        if progress.phase != "Starting" and timer.ident is None:
            timer.start()

    solve(case, replace(settings, time_limit=60), arm, stop)
    return time.perf_counter() - pressed[0]


def seconds_to_first_plan(case: Case, settings: Settings | None = None) -> float:
    stop, seen, began = threading.Event(), [], time.perf_counter()

    def stop_at_first_plan(progress: Progress) -> None:
        if progress.schedule:
            seen.append(time.perf_counter())
            stop.set()

    solve(case, settings, stop_at_first_plan, stop)
    return seen[0] - began


def main() -> None:
    targets, case = Targets(), read_case(SAMPLE_FOLDER / "lots-100")
    with tempfile.TemporaryDirectory() as cache:
        first, later = overhead_of_a_process(Path(cache)), overhead_of_a_process(Path(cache))
    targets.at_most("First solve, compilation included (s)", first, 45)
    targets.at_most("Later solves, all but the search (s)", later, 3)
    targets.at_most("First against later (times)", first / later, 4)
    published = solve(case, PAPER)
    targets.at_most("DBSA 100 × 150 × 40 on lots-100 (s)", published.search_seconds, 60)
    print(f"It timed {published.evaluations:,} candidates and reached {published.total_cycle_time:,.0f} min")

    short = replace(PAPER, population=20, iterations=2, workers=1)
    by_kernel, by_lp = solve(case, short), solve(case, replace(short, timing="lp"))
    rates = [result.evaluations / result.search_seconds for result in (by_kernel, by_lp)]
    print(f"Evaluations a second on one core: kernel {rates[0]:,.0f}, LP {rates[1]:,.0f}")
    targets.at_least("Kernel against LP (times)", rates[0] / rates[1], 100)
    targets.at_most("Difference between their totals", abs(by_kernel.total_cycle_time - by_lp.total_cycle_time), 0)

    targets.at_most("First valid plan at 100 lots (s)", seconds_to_first_plan(case), 1)
    for label, settings in {
        "dbsa+": Settings(),
        "cp-sat": Settings(algorithm="cp-sat"),
        "dbsa": PAPER,
        "dbsa with LP timing": replace(PAPER, timing="lp"),
    }.items():
        targets.at_most(f"Stop, {label} (s)", stop_delay(case, settings), 1)
    large = build_case(generate_tables(1000))
    targets.at_most("First valid plan at 1,000 lots (s)", seconds_to_first_plan(large), 5)
    targets.at_most("Stop, dbsa+ at 1,000 lots (s)", stop_delay(large, Settings()), 1)
    targets.exit()


if __name__ == "__main__":
    main()
