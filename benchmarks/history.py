"""Learning from a history, replaying it and looking ahead: python -m benchmarks.history CASE AREA [PART...] (Linux)

CASE has a history.csv with dates. AREA is a pattern of tool groups. The parts are learn, replay and capacity.
"""

import io
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from benchmarks.scale import peak_megabytes
from benchmarks.targets import Targets
from scheduler import Settings
from scheduler.analysis.outlook import OutlookAccount
from scheduler.analysis.replayed import ReplayAccount
from scheduler.engine.warmup import warm_up
from scheduler.planning.sustained.capacity import TODAY, Capacity, Point, capacity
from scheduler.planning.sustained.quarter import Quarter, without_lots
from scheduler.planning.sustained.replay import Replay, replay
from scheduler.planning.tasks import Effort, Workers
from scheduler.reading.case_inputs import Inputs
from scheduler.reading.formats.sheets import File, files_at, unzipped
from scheduler.reading.history.learning import learned
from scheduler.reading.options import ReadOptions
from scheduler.reading.recognition.sheets_to_tables import tables_from_files
from scheduler.reading.tables import Tables

COPIES = 10
EFFORT = Effort(Workers(), lambda progress: None, threading.Event())


def stopwatch() -> Callable[[], float]:
    began = time.perf_counter()
    return lambda: time.perf_counter() - began


def learn(files: list[File]) -> Tables:
    return learned(tables_from_files(files, ReadOptions(area=(sys.argv[2],))))


def many_weeks(history: bytes) -> bytes:
    """The finished runs again and again, each time a week earlier and with other lots."""
    runs = pd.read_csv(io.BytesIO(history), parse_dates=["track_in", "track_out"])
    weeks = [runs]
    for copy in range(1, COPIES):
        earlier = runs.dropna(subset="track_out").assign(lot=lambda rows, copy=copy: rows["lot"] + f"-{copy}")
        earlier[["track_in", "track_out"]] -= pd.Timedelta(weeks=copy)
        weeks.append(earlier)
    return pd.concat(weeks).to_csv(index=False).encode()


def measure_learning(files: list[File], targets: Targets) -> None:
    seconds = stopwatch()
    learn(files)
    targets.at_most("Reading and learning (s)", once := seconds(), 10)
    targets.at_most("Peak (MB)", peak_megabytes(), 1024)
    larger = [(name, many_weeks(content) if name.endswith("history.csv") else content) for name, content in files]
    seconds = stopwatch()
    learn(larger)
    targets.at_most(f"{COPIES} times the rows, against once", seconds() / once, COPIES)


def measure_replay(files: list[File], targets: Targets) -> None:
    tables, seconds = learn(files), stopwatch()
    for found in replay(tables, Replay(every=1), Settings(), EFFORT):
        print(f"{', '.join(found.steps)} after {seconds():.0f} s")
    account = ReplayAccount(found)
    print(account.table().to_string(), account.verdict(), sep="\n")
    waits = account.totals["wait"]
    targets.at_most("The rule's wait against the actual (%)", 100 * abs(waits["dispatch"] / waits["actual"] - 1), 10)
    targets.at_most("The whole replay (s)", seconds(), 240)


def measure_capacity(files: list[File], targets: Targets) -> None:
    tables = learn(files)
    actual = ReplayAccount(next(replay(tables, Replay(), Settings(), EFFORT))).totals.loc["actual", "wait"]
    seconds = stopwatch()
    print(Quarter(without_lots(Inputs(tables))).ceiling.loads[0])
    targets.at_most("Loads and the ranking (s)", seconds(), 2)
    seconds, today, first_answer = stopwatch(), Quarter(without_lots(Inputs(tables))), 0.0
    scenario = today.changed([{"kind": "starts", "percent": 105, "routes": []}])
    for found in capacity(today, scenario, Capacity(curve=False), Settings(), EFFORT):
        first_answer = first_answer or (seconds() if len(found.tallies) else 0.0)
    account = OutlookAccount(found)
    print(account.table().to_string())
    targets.at_most("A scenario by the rule (s)", first_answer, 15)
    targets.at_most("With the planner (s)", seconds(), 300)
    simulated = account.wait(Point(TODAY), "dispatch") or 0.0
    targets.at_most("Today's wait against the history's (%)", 100 * abs(simulated / actual - 1), 15)


def main() -> None:
    files, targets = list(unzipped(files_at(Path(sys.argv[1])))), Targets()
    parts = {"learn": measure_learning, "replay": measure_replay, "capacity": measure_capacity}
    for name in sys.argv[3:] or parts:
        if name != "learn":
            warm_up()
        parts[name](files, targets)
    targets.exit()


if __name__ == "__main__":
    main()
