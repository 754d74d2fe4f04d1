"""Reading and planning a whole fab's export: python -m benchmarks.whole_fab FOLDER (Linux or macOS)"""

import shutil
import sys
import tempfile
import time
import warnings
from pathlib import Path

import pandas as pd

from benchmarks.scale import peak_megabytes
from benchmarks.speed import seconds_to_first_plan
from benchmarks.targets import Targets
from scheduler import Settings, read_case
from scheduler.engine.warmup import warm_up

COPIES = 10


def seconds_to_read(folder: Path) -> float:
    times = []
    for _ in range(3):
        began = time.perf_counter()
        read_case(folder, set_aside=True)
        times.append(time.perf_counter() - began)
    return min(times)


def write_larger(source: Path, target: Path) -> None:
    """Each copy of the lots has routes of its own."""
    shutil.copytree(source, target, dirs_exist_ok=True, copy_function=shutil.copyfile)
    for table, names in {"lots": ["lot", "route"], "routes": ["route"]}.items():
        frame = pd.read_csv(source / f"{table}.csv", dtype=str)
        copies = [frame.assign(**{name: frame[name] + f"-{copy}" for name in names}) for copy in range(COPIES)]
        pd.concat(copies).to_csv(target / f"{table}.csv", index=False)


def main() -> None:
    warnings.simplefilter("ignore")
    warm_up()
    folder, targets = Path(sys.argv[1]), Targets()
    targets.at_most("Reading (s)", reading := seconds_to_read(folder), 1)
    case, settings = read_case(folder, set_aside=True), Settings(set_aside=True, when_late="run")
    targets.at_most("First plan (s)", seconds_to_first_plan(case, settings), 2)
    targets.at_most("Peak (MB)", peak_megabytes(), 1024)
    with tempfile.TemporaryDirectory() as larger:
        write_larger(folder, Path(larger))
        targets.at_most(
            f"Reading {COPIES} times as much, against once", seconds_to_read(Path(larger)) / reading, COPIES
        )
    targets.exit()


if __name__ == "__main__":
    main()
