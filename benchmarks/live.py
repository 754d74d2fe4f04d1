"""How long a cycle of `live` takes, and whether that stays level: python -m benchmarks.live FOLDER [CYCLES] (Linux)

FOLDER has CSV files. Each cycle is two minutes later on the fab's clock, and changes one lot's weight.
"""

import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from statistics import median

import pandas as pd
import psutil

from benchmarks.targets import Targets
from scheduler import Settings
from scheduler.engine.warmup import warm_up
from scheduler.live.outlets import Folder
from scheduler.live.watch import Watch
from scheduler.reading.options import ReadOptions
from scheduler.reading.sources import Source
from scheduler.workspace.live_cases import OK
from scheduler.workspace.store import Store

SETTINGS = Settings(time_limit=0.3, set_aside=True, when_late="run")
WARMING_CYCLES = 2
LEVEL = 1.15  # the last fifth of the cycles against the second fifth


def cycles(source: Path, work: Path, count: int) -> Iterator[tuple[float, float]]:
    """For each: the seconds from a changed report to the published list, without the search, and the megabytes."""
    fab, now = shutil.copytree(source, work / "fab", copy_function=shutil.copyfile), datetime(2026, 3, 2, 6, 0)
    lots = pd.read_csv(fab / "lots.csv", dtype=str).drop(columns="as_of", errors="ignore")
    export = Source(fab, options=ReadOptions(set_aside=True)).export
    watch = Watch(Store(work / "home"), "fab", "Live", export, SETTINGS, Folder(work / "out"))
    watch.clock = lambda: now.astimezone()
    for cycle in range(count):
        lots.loc[cycle % len(lots), "weight"] = str(2 + cycle // len(lots))
        lots.to_csv(fab / "lots.csv", index=False)
        os.utime(fab / "lots.csv", (now.timestamp(),) * 2)
        began, before = time.time(), watch.plan
        watch.look()
        if watch.status.state != OK or watch.plan is None or watch.plan is before:
            sys.exit(f"Cycle {cycle} made no new plan. {watch.status.message}")
        published = (work / "out" / "dispatch.csv").stat().st_mtime
        yield published - began - watch.plan.search_seconds, psutil.Process().memory_info().rss / 2**20
        now += timedelta(minutes=2)


def main() -> None:
    warm_up()
    count, targets = int(sys.argv[2]) if len(sys.argv) > 2 else 500, Targets()
    with tempfile.TemporaryDirectory() as work:
        seconds, megabytes = zip(*cycles(Path(sys.argv[1]), Path(work), count), strict=True)
    targets.at_most("A warm cycle beyond its search, median (s)", median(seconds[WARMING_CYCLES:]), 0.7)
    print(f"The slowest took {max(seconds[WARMING_CYCLES:]):.2f} s. The process ends at {megabytes[-1]:.0f} MB.")
    fifth = count // 5
    for name, values in {"Time": seconds, "Memory": megabytes}.items():
        ratio = median(values[-fifth:]) / median(values[fifth : 2 * fifth])
        targets.at_most(f"{name}, last fifth against second fifth", ratio, LEVEL)
    targets.exit()


if __name__ == "__main__":
    main()
