"""How time and memory grow from 100 to 10,000 generated lots: python -m benchmarks.scale (Linux or macOS)

Each size runs in a process of its own, with the same moves per lot.
"""

import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from benchmarks.targets import Targets
from scheduler import Settings, read_case, solve
from scheduler.reports.folder import write_files
from scheduler.reports.outputs import output_files
from scheduler.samples.catalogue import SAMPLE_FOLDER
from scheduler.samples.lot_generator import generate_tables

SIZES = 100, 1000, 10_000
MOVES_PER_LOT = 300
MOST_GROWTH = 20  # for ten times the lots


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def measure(lots: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_files(
            output_files(solve(read_case(SAMPLE_FOLDER / "template"), Settings(moves=1))), folder
        )  # loads everything
        for table, frame in generate_tables(lots).frames.items():
            frame.to_csv(folder / f"{table}.csv", index=False)
        idle, times = peak_megabytes(), [time.perf_counter()]
        case = read_case(folder)
        times.append(time.perf_counter())
        result = solve(case, Settings(moves=MOVES_PER_LOT * lots))
        times.append(time.perf_counter())
        write_files(output_files(result), folder)
        times.append(time.perf_counter())
    stages = {f"{stage} (s)": times[n + 1] - times[n] for n, stage in enumerate(["Read", "Solve", "Write"])}
    return stages | {
        "All (s)": times[-1] - times[0],
        "Peak (MB)": peak_megabytes(),
        "Over idle (MB)": peak_megabytes() - idle,
    }


def main() -> None:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        rows = dict(zip(SIZES, pool.map(measure, SIZES), strict=True))
    for lots, row in rows.items():
        print(f"{lots:>7,} lots: " + ", ".join(f"{label} {value:,.2f}" for label, value in row.items()))
    targets = Targets()
    for label in ("All (s)", "Peak (MB)"):
        for size in SIZES[1:]:
            targets.at_most(
                f"{label}: {size:,} lots against {size // 10:,}",
                rows[size][label] / rows[size // 10][label],
                MOST_GROWTH,
            )
    targets.at_most("Peak at 1,000 lots (MB)", rows[1000]["Peak (MB)"], 1024)
    targets.exit()


if __name__ == "__main__":
    main()
